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
	arrived.Destination, arrived.Reserved = nil, MAC{}
	return arrived
}

func (tx *Tx) reserveDelegate(vm, old *VM, network *Network) error {
	vm.Reserved = MAC{}
	if !vm.Translated || vm.Destination == nil {
		return nil
	}
	home := tx.Home(vm.Destination.Switch, network)
	if home == nil || home.Prefix == PrefixOf(vm.Location) {
		return nil
	}
	arrived := *vm
	arrived.Location = home.Prefix.Base()
	if err := tx.allocateDelegate(&arrived, old.heldAt(arrived.Location)); err != nil {
		return err
	}
	vm.Reserved = arrived.Location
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
