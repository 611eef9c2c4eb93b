package gateway

import (
	"context"
	"fmt"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/rest/api"
)

// examine tells the doctor of members that are not active, and of what a gateway cannot do as it is declared.
func examine(_ context.Context, e *engine.Engine, findings *engine.Findings) {
	e.Read(func(s engine.State) {
		const fix = "see its members and settings: locus gateway show %s"
		for g := range s.Gateways() {
			subject := "gateway " + g.Name
			for _, m := range g.Members {
				if state, reason := memberState(s, g, m.Switch); state != engine.Active {
					findings.Add(api.SeverityWarning, subject, fmt.Sprintf("member %s is %s: %s", m.Switch, state, reason), fix, g.Name)
				}
			}
			for _, warning := range gatewayWarnings(s, g) {
				findings.Add(api.SeverityWarning, subject, warning, fix, g.Name)
			}
		}
	})
}
