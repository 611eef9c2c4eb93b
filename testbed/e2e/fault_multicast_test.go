package e2e

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// multicastEvents turn snooping on and off, and have guests join and leave a group in each IP version.
func multicastEvents(s *storm) stormPart {
	groups := []netip.Addr{ip("239.1.1.1"), ip("ff35::1")}
	type membership struct {
		vm    *modelVM
		group netip.Addr
	}
	snoops, joined := map[*modelNetwork]bool{}, map[membership]bool{}
	report := func(m membership) {
		from := m.vm.peer(m.group.Is6())
		if m.group.Is6() {
			from.IP = (&lab.Host{MAC: from.MAC}).LinkLocal()
		}
		change := map[bool]byte{true: craft.ToExclude, false: craft.ToInclude}[joined[m]]
		check(s.t, m.vm.at.send(craft.Mark(craft.Report(from, change, m.group), stamp(m.vm.network, 0))))
	}
	// A guest answers each query, so it may as well report each time.
	agrees := func(vm *modelVM) error {
		var shown struct {
			Groups []netip.Addr `json:"multicast_groups"`
		}
		err := s.ctl.Get("/v1/vms/"+vm.name(), &shown)
		for _, group := range groups {
			m := membership{vm, group}
			if joined[m] != slices.Contains(shown.Groups, group) {
				err = errors.Join(err, fmt.Errorf("%s has the groups %v, and should have %s: %t", vm, shown.Groups, group, joined[m]))
			}
			if joined[m] || err != nil {
				report(m)
			}
		}
		return err
	}
	return stormPart{
		kinds: []eventKind{
			{"snoop", 4, func() string {
				n := oneOf(s.Rand, s.networks)
				snoops[n] = !snoops[n]
				s.declareNetwork(n)
				return fmt.Sprint(n, " ", snoops[n])
			}},
			{"join-or-leave", 12, s.onVM((*modelVM).registered, func(vm *modelVM) string {
				m := membership{vm, oneOf(s.Rand, groups)}
				joined[m] = !joined[m]
				report(m)
				return fmt.Sprint(vm, " ", m.group, " ", joined[m])
			})},
		},
		network: func(n *modelNetwork, body lab.Object) {
			if snoops[n] {
				body["multicast"] = "snoop"
			}
		},
		agrees: func() (err error) {
			for _, vm := range s.vmsThat(func(vm *modelVM) bool { return vm.registered() && snoops[vm.network] && !s.unplugged(vm.at.outlet) }) {
				err = errors.Join(err, agrees(vm))
			}
			return err
		},
		goals: func() (goals []goal) {
			for _, from := range s.vmsThat((*modelVM).registered) {
				group := groups[(s.burst+from.host)%len(groups)]
				members := slices.DeleteFunc(s.others(from), func(vm *modelVM) bool { return snoops[vm.network] && !joined[membership{vm, group}] })
				goals = append(goals, s.toMany(from, craft.Multicast(group), members))
			}
			return goals
		},
	}
}
