package doctor

import (
	"context"
	"fmt"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/rest/api"
)

// restartFix takes the switch's host.
const restartFix = "restart Open vSwitch, and Locus puts its flows back; at %s run: systemctl restart openvswitch-switch"

// checkConnected asks each connected switch for its flows and counters. A check that cannot run is a finding.
func (r *report) checkConnected(ctx context.Context, e *engine.Engine) {
	silent := e.EachConnected(func(name string) {
		r.checkDrift(ctx, e, name)
		r.checkDrops(ctx, e, name)
	})
	problem := fmt.Sprintf("it does not answer within %v, so it gets no changes, and its flows could not be checked", engine.AnswerLimit)
	e.Read(func(s engine.State) {
		for _, name := range silent {
			if bridge := s.Topology.Switch(name); bridge != nil {
				r.Add(api.SeverityError, "switch "+name, problem, restartFix, bridge.Host)
			}
		}
	})
}
