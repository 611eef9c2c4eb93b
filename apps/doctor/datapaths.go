package doctor

import (
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

// checkDatapaths gives one notice for all the switches with the same limit, because on the kernel datapath that is each of them.
func (r *report) checkDatapaths(s engine.State) {
	var noResponder []string
	for sw := range s.Switches() {
		bridge := s.Topology.Switch(sw.Name)
		if sw.Role == location.Core || sw.Role == location.Boundary || !bridge.Connected() {
			continue
		}
		if !bridge.Supports(pipeline.NDResponder) {
			noResponder = append(noResponder, sw.Name)
		}
	}
	if len(noResponder) > 0 {
		r.Add(api.SeverityNotice, engine.SomeSwitches(noResponder),
			"the datapath cannot build a neighbor advertisement, so an IPv6 solicitation goes to its owner as unicast",
			"none is needed, and this is usual on the kernel datapath; to see what a switch lacks, run: locus switch show %s", slices.Min(noResponder))
	}
}
