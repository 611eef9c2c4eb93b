package stale

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

const (
	switchKind = "switch"
	vmKind     = "vm"
)

// Prune removes the switches that have gone for good with their VMs, and those of the
// silent VMs whose ports were replaced. patience is as for Absences.
func Prune(s engine.State, tx *location.Tx, silent []Silent, patience time.Duration) (api.Pruned, error) {
	p := pruning{api.Pruned{Removed: []api.Leftover{}, Kept: []api.Leftover{}}, s}
	p.chooseSwitches(Absences(s, patience))
	p.chooseVMs(silent)
	// VMs come first, since a switch that has any cannot go.
	slices.SortFunc(p.Removed, func(a, b api.Leftover) int {
		return cmp.Or(strings.Compare(b.Kind, a.Kind), strings.Compare(a.Name, b.Name))
	})
	for _, gone := range p.Removed {
		remove := tx.DeleteVM
		if gone.Kind == switchKind {
			remove = tx.DeleteSwitch
		}
		if err := remove(gone.Name); err != nil {
			return api.Pruned{}, fmt.Errorf("%s %q: %w", gone.Kind, gone.Name, err)
		}
	}
	return p.Pruned, nil
}

type pruning struct {
	api.Pruned
	state engine.State
}

func (p *pruning) remove(kind, name, why string, args ...any) {
	p.Removed = append(p.Removed, api.Leftover{Kind: kind, Name: name, Why: fmt.Sprintf(why, args...)})
}

func (p *pruning) keep(kind, name, why string, args ...any) {
	p.Kept = append(p.Kept, api.Leftover{Kind: kind, Name: name, Why: fmt.Sprintf(why, args...)})
}

func (p *pruning) chooseSwitches(absences map[string]Absence) {
	for _, name := range slices.Sorted(maps.Keys(absences)) {
		a, seats := absences[name], p.state.SeatsOn(name)
		away := a.Away.Truncate(time.Second)
		// These have a life apart from the switch: they can start on another.
		roaming := slices.IndexFunc(seats, func(seat location.Seat) bool { return !seat.VM.Learned && !placed(seat.VM) })
		switch {
		case a.Attached:
			p.keep(switchKind, name, "it is disconnected, but its links or its server's database are still there")
		case !a.ForGood():
			p.keep(switchKind, name, "it has been away for only %s, and is given %s", away, a.Patience)
		case p.state.GatewayOn(name) != nil:
			p.keep(switchKind, name, "it is a member of a gateway")
		case roaming >= 0:
			p.keep(switchKind, name, "it has VM %q, which may start elsewhere", seats[roaming].VM.Name)
		default:
			p.remove(switchKind, name, "it has been away for %s", away)
			for _, seat := range seats {
				p.remove(vmKind, seat.VM.Name, "its switch %s has gone", name)
			}
		}
	}
}

func (p *pruning) chooseVMs(silent []Silent) {
	replacedOn := map[string]int{}
	for _, vm := range silent {
		switch {
		case p.state.VM(vm.Name) != vm.VM || !p.state.Topology.Switch(vm.Switch).Connected():
		case vm.Replaced:
			p.remove(vmKind, vm.Name, "port %s of %s now leads to something else", vm.Port, vm.Switch)
			replacedOn[vm.Switch]++
		default:
			p.keep(vmKind, vm.Name, "it does not answer, but may only be paused")
		}
	}
	// A VM with no port is usually just shut off. But not on a switch where every port that a VM does have was replaced.
	for name, replaced := range replacedOn {
		var portless []*location.VM
		for _, seat := range p.state.SeatsOn(name) {
			if placed(seat.VM) && p.state.PortOf(seat.At()) == nil {
				portless = append(portless, seat.VM)
			} else if !seat.VM.Learned {
				replaced--
			}
		}
		for _, vm := range portless {
			if replaced == 0 {
				p.remove(vmKind, vm.Name, "switch %s was made anew, without port %s", name, vm.Port)
			}
		}
	}
}
