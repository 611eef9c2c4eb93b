package location

// A migrating VM holds a delegate at its destination too, so that the ToR there
// is ready before any sender uses it.

// heldAt returns the VM as it stands at a location: with its reserved delegate
// if that is there, and else as it is. vm may be nil.
func (vm *VM) heldAt(location MAC) *VM {
	if vm == nil || vm.Reserved.IsZero() || PrefixOf(vm.Reserved) != PrefixOf(location) {
		return vm
	}
	arrived := vm.Edit()
	arrived.Attachment, arrived.Location = *vm.Destination, vm.Reserved
	arrived.DistrictLocation = vm.ReservedIn
	arrived.Destination, arrived.Reserved, arrived.ReservedIn = nil, MAC{}, 0
	return arrived
}

func (tx *Tx) reserveDelegate(vm, old *VM, network *Network) error {
	vm.Reserved, vm.ReservedIn = MAC{}, 0
	if !vm.Translated || vm.Destination == nil {
		return nil
	}
	home := tx.homeOf(vm, old, vm.Destination.Switch, network)
	if home == nil || home.Prefix == PrefixOf(vm.Location) {
		return nil
	}
	arrived := vm.Edit()
	arrived.Location, arrived.DistrictLocation = home.Prefix.Base(), tx.DistrictLocation(home.District)
	held := old.heldAt(arrived.Location)
	if vm.near(arrived) && (held == nil || PrefixOf(held.Location) != home.Prefix) {
		held = vm // within its district it keeps its suffix
	}
	if err := tx.allocateDelegate(arrived, held); err != nil {
		return err
	}
	vm.Reserved, vm.ReservedIn = arrived.Location, arrived.DistrictLocation
	return nil
}

// vacateReservation keeps a delegate that was reserved in vain from other networks, while its ToR may still have it.
func (tx *Tx) vacateReservation(old, next *VM) {
	if old.Reserved.IsZero() {
		return
	}
	if next = next.heldAt(old.Reserved); next != nil && PrefixOf(next.Location) != PrefixOf(old.Reserved) {
		next = nil
	}
	tx.vacate(old.heldAt(old.Reserved), next)
}
