package arpproxy

import (
	"net/netip"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
)

// announceChanges corrects the neighbor caches that a write has made wrong.
func announceChanges(u *engine.Update, changes location.Changes) {
	for _, change := range changes.VMs {
		old, vm := change.Old, change.New
		if old == nil || vm == nil || old.Network != vm.Network {
			continue
		}
		for binding := range old.Bindings() {
			if engine.AnswerOf(old, binding.IP) != engine.AnswerOf(vm, binding.IP) {
				announce(u, vm.Name, binding.IP, nil)
			}
		}
		for _, pick := range vm.Picks {
			if len(old.Picks) > 0 && !slices.Contains(old.Picks, pick) {
				announce(u, pick.Owner, pick.IP, func(client *location.VM) bool { return client.Name == vm.Name })
			}
		}
	}
}

func announce(u *engine.Update, owner string, ip netip.Addr, to func(*location.VM) bool) {
	u.After(func(s engine.State) {
		if vm := s.VM(owner); vm != nil && slices.Contains(s.Owners(vm.Network, ip), vm) {
			s.Announce(vm, ip, to)
		}
	})
}
