package doctor

import (
	"fmt"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/rest/api"
)

func (r *report) checkGateways(s engine.State) {
	const fix = "see its members and settings: locus gateway show %s"
	for g := range s.Gateways() {
		subject := "gateway " + g.Name
		for _, m := range g.Members {
			if state, reason := s.MemberState(g, m.Switch); state != engine.Active {
				r.add(api.SeverityWarning, subject, fmt.Sprintf("member %s is %s: %s", m.Switch, state, reason), fix, g.Name)
			}
		}
		for _, warning := range s.GatewayWarnings(g) {
			r.add(api.SeverityWarning, subject, warning, fix, g.Name)
		}
	}
}
