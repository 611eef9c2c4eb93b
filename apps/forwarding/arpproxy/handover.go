package arpproxy

import (
	"net/netip"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
)

func answerOf(vm *location.VM, ip netip.Addr) answer {
	return answer{engine.AnswerOf(vm, ip), vm.Routed, vm.Forwards()}
}

// announceHandovers tells a network of each address that has a new holder, who may well stay silent.
func (f *formerAnswers) announceHandovers(u *engine.Update, changes location.Changes) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, change := range changes.Gateways {
		if g := change.Old; g != nil {
			for _, segment := range g.Segments[:len(g.Declared.Networks)] {
				for _, ip := range g.VirtualIPs(&segment) {
					f.add(address{segment.Network, ip}, answer{MAC: g.MAC})
				}
			}
		}
	}
	for _, change := range changes.VMs {
		if change.Old == nil || u.Network(change.Old.Network) == nil {
			continue
		}
		for _, ip := range onlyOf(change.Old, change.New) {
			f.add(address{change.Old.Network, ip}, answerOf(change.Old, ip))
		}
	}
	if len(f.recent) == 0 && len(f.older) == 0 {
		return
	}
	for _, change := range changes.VMs {
		vm := change.New
		for _, ip := range onlyOf(vm, change.Old) {
			// An allowed address comes to a VM by its own announcement, which is passed on.
			if was, found := f.take(address{vm.Network, ip}); found && was != answerOf(vm, ip) && slices.Contains(vm.OwnIPs(), ip) {
				announce(u, vm.Name, ip, nil)
			}
		}
	}
}

// onlyOf returns the addresses of one version of a VM that the other lacks. Either may be nil.
func onlyOf(vm, other *location.VM) (ips []netip.Addr) {
	if vm == nil {
		return nil
	}
	for binding := range vm.Bindings() {
		if other == nil || other.Network != vm.Network || !has(other, binding.IP) {
			ips = append(ips, binding.IP)
		}
	}
	return ips
}

func has(vm *location.VM, ip netip.Addr) bool {
	for binding := range vm.Bindings() {
		if binding.IP == ip {
			return true
		}
	}
	return false
}
