package doctor

import (
	"fmt"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/stale"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

const pruneFix = "if an earlier topology left that, run: locus prune"

// checkGone reports the switches that have gone for good, and returns their names. Their links and VMs need no findings of their own.
func (r *report) checkGone(s engine.State, target string) map[string]bool {
	gone := map[string]bool{}
	var passing []string
	for name, absence := range stale.Absences(s, 0) {
		if !absence.ForGood() || r.explained[name] {
			continue
		}
		gone[name] = true
		sw, bridge := s.Switch(name), s.Topology.Switch(name)
		var vms []string
		for _, seat := range s.SeatsOn(name) {
			if !seat.VM.Learned {
				vms = append(vms, seat.VM.Name)
			}
		}
		switch {
		case sw.Declared || sw.Adopted():
			r.Add(api.SeverityError, "switch "+name, "it is disconnected, and no link leads to it",
				"if an earlier topology left it, use locus prune, or else "+reconnectFix, bridge.Host, bridge.Bridge, target)
		case len(vms) == 0:
			passing = append(passing, name)
		}
		for _, vm := range slices.Sorted(slices.Values(vms))[:min(len(vms), mostListed)] {
			r.Add(api.SeverityWarning, "vm "+vm, fmt.Sprintf("it is stale: its switch %s is disconnected, and no link leads there", name), pruneFix)
		}
	}
	if len(passing) > 0 {
		r.Add(api.SeverityNotice, engine.SomeSwitches(passing), "it only connected, was never declared, and has gone", pruneFix)
	}
	return gone
}

func (r *report) checkSilent(silent []stale.Silent) {
	for _, vm := range silent[:min(len(silent), mostListed)] {
		problem, fix := strangerAt(vm.VM), pruneFix
		if vm.Replaced {
			r.Add(api.SeverityWarning, "vm "+vm.Name, "it is stale: "+problem, fix)
		} else {
			r.Add(api.SeverityWarning, "vm "+vm.Name, "it is paused or stale: "+problem,
				"resume it or correct its MAC, or if it has gone, run: locus vm rm %s", vm.Name)
		}
	}
	if more := len(silent) - mostListed; more > 0 {
		r.Add(api.SeverityWarning, "vms", fmt.Sprintf("%d more do not answer at their ports", more), "list them: locus prune --dry-run")
	}
}

func strangerAt(vm *location.VM) string {
	return fmt.Sprintf("port %s of %s has received frames, but none from %s, which does not answer", vm.Port, vm.Switch, vm.MAC)
}
