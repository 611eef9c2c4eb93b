package location

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"unique"
)

// MaxVMs is the number of VM ids that a flow's cookie can name.
const MaxVMs = 1<<22 - 1

// PutVM registers a VM, or replaces its registration. A new switch or port moves it at once.
func (tx *Tx) PutVM(name string, spec VMSpec) error { return tx.putVM(name, spec, nil) }

func (tx *Tx) putVM(name string, spec VMSpec, promised []netip.Prefix) error {
	vm, err := spec.parse(name)
	if err != nil {
		return err
	}
	if old := tx.VM(name); old != nil && old.Network == vm.Network {
		vm.inherit(old.Edit())
	}
	if network := tx.Network(vm.Network); network != nil && network.assigns() && len(vm.IPs) == 0 {
		if err := tx.assign(vm, network, promised); err != nil {
			return err
		}
	}
	return tx.SetVM(vm)
}

// inherit keeps what the fabric found out about a VM, as far as its new registration permits.
func (vm *VM) inherit(old *VM) {
	if old.Bound && !vm.Unmanaged() && vm.Port == "" && (vm.Switch == "" || vm.Switch == old.Switch) {
		vm.Switch, vm.Port, vm.Bound = old.Switch, old.Port, true
	}
	if vm.SamePlace(old.Attachment) && !vm.Unmanaged() {
		vm.Destination = old.Destination
	}
	if old.LearnedIPs && len(vm.IPs) == 0 && vm.MAC == old.MAC {
		vm.IPs, vm.LearnedIPs = old.IPs, true
	}
	if vm.MAC == old.MAC {
		vm.Claimed = old.Claimed
	}
	vm.Picks = old.Picks
	vm.HeldMACs = slices.DeleteFunc(old.HeldMACs, func(mac MAC) bool { return !slices.Contains(vm.AllowedMACs, mac) })
	vm.HeldIPs = slices.DeleteFunc(old.HeldIPs, func(held Binding) bool {
		return !vm.Allows(held.IP) || slices.Contains(vm.IPs, held.IP) || held.MAC != vm.MAC && !slices.Contains(vm.HeldMACs, held.MAC)
	})
}

// PutVMs registers many VMs in order. They may trade addresses and ports among
// themselves. The error is an *ItemError.
func (tx *Tx) PutVMs(vms []NamedVM) error {
	position := make(map[string]int, len(vms))
	for i, vm := range vms {
		if first, repeated := position[vm.Name]; repeated {
			return &ItemError{i, vm.Name, Refuse(Conflict, "name", "%q is also the name of item %d", vm.Name, first)}
		}
		position[vm.Name] = i
	}
	promised := allowedBy(vms)
	for i, vm := range vms {
		err := tx.putVM(vm.Name, vm.VMSpec, promised[vm.Network])
		for clash := (*Error)(nil); errors.As(err, &clash) && position[clash.Other] > i; {
			// The VM in the way is registered again further down.
			delete(position, clash.Other)
			if err = tx.DeleteVM(clash.Other); err == nil {
				err = tx.putVM(vm.Name, vm.VMSpec, promised[vm.Network])
			}
		}
		if err != nil {
			return &ItemError{i, vm.Name, err}
		}
	}
	return nil
}

// SetVM checks a VM against the others, gives it what the directory allocates,
// and stores it. It takes over vm, which must be new or come from Edit.
// Learned entries, and held and claimed addresses, give way to an operator's entry.
func (tx *Tx) SetVM(vm *VM) error {
	if vm.Extra == nil {
		vm.Extra = &Extra{}
	}
	network := tx.Network(vm.Network)
	if network == nil {
		return Refuse(Invalid, "network", "there is no network %q", vm.Network)
	}
	vm.Network, vm.Switch = network.Name, intern(vm.Switch)
	if err := tx.yieldToGateways(vm); err != nil {
		return err
	}
	if err := tx.claimAddresses(vm); err != nil {
		return err
	}
	for _, seat := range vm.Seats() {
		if err := tx.claimPort(vm, seat.At()); err != nil {
			return err
		}
	}
	return tx.place(vm, network)
}

func intern(name string) string { return unique.Make(name).Value() }

// displace makes room for vm by removing a learned entry, or refuses.
func (tx *Tx) displace(vm, other *VM, field, format string, args ...any) error {
	if other.Learned && !vm.Learned {
		return tx.DeleteVM(other.Name)
	}
	return &Error{Cause: Conflict, Field: field, Message: fmt.Sprintf(format, args...), Other: other.Name}
}

