package location

import (
	"net/netip"
	"slices"
)

// Lease adds a free address to a VM whose addresses are learned, unless it has one of wish's version in a subnet.
// It is wish if that is free. Like any learned address, it goes when the VM stops answering for it.
func (tx *Tx) Lease(name string, wish netip.Addr) error {
	vm := tx.VM(name)
	switch {
	case vm == nil:
		return Refuse(NotFound, "name", "there is no VM %q", name)
	case !vm.Learned && !vm.LearnedIPs && len(vm.IPs) > 0:
		return Refuse(Conflict, "ips", "VM %q is registered with its addresses", name)
	}
	network := tx.Network(vm.Network)
	subnets, reserved := network.subnetsOf(wish.Is6()), tx.allowedIn(network.Name, nil)
	var ip netip.Addr
	for _, subnet := range subnets {
		if slices.ContainsFunc(vm.IPs, subnet.Contains) {
			return nil
		}
		_, kept := reservation(reserved, subnet, wish)
		if subnet.Contains(wish.Prev().Prev()) && subnet.Contains(wish.Next()) && IsHostIP(wish) && !kept && !tx.taken(network, wish) {
			ip = wish
		}
	}
	for i := 0; !ip.IsValid() && i < len(subnets); i++ {
		ip = tx.free(network, subnets[i], vm.MAC, reserved)
	}
	if !ip.IsValid() {
		return Refuse(Conflict, "ips", "network %q has no free address left in %s", network.Name, texts(subnets))
	}
	vm = vm.Edit()
	vm.IPs, vm.LearnedIPs = append(vm.IPs, ip), !vm.Learned
	return tx.SetVM(vm)
}

func (n *Network) subnetsOf(ipv6 bool) []netip.Prefix {
	return slices.DeleteFunc(slices.Clone(n.Subnets), func(p netip.Prefix) bool { return p.Addr().Is6() != ipv6 })
}

// allowedIn returns what the VMs of a network have in allowed, after some more prefixes.
func (d *Directory) allowedIn(network string, more []netip.Prefix) []netip.Prefix {
	prefixes := slices.Clip(more)
	for _, id := range peek(d.members, network).allowing {
		prefixes = append(prefixes, d.vmByID[id].AllowedIPs...)
	}
	return prefixes
}

// allowedBy returns what some registrations have in allowed, by network. It skips what PutVM will refuse.
func allowedBy(vms []NamedVM) map[string][]netip.Prefix {
	prefixes := map[string][]netip.Prefix{}
	for _, vm := range vms {
		for _, text := range vm.Allowed {
			if entry, err := parseAllowed("allowed", text); err == nil && entry.ips.IsValid() {
				prefixes[vm.Network] = append(prefixes[vm.Network], entry.ips)
			}
		}
	}
	return prefixes
}

// reservation returns the allowed prefix that keeps an address from being assigned. One that
// covers the whole subnet keeps none: its VM forwards for the others, as a firewall does.
func reservation(allowed []netip.Prefix, subnet netip.Prefix, ip netip.Addr) (netip.Prefix, bool) {
	for _, prefix := range allowed {
		if prefix.Bits() > subnet.Bits() && prefix.Contains(ip) {
			return prefix, true
		}
	}
	return netip.Prefix{}, false
}

func lastAddressOf(prefix netip.Prefix) netip.Addr {
	address := prefix.Addr().AsSlice()
	for bit := prefix.Bits(); bit < 8*len(address); bit++ {
		address[bit/8] |= 0x80 >> (bit % 8)
	}
	last, _ := netip.AddrFromSlice(address)
	return last
}
