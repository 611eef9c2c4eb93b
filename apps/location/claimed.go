package location

import (
	"net/netip"
	"slices"
)

// A VM claims an IPv6 address that it has formed itself by being the first to use it. Any registration takes it away.

// Claims reports whether ip is one of the VM's claimed addresses.
func (vm *VM) Claims(ip netip.Addr) bool { return slices.Contains(vm.Claimed, ip) }

// ClaimablePrefixes returns where a network's VMs may claim addresses: in the prefixes that Locus
// advertises, and among link-local addresses wherever Locus advertises or routes.
func (d *Directory) ClaimablePrefixes(network *Network) []netip.Prefix {
	if g, _ := d.GatewayOf(network.Name); g == nil && !network.DHCP {
		return nil
	}
	subnets := network.subnetsOf(true)
	switch {
	case len(subnets) == 0:
		return nil
	case !network.DHCP:
		subnets = nil
	}
	return append(subnets, LinkLocalPrefix)
}

// MayClaim reports whether an address is of the kind that a VM may claim, whoever has it now.
func (d *Directory) MayClaim(vm *VM, ip netip.Addr) bool {
	if !ip.Is6() || vm.IsGateway() || vm.Unmanaged() || vm.Allows(ip) || slices.Contains(vm.registeredIPs(), ip) {
		return false
	}
	prefixes := d.ClaimablePrefixes(d.Network(vm.Network))
	switch i := slices.IndexFunc(prefixes, func(p netip.Prefix) bool { return p.Contains(ip) }); {
	case i < 0:
		return false
	case vm.Open:
		return true
	case prefixes[i] == LinkLocalPrefix:
		return slices.ContainsFunc(vm.IPs, netip.Addr.Is6)
	default:
		return !vm.Router && slices.ContainsFunc(vm.IPs, prefixes[i].Contains)
	}
}

// CheckClaim refuses an address that a VM may not claim, even if no other VM has it.
func (d *Directory) CheckClaim(vm *VM, ip netip.Addr) error {
	network := d.Network(vm.Network)
	subnet, _ := network.SubnetOf(ip)
	switch other := d.VMByMAC(vm.Network, macIn(ip)); {
	case !d.MayClaim(vm, ip):
		return Refuse(Conflict, "ips", "%s is in no prefix that Locus advertises to VM %q", ip, vm.Name)
	case ip == subnet.Addr() || ip == LinkLocal(ServerMAC) || slices.Contains(network.DNS, ip) || d.isVirtualIP(vm.Network, ip):
		return Refuse(Conflict, "ips", "%s is kept for a router or a server of network %q", ip, vm.Network)
	case d.keptByAllowed(network, ip):
		return Refuse(Conflict, "ips", "another VM has %s in allowed", ip)
	case other != nil && other.Name != vm.Name && LinkLocal(macIn(ip)) == ip:
		return Refuse(Conflict, "ips", "%s follows from the MAC of VM %q", ip, other.Name)
	}
	return nil
}

// keptByAllowed reports whether a VM's allowed list keeps an address from those who would claim it.
func (d *Directory) keptByAllowed(network *Network, ip netip.Addr) bool {
	subnet, inside := network.SubnetOf(ip)
	if !inside {
		subnet = netip.PrefixFrom(ip, slaacBits)
	}
	_, kept := reservation(d.allowedIn(network.Name, nil), subnet, ip)
	return kept
}

// macIn returns the MAC that an IPv6 address would follow from.
func macIn(ip netip.Addr) MAC {
	b := ip.As16()
	return MAC{b[8] ^ 2, b[9], b[10], b[13], b[14], b[15]}
}

// Claim gives a VM an address that no one has.
func (tx *Tx) Claim(name string, ip netip.Addr) error {
	vm := tx.VM(name)
	switch {
	case vm == nil:
		return Refuse(NotFound, "name", "there is no VM %q", name)
	case vm.Claims(ip):
		return nil
	}
	if err := tx.CheckClaim(vm, ip); err != nil {
		return err
	}
	if owners := tx.Owners(vm.Network, ip); len(owners) > 0 {
		return Refuse(Conflict, "ips", "%s belongs to VM %q in network %q", ip, owners[0].Name, vm.Network)
	}
	vm = vm.Edit()
	vm.Claimed = append(vm.Claimed, ip)
	return tx.SetVM(vm)
}

// dropVoidClaims ends the claims that a change of the VM or its network has left without ground.
// An address that is now allowed to the VM stays with it, as a held one.
func (tx *Tx) dropVoidClaims(vm *VM) {
	if len(vm.Claimed) == 0 {
		return
	}
	for _, ip := range vm.Claimed {
		if vm.Allows(ip) && !vm.holds(ip) && !slices.Contains(vm.registeredIPs(), ip) && len(vm.HeldIPs) < MaxAddresses {
			vm.HeldIPs = append(vm.HeldIPs, Binding{ip, vm.MAC})
		}
	}
	vm.Claimed = slices.DeleteFunc(vm.Claimed, func(ip netip.Addr) bool { return !tx.MayClaim(vm, ip) })
}

func (d *Directory) onlyClaimed(network *Network, ip netip.Addr) bool {
	owners := d.Owners(network.Name, ip)
	return len(owners) == 1 && owners[0].Claims(ip)
}