func (tx *Tx) claimAddresses(vm *VM) error {
	if err := checkMAC("mac", vm.MAC); err != nil {
		return err
	}
	if other := tx.VMByMAC(vm.Network, vm.MAC); other != nil && other.Name != vm.Name {
		if other.MAC != vm.MAC && !vm.Learned {
			tx.release(other, Binding{MAC: vm.MAC})
		} else if err := tx.displace(vm, other, "mac", "%s belongs to VM %q in network %q", vm.MAC, other.Name, vm.Network); err != nil {
			return err
		}
	}
	for binding := range vm.Bindings() {
		ip := binding.IP
		for _, other := range tx.Owners(vm.Network, ip) {
			if other.Name == vm.Name || vm.Shares(ip) && other.Shares(ip) {
				continue
			}
			if other.Claims(ip) || (other.holds(ip) || other.LearnedIPs) && !vm.Learned && !vm.LearnedIPs || other.holds(ip) && vm.holds(ip) {
				tx.release(other, Binding{IP: ip})
			} else if err := tx.displace(vm, other, "ips", "%s belongs to VM %q in network %q", ip, other.Name, vm.Network); err != nil {
				return err
			}
		}
	}
	return nil
}

// claimPort keeps the VLANs of a port and the networks on it one to one. Two
// networks on one wire would hear each other's broadcasts.
func (tx *Tx) claimPort(vm *VM, at *Attachment) error {
	if s := tx.Switch(at.Switch); s != nil && !s.Role.holdsVMs() {
		return Refuse(Conflict, "switch", "%q is a %s, and a %[2]s holds no VMs", at.Switch, s.Role)
	}
	if at.Port == "" {
		return nil
	}
	for {
		other := tx.rivalAt(vm, at)
		if other == nil {
			return nil
		}
		field := "port"
		if other.VM.Network == vm.Network {
			field = "vlan"
		}
		err := tx.displace(vm, other.VM, field,
			"port %q of switch %q carries network %q %s for VM %q; each network on a port needs one VLAN of its own",
			at.Port, at.Switch, other.VM.Network, describeVLAN(other.At().VLAN), other.VM.Name)
		if err != nil {
			return err
		}
	}
}

// rivalAt returns a seat on the same port with the same VLAN or the same network, but not both.
func (tx *Tx) rivalAt(vm *VM, at *Attachment) *Seat {
	sameVLAN := span(tx.SeatsAt(at.Switch, at.Port), func(s Seat) int { return cmp.Compare(s.At().VLAN, at.VLAN) })
	for _, seat := range sameVLAN {
		if seat.VM.Name != vm.Name {
			if seat.VM.Network == vm.Network {
				return nil
			}
			return &seat
		}
	}
	for _, seat := range tx.SeatsAt(at.Switch, at.Port) {
		if seat.VM.Name != vm.Name && seat.VM.Network == vm.Network {
			return &seat
		}
	}
	return nil
}

func describeVLAN(vlan uint16) string {
	if vlan == 0 {
		return "untagged"
	}
	return fmt.Sprintf("on VLAN %d", vlan)
}

// DeleteVM deletes a VM.
func (tx *Tx) DeleteVM(name string) error {
	vm := tx.VM(name)
	if vm == nil {
		return Refuse(NotFound, "name", "there is no VM %q", name)
	}
	if err := refuseSeat(vm); err != nil {
		return err
	}
	tx.vms.set(name, nil)
	tx.vacate(vm, nil)
	return nil
}

// evict deletes the learned VMs of a switch or network that is going, and refuses if it has others.
func (tx *Tx) evict(vms []*VM, from string) error {
	for _, vm := range vms {
		if !vm.Learned && !vm.IsGateway() {
			return Refuse(Conflict, "name", "the %s still has VMs, such as %q; move or delete them first", from, vm.Name)
		}
		if tx.VM(vm.Name) != nil {
			if err := tx.DeleteVM(vm.Name); err != nil {
				return err
			}
		}
	}
	return nil
}

// PrepareMove names the destination of a VM's migration. Both ends are then
// programmed, and the VM stays where it is until FinishMove. A destination
// equal to its present place cancels the migration.
func (tx *Tx) PrepareMove(name string, to Attachment) error {
	vm := tx.VM(name)
	switch {
	case vm == nil:
		return Refuse(NotFound, "name", "there is no VM %q", name)
	case to.Switch == "":
		return Refuse(Invalid, "switch", "is needed for a move")
	case to.Port == "":
		return Refuse(Invalid, "port", "is needed for a move")
	}
	vm = vm.Edit()
	vm.Destination = &to
	if to.SamePlace(vm.Attachment) {
		vm.Destination = nil
	}
	return tx.SetVM(vm)
}

// FinishMove puts a VM at its prepared destination, if it has one.
func (tx *Tx) FinishMove(name string) error {
	vm := tx.VM(name)
	if vm == nil || vm.Destination == nil {
		return nil
	}
	vm = vm.Edit()
	vm.Attachment, vm.Destination = *vm.Destination, nil
	return tx.SetVM(vm)
}
