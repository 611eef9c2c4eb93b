package distribution

import (
	"iter"

	"github.com/locus-sdn/locus/apps/distribution/policy"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
)

// directory shows the update under way to package policy. It leaves out the switches that have no table.
type directory struct{ *app }

func (d directory) NetworkOf(id policy.VM) policy.Network {
	return policy.Network(d.update.Network(d.update.VMByID(uint32(id)).Network).ID)
}

func (d directory) Homes(id policy.VM) (homes []policy.Switch) {
	for _, name := range homesOf(d.update.State, d.update.VMByID(uint32(id))) {
		if at, open := d.table(name); open {
			homes = append(homes, at)
		}
	}
	return homes
}

// needsEntry reports whether a VM belongs in tables. A gateway's members are known to every first hop of their networks anyway.
func needsEntry(s engine.State, vm *location.VM) bool { return s.Up(vm) && !vm.IsGateway() }

// homesOf returns a VM's first hop, and the ToRs that it is below.
func homesOf(s engine.State, vm *location.VM) []string {
	switch sw := s.Switch(vm.Switch); {
	case sw == nil:
		return nil
	case s.Network(vm.Network).Mode == location.VXLAN:
		return []string{sw.Name}
	default:
		return append([]string{sw.Name}, sw.ToRs...)
	}
}

func (d directory) FirstHops(id policy.Network) (hops []policy.Switch) {
	for name := range d.update.FirstHops(d.update.NetworkByID(uint32(id)).Name) {
		if at, open := d.table(name); open {
			hops = append(hops, at)
		}
	}
	return hops
}

func (d directory) Members(id policy.Network) iter.Seq[policy.VM] {
	return func(yield func(policy.VM) bool) {
		for _, seat := range d.update.Seats(d.update.NetworkByID(uint32(id)).Name) {
			if !seat.Arriving && needsEntry(d.update.State, seat.VM) && !yield(policy.VM(seat.VM.ID)) {
				return
			}
		}
	}
}

func (d directory) VMs() iter.Seq[policy.VM] {
	return func(yield func(policy.VM) bool) {
		for vm := range d.update.VMs() {
			if needsEntry(d.update.State, vm) && !yield(policy.VM(vm.ID)) {
				return
			}
		}
	}
}

func (d directory) Hosted(at policy.Switch) iter.Seq[policy.Network] {
	return func(yield func(policy.Network) bool) {
		for name := range d.update.NetworksOn(d.byID[at].name) {
			if !yield(policy.Network(d.update.Network(name).ID)) {
				return
			}
		}
	}
}
