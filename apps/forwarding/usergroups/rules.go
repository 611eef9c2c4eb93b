package usergroups

import (
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
)

const field = "user_groups"

// settle refuses what would let a VM out of its groups.
func settle(_ engine.State, tx *location.Tx) error {
	for _, change := range tx.Changes().VMs {
		vm := change.New
		if vm == nil || tx.VM(vm.Name) == nil || !inUse(tx.Directory, vm.Network) {
			continue
		}
		for _, check := range []func(*location.Tx, *location.VM) error{checkSender, checkAllowedMACs, checkLearned} {
			if err := check(tx, vm); err != nil {
				return err
			}
		}
	}
	return nil
}

func sameGroups(a, b *location.VM) bool {
	return slices.Equal(slices.Sorted(slices.Values(a.UserGroups)), slices.Sorted(slices.Values(b.UserGroups)))
}

// checkSender makes sure that a VM's frames can be told from those of others.
func checkSender(_ *location.Tx, vm *location.VM) error {
	switch {
	case isClosed(vm) && vm.Unmanaged():
		return location.Refuse(location.Invalid, field, "VM %q is behind a VTEP that Locus does not manage, so no flow can hold it to its user groups", vm.Name)
	case isClosed(vm) && vm.Open:
		return location.Refuse(location.Conflict, field,
			"VM %q has user groups, which need port security: without it the VM could send as any other. Turn that on for it and for network %q", vm.Name, vm.Network)
	}
	return nil
}

// checkAllowedMACs keeps a VM from sending under a MAC that stands for other groups.
func checkAllowedMACs(tx *location.Tx, vm *location.VM) error {
	if len(vm.AllowedMACs) == 0 {
		return nil
	}
	for _, seat := range tx.Seats(vm.Network) {
		for _, mac := range seat.VM.AllowedMACs {
			if slices.Contains(vm.AllowedMACs, mac) && !sameGroups(vm, seat.VM) {
				return location.Refuse(location.Conflict, field,
					"VMs %q and %q may both use %s, so they need the same user groups; change both in one write, with locus apply", vm.Name, seat.VM.Name, mac)
			}
		}
	}
	return nil
}

// checkLearned keeps learned VMs, which are in all groups, off the wire of one that is not. It could have made them up.
func checkLearned(tx *location.Tx, vm *location.VM) error {
	if !vm.Learned && !isClosed(vm) {
		return nil
	}
	for _, own := range vm.Seats() {
		at := own.At()
		if at.Port == "" || !vm.Learned && !tx.Network(vm.Network).Learn {
			continue
		}
		for _, seat := range slices.Clone(tx.SeatsAt(at.Switch, at.Port)) {
			switch other := seat.VM; {
			case other.Network != vm.Network:
			case vm.Learned && isClosed(other):
				return location.Refuse(location.Conflict, "port", "VM %q on port %q of switch %q has user groups, so other hosts there must be registered", other.Name, at.Port, at.Switch)
			case other.Learned && isClosed(vm) && tx.VM(other.Name) != nil:
				if err := tx.DeleteVM(other.Name); err != nil {
					return err
				}
			}
		}
	}
	return nil
}
