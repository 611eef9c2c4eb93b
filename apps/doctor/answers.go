package doctor

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/rest/api"
)

// restartFix takes the switch's host.
const restartFix = "restart Open vSwitch, and Locus puts its flows back; at %s run: systemctl restart openvswitch-switch"

// checkConnected asks each connected switch for its flows and counters. A check that cannot run is a finding.
func (r *report) checkConnected(ctx context.Context, e *engine.Engine) {
	silent := e.EachConnected(func(name string) {
		err := r.checkDrift(ctx, e, name)
		if err == nil {
			err = r.checkDrops(ctx, e, name)
		}
		if err == nil {
			err = r.noteMeters(ctx, e, name)
		}
		if err != nil {
			r.unanswered.Store(name, true)
			r.Add(api.SeverityError, "switch "+name, fmt.Sprintf("its flows could not be checked: %v", err), "to check it alone, run: locus flows --diff %s", name)
		}
	})
	r.checkMeters(ctx, e)
	problem := fmt.Sprintf("it does not answer within %v, so it gets no changes, and its flows could not be checked", engine.AnswerLimit)
	e.Read(func(s engine.State) {
		for _, name := range silent {
			r.unanswered.Store(name, true)
			if bridge := s.Topology.Switch(name); bridge != nil {
				r.Add(api.SeverityError, "switch "+name, problem, restartFix, bridge.Host)
			}
		}
	})
}

// addUnchecked reports the switches on which one check could not run, but for those on which none could.
func (r *report) addUnchecked(names []string, what string) {
	names = slices.DeleteFunc(names, func(name string) bool { _, reported := r.unanswered.Load(name); return reported })
	if len(names) > 0 {
		r.Add(api.SeverityWarning, engine.SomeSwitches(names), "it could not be checked for "+what+", because it is busy or refuses the questions",
			"see whether ovs-vswitchd is short of CPU, and then run: locus doctor")
	}
}

// awaitSynced gives one switch some time to confirm what is on its way. Waiting for all would wait for one that hangs.
func awaitSynced(ctx context.Context, e *engine.Engine, name string) {
	const interval = 20 * time.Millisecond
	ctx, synced := context.WithTimeout(ctx, engine.AnswerLimit)
	defer synced()
	engine.Every(ctx, interval, func() {
		e.Read(func(s engine.State) {
			if s.Topology.Switch(name).Health().Synced {
				synced()
			}
		})
	})
}
