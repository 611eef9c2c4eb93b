package doctor

import (
	"fmt"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

// checkDatapaths gives one notice for all the switches with no ND responder, because on the kernel datapath that is each of them.
func (r *report) checkDatapaths(s engine.State) {
	var names []string
	for sw := range s.Switches() {
		if bridge := s.Topology.Switch(sw.Name); sw.Role != location.Core && bridge.Connected() && !bridge.Supports(pipeline.NDResponder) {
			names = append(names, sw.Name)
		}
	}
	if len(names) == 0 {
		return
	}
	first := slices.Min(names)
	subject := "switch " + first
	if len(names) > 1 {
		subject += fmt.Sprintf(" and %d more", len(names)-1)
	}
	r.add(api.SeverityNotice, subject,
		"the datapath cannot build a neighbor advertisement, so an IPv6 solicitation goes to its owner as unicast, or for a gateway to the controller",
		"none is needed, and this is usual on the kernel datapath; to see what a switch lacks, run: locus switch show %s", first)
}
