package arpproxy

import (
	"net/netip"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
)

// generation is how many given-up addresses are remembered at least. At most it is twice as many.
const generation = 1 << 15

type address struct {
	network string
	ip      netip.Addr
}

// answer is all that decides which MAC a VM's neighbors hold for one of its addresses.
type answer struct {
	mac              location.MAC
	routed, forwards bool
}

func answerOf(vm *location.VM, ip netip.Addr) answer {
	return answer{engine.AnswerOf(vm, ip), vm.Routed, vm.Forwards()}
}

// formerAnswers is what neighbors may still hold for the addresses that were given up last.
// With it only a reused address is announced, and not each VM of an import to all the others.
type formerAnswers struct{ recent, older map[address]answer }

var former engine.Var[formerAnswers]

func (f *formerAnswers) add(a address, was answer) {
	if f.recent == nil || len(f.recent) >= generation {
		f.older, f.recent = f.recent, map[address]answer{}
	}
	f.recent[a] = was
}

func (f *formerAnswers) take(a address) (was answer, found bool) {
	if was, found = f.recent[a]; !found {
		was, found = f.older[a]
	}
	delete(f.recent, a)
	delete(f.older, a)
	return was, found
}

// announceHandovers tells a network of each address that has a new holder, who may well stay silent.
func announceHandovers(u *engine.Update, changes location.Changes) {
	f := former.In(u.State)
	for _, change := range changes.Gateways {
		if g := change.Old; g != nil {
			for _, segment := range g.Segments[:len(g.Declared.Networks)] {
				for _, ip := range g.VirtualIPs(&segment) {
					f.add(address{segment.Network, ip}, answer{mac: g.MAC})
				}
			}
		}
	}
	for _, change := range changes.VMs {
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
