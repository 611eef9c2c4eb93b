package location

import (
	"maps"
	"net/netip"
	"slices"
)

func (vm *VM) holds(ip netip.Addr) bool {
	return slices.ContainsFunc(vm.HeldIPs, func(held Binding) bool { return held.IP == ip })
}

// Hold moves an announced address to the VM that announced it, as far as its
// allowed list permits: the IP, the MAC or both. A VM's own address never moves.
func (tx *Tx) Hold(name string, announced Binding) error {
	vm := tx.VM(name)
	if vm == nil {
		return Refuse(NotFound, "name", "there is no VM %q", name)
	}
	next := vm.Edit()
	if mac := announced.MAC; mac != vm.MAC && !slices.Contains(vm.HeldMACs, mac) {
		other := tx.VMByMAC(vm.Network, mac)
		switch {
		case !slices.Contains(vm.AllowedMACs, mac):
			return Refuse(Conflict, "allowed", "VM %q may not use %s", name, mac)
		case other != nil && other.MAC == mac:
			return Refuse(Conflict, "allowed", "%s is the own MAC of VM %q", mac, other.Name)
		case other != nil:
			tx.release(other, Binding{MAC: mac})
		}
		next.HeldMACs = append(next.HeldMACs, mac)
	}
	if ip := announced.IP; IsHostIP(ip) && vm.Allows(ip) && !slices.Contains(vm.HeldIPs, announced) {
		owners := tx.Owners(vm.Network, ip)
		switch {
		case len(owners) == 0 || owners[0].holds(ip) || owners[0].Claims(ip) && tx.keptByAllowed(tx.Network(vm.Network), ip):
			next.HeldIPs = slices.DeleteFunc(next.HeldIPs, func(held Binding) bool { return held.IP == ip })
			if len(next.HeldIPs) == MaxAddresses {
				next.HeldIPs = next.HeldIPs[1:]
			}
			next.HeldIPs = append(next.HeldIPs, announced)
		case !slices.Contains(owners, vm):
			return Refuse(Conflict, "allowed", "%s is the own address of VM %q", ip, owners[0].Name)
		}
	}
	return tx.SetVM(next)
}

// release takes a held, claimed or learned IP, or a held MAC and the IPs that it answers for, from a VM.
func (tx *Tx) release(vm *VM, gone Binding) {
	next := vm.Edit()
	next.HeldMACs = slices.DeleteFunc(next.HeldMACs, func(mac MAC) bool { return mac == gone.MAC })
	next.HeldIPs = slices.DeleteFunc(next.HeldIPs, func(held Binding) bool { return held.IP == gone.IP || held.MAC == gone.MAC })
	next.Claimed = slices.DeleteFunc(next.Claimed, func(ip netip.Addr) bool { return ip == gone.IP })
	if vm.LearnedIPs {
		next.IPs = slices.DeleteFunc(next.IPs, func(ip netip.Addr) bool { return ip == gone.IP })
		next.LearnedIPs = len(next.IPs) > 0
	}
	next.compact()
	tx.vms.set(vm.Name, next)
}

// HasShared reports whether a network has shared IPs.
func (d *Directory) HasShared(network string) bool { return peek(d.members, network).shared > 0 }

// Repick gives each VM of a network one owner for each shared IP. A client
// keeps its owner while that one is alive, and else gets the least used.
func (tx *Tx) Repick(network string, alive func(*VM) bool) {
	var vms []*VM
	shared := map[netip.Addr]bool{}
	for _, seat := range tx.Seats(network) {
		if !seat.Arriving {
			vms = append(vms, seat.VM)
			for _, ip := range seat.VM.Shared {
				shared[ip] = true
			}
		}
	}
	picks := map[*VM][]Pick{}
	for _, ip := range slices.SortedFunc(maps.Keys(shared), netip.Addr.Compare) {
		owners := tx.Owners(network, ip)
		if slices.ContainsFunc(owners, alive) {
			owners = slices.DeleteFunc(owners, func(vm *VM) bool { return !alive(vm) })
		}
		clients := map[*VM]int{}
		var homeless []*VM
		for _, vm := range vms {
			if vm.Shares(ip) {
				continue
			}
			if owner := tx.Resolve(vm, ip); slices.Contains(heardBy(vm, owners), owner) {
				clients[owner]++
				picks[vm] = append(picks[vm], Pick{ip, owner.Name})
			} else {
				homeless = append(homeless, vm)
			}
		}
		for _, vm := range homeless {
			owner := slices.MinFunc(heardBy(vm, owners), func(a, b *VM) int { return clients[a] - clients[b] })
			clients[owner]++
			picks[vm] = append(picks[vm], Pick{ip, owner.Name})
		}
	}
	for _, vm := range vms {
		if !slices.Equal(vm.Picks, picks[vm]) {
			next := vm.Edit()
			next.Picks = picks[vm]
			next.compact()
			tx.vms.set(vm.Name, next)
		}
	}
}
