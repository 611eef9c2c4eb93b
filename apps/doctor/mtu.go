package doctor

import (
	"fmt"
	"slices"
	"strings"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/controller"
)

// checkMTUs gives one notice for all narrow links, because on a fabric as it comes that is each of them.
// One that breaks IPv6 is among its switches' warnings.
func (r *report) checkMTUs(s engine.State) {
	narrow := slices.DeleteFunc(s.Topology.Links(), func(link controller.Link) bool { return !s.Narrow(link) || s.BreaksIPv6(link) })
	if len(narrow) == 0 {
		return
	}
	link := slices.MinFunc(narrow, func(a, b controller.Link) int { return a.MTU - b.MTU })
	subject := fmt.Sprintf("link %s:%s - %s:%s", link.A.Switch, link.A.Port, link.B.Switch, link.B.Port)
	if len(narrow) > 1 {
		subject += fmt.Sprintf(" and %d more", len(narrow)-1)
	}
	r.add(api.SeverityNotice, subject,
		fmt.Sprintf("its MTU of %d leaves %d bytes beside the fabric header, so a larger packet needs the controller, to tell its sender or to fragment it",
			link.MTU, link.MTU-s.LargestHeader()),
		"give VMs their network's mtu, or widen each link that locus link list shows as narrow. For this one, "+
			strings.ReplaceAll(engine.WidenLink(link), "%", "%%"))
}
