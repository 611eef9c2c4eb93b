package tenancy

import (
	"maps"
	"slices"

	"github.com/locus-sdn/locus/apps/access"
	"github.com/locus-sdn/locus/apps/location"
)

// CheckQuotas refuses a tenant's transaction that adds to what is then over a quota.
// A tenant that the operator has put over one can still change and delete what it has.
func (s Scope) CheckQuotas(tx *location.Tx, quotas access.Quotas) error {
	if s == All {
		return nil
	}
	changes := tx.Changes()
	_, networks, vms := tx.Count()
	if networks > quotas.Networks && grows(changes.Networks) || vms > quotas.VMs && grows(changes.VMs) {
		networks, vms = 0, 0
		for network := range tx.Networks() {
			if s.HasNetwork(network) {
				networks, vms = networks+1, vms+residents(tx.Seats(network.Name))
			}
		}
		if networks > quotas.Networks && grows(changes.Networks) {
			return s.over("name", "networks", quotas.Networks, "networks")
		}
		if vms > quotas.VMs && grows(changes.VMs) {
			return s.over("name", "vms", quotas.VMs, "VMs")
		}
	}
	gains := seatsGained(changes.VMs)
	for _, name := range slices.Sorted(maps.Keys(gains)) {
		if err := s.checkSwitch(tx, name, gains[name], quotas); err != nil {
			return err
		}
	}
	return nil
}

// checkSwitch takes how many seats each network has gained on a switch.
func (s Scope) checkSwitch(tx *location.Tx, name string, gains map[string]int, quotas access.Quotas) error {
	if len(tx.SeatsOn(name)) <= min(quotas.SwitchVMs, quotas.HypervisorNetworks) {
		return nil
	}
	var seats, networks, moreSeats, moreNetworks int
	for network := range tx.NetworksOn(name) {
		if n := len(tx.SeatsIn(name, network)); s.HasNetwork(tx.Network(network)) {
			seats, networks = seats+n, networks+1
		}
	}
	for network, gain := range gains {
		now := len(tx.SeatsIn(name, network))
		moreSeats, moreNetworks = moreSeats+gain, moreNetworks+min(now, 1)-min(now-gain, 1)
	}
	switch sw := tx.Switch(name); {
	case seats > quotas.SwitchVMs && moreSeats > 0:
		return s.over("switch", "switch-vms", quotas.SwitchVMs, "VMs on switch "+name)
	// A switch that is not declared yet may turn out to be a hypervisor.
	case networks > quotas.HypervisorNetworks && moreNetworks > 0 && (sw == nil || sw.Role == location.Hypervisor):
		return s.over("switch", "hypervisor-networks", quotas.HypervisorNetworks, "networks on switch "+name)
	}
	return nil
}

func (s Scope) over(field, quota string, most int, what string) error {
	return s.Forbid(field, "its quota is %d %s; the operator can raise it: locus serve --quota %s=N", most, what, quota)
}

// grows reports whether some changes add more than they delete.
func grows[T any](changes []location.Change[T]) bool {
	var more int
	for _, change := range changes {
		if change.Old == nil {
			more++
		}
		if change.New == nil {
			more--
		}
	}
	return more > 0
}

// residents counts the VMs of some seats. One that migrates has two.
func residents(seats []location.Seat) (n int) {
	for _, seat := range seats {
		if !seat.Arriving {
			n++
		}
	}
	return n
}

// seatsGained returns by switch and network how many seats some changes add, less those that they take away.
func seatsGained(changes []location.Change[location.VM]) map[string]map[string]int {
	gains := map[string]map[string]int{}
	count := func(vm *location.VM, n int) {
		if vm == nil {
			return
		}
		for _, seat := range vm.Seats() {
			name := seat.At().Switch
			if gains[name] == nil {
				gains[name] = map[string]int{}
			}
			gains[name][vm.Network] += n
		}
	}
	for _, change := range changes {
		count(change.Old, -1)
		count(change.New, 1)
	}
	delete(gains, "")
	return gains
}
