package e2e

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// addressEvents are guests that change their IPs or MAC, often to those that another has just
// given up, and guests that take their network's floating IPs from each other, as keepalived does.
func addressEvents(s *storm) stormPart {
	const spare, floating = 2, 100
	allowed, holders := map[*modelVM]bool{}, map[*modelNetwork]*modelVM{}
	floats := func(vm *modelVM, v6 bool) craft.Peer {
		return craft.Peer{MAC: vm.peer(v6).MAC, IP: vm.network.ip(floating, v6)}
	}
	holder := func(n *modelNetwork) *modelVM {
		if vm := holders[n]; vm != nil && vm.registered() {
			return vm
		}
		return nil
	}
	change := func(field func(*modelVM) *byte) func() string {
		return s.onVM(func(vm *modelVM) bool { return vm.registered() && vm.to == nil }, func(vm *modelVM) string {
			last := byte(firstVMAddress + s.IntN(modelHosts+spare))
			if len(s.vmsThat(func(other *modelVM) bool { return other.network == vm.network && *field(other) == last })) > 0 {
				return ""
			}
			*field(vm) = last
			return fmt.Sprint(s.declare(vm), " to ", vm.peer(false))
		})
	}
	// Two announcements that are under way at once may arrive in either order.
	mayClaim := func(vm *modelVM) bool {
		old := holder(vm.network)
		return vm.registered() && allowed[vm] && !s.unplugged(vm.at.outlet) && old != vm && (old == nil || !old.announcing)
	}
	claim := func(vm *modelVM) string {
		holders[vm.network], vm.announcing = vm, true
		s.announce(vm, floats(vm, false))
		s.announce(vm, floats(vm, true))
		return vm.String()
	}
	return stormPart{
		kinds: []eventKind{
			{"change-ip", 40, change(func(vm *modelVM) *byte { return &vm.ip })},
			{"change-mac", 20, change(func(vm *modelVM) *byte { return &vm.mac })},
			{"claim-ip", 6, s.onVM(mayClaim, claim)},
		},
		vm: func(vm *modelVM, body lab.Object) {
			if holders[vm.network] == vm {
				delete(holders, vm.network)
			}
			if allowed[vm] = s.IntN(3) == 0; allowed[vm] {
				body["allowed"] = []netip.Addr{floats(vm, false).IP, floats(vm, true).IP}
			}
		},
		agrees: func() (err error) {
			for _, vm := range s.vmsThat(func(vm *modelVM) bool { return vm.announcing && holder(vm.network) == vm }) {
				var shown struct{ Held []string }
				if err := s.ctl.Get("/v1/vms/"+vm.name(), &shown); err != nil {
					return err
				}
				for _, as := range []craft.Peer{floats(vm, false), floats(vm, true)} {
					if !slices.Contains(shown.Held, as.IP.String()) {
						s.announce(vm, as)
						err = fmt.Errorf("%s holds %v, and not %s", vm, shown.Held, as.IP)
					}
				}
			}
			return err
		},
		goals: func() (goals []goal) {
			for _, to := range s.vmsThat(func(vm *modelVM) bool { return holder(vm.network) == vm }) {
				// One that may have the address gets no answer for it from its switch.
				for _, from := range slices.DeleteFunc(s.others(to), func(vm *modelVM) bool { return allowed[vm] || s.apart(vm, to) }) {
					t := s.tripTo(from, to)
					t.target = floats(to, t.target.IP.Is6())
					t.via = t.target.IP
					goals = append(goals, s.unicast(t))
				}
			}
			return goals
		},
	}
}
