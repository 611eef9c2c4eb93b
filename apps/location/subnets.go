package location

import (
	"net/netip"
	"slices"
	"strings"
	"unicode"
)

// slaacBits is the length of an IPv6 prefix in which a host can form its own address.
const slaacBits = 64

// SLAAC returns the address that a MAC forms in an IPv6 subnet, if the subnet allows that.
func SLAAC(subnet netip.Prefix, mac MAC) (ip netip.Addr, ok bool) {
	if !subnet.Addr().Is6() || subnet.Bits() != slaacBits {
		return ip, false
	}
	prefix, address := subnet.Addr().As16(), LinkLocal(mac).As16()
	copy(address[:slaacBits/8], prefix[:])
	return netip.AddrFrom16(address), true
}

// SubnetOf returns the network's subnet that holds ip.
func (n *Network) SubnetOf(ip netip.Addr) (subnet netip.Prefix, ok bool) {
	i := slices.IndexFunc(n.Subnets, func(p netip.Prefix) bool { return p.Contains(ip) })
	if i < 0 {
		return subnet, false
	}
	return n.Subnets[i], true
}

// assigns reports whether a VM that is registered with no IP is given one. In a
// network that learns, such a VM is taken to have its own, unless Locus serves DHCP.
func (n *Network) assigns() bool { return len(n.Subnets) > 0 && (n.DHCP || !n.Learn) }

// RouterOf returns the default router of a subnet: its gateway, or else its first router VM.
func (d *Directory) RouterOf(network *Network, subnet netip.Prefix) (router Binding, ok bool) {
	if g, s := d.GatewayOf(network.Name); g != nil {
		ip := ipIn(subnet, s.Virtual)
		return Binding{ip, g.MAC}, ip.IsValid()
	}
	for _, seat := range d.Seats(network.Name) {
		if i := slices.IndexFunc(seat.VM.IPs, subnet.Contains); seat.VM.Router && i >= 0 && (!ok || seat.VM.IPs[i].Less(router.IP)) {
			router, ok = Binding{seat.VM.IPs[i], seat.VM.MAC}, true
		}
	}
	return router, ok
}

// taken reports whether an address of a network is not free to assign.
func (d *Directory) taken(network *Network, ip netip.Addr) bool {
	return len(d.Owners(network.Name, ip)) > 0 || slices.Contains(network.DNS, ip) || ip == network.BootServer || d.isVirtualIP(network.Name, ip)
}

// assign gives a VM with no IP one of each version that its network has a subnet for.
// Those in promised are about to be allowed to other VMs.
func (tx *Tx) assign(vm *VM, network *Network, promised []netip.Prefix) error {
	old, allowed := tx.VM(vm.Name), tx.allowedIn(network.Name, slices.Concat(vm.AllowedIPs, promised))
	for _, ipv6 := range []bool{false, true} {
		subnets := network.subnetsOf(ipv6)
		if len(subnets) == 0 {
			continue
		}
		var ip netip.Addr
		if old != nil && old.Assigned && old.Network == vm.Network && old.MAC == vm.MAC {
			for _, had := range old.IPs {
				if _, inside := network.SubnetOf(had); inside && had.Is6() == ipv6 {
					ip = had
				}
			}
		}
		for i := 0; !ip.IsValid() && i < len(subnets); i++ {
			ip = tx.free(network, subnets[i], vm.MAC, allowed)
		}
		if !ip.IsValid() {
			return Refuse(Conflict, "ips", "network %q has no free address left in %s", network.Name, texts(subnets))
		}
		vm.IPs, vm.Assigned = append(vm.IPs, ip), true
	}
	return nil
}

type pool struct {
	network string
	subnet  netip.Prefix
}

// free returns the MAC's own SLAAC address or the lowest free one, or none. The
// subnet's first host address is left for its router, and its last is left out.
func (tx *Tx) free(network *Network, subnet netip.Prefix, mac MAC, allowed []netip.Prefix) netip.Addr {
	if ip, ok := SLAAC(subnet, mac); ok && (!tx.taken(network, ip) || tx.onlyClaimed(network, ip)) {
		if _, kept := reservation(allowed, subnet, ip); !kept {
			return ip
		}
	}
	if tx.pools == nil {
		tx.pools = map[pool]netip.Addr{}
	}
	ip, started := tx.pools[pool{network.Name, subnet}]
	if !started {
		ip = subnet.Addr().Next().Next()
	}
	for ; subnet.Contains(ip.Next()); ip = ip.Next() {
		if !IsHostIP(ip) || tx.taken(network, ip) {
			continue
		}
		prefix, kept := reservation(allowed, subnet, ip)
		if !kept {
			tx.pools[pool{network.Name, subnet}] = ip
			return ip
		}
		ip = lastAddressOf(prefix)
	}
	return netip.Addr{}
}

// The least MTU of IPv6, and the most that DHCP can state.
const minDHCPMTU, maxDHCPMTU = 1280, 1<<16 - 1

// parseDHCP reads what a network tells its VMs.
func (n *Network) parseDHCP(spec NetworkSpec) (err error) {
	n.DHCP, n.DHCPMTU = spec.DHCP, spec.DHCPMTU
	switch {
	case n.DHCP && len(n.Subnets) == 0:
		return Refuse(Invalid, "dhcp", "needs subnets to take addresses from")
	case n.DHCPMTU != 0 && (n.DHCPMTU < minDHCPMTU || n.DHCPMTU > maxDHCPMTU):
		return Refuse(Invalid, "dhcp_mtu", "%d is not between %d and %d", n.DHCPMTU, minDHCPMTU, maxDHCPMTU)
	case len(spec.DNS) > maxDNS:
		return Refuse(Invalid, "dns", "has %d servers, the limit is %d", len(spec.DNS), maxDNS)
	}
	if n.DNS, err = parseList("dns", spec.DNS, parseIP); err != nil {
		return err
	}
	return n.parseBoot(spec)
}

const maxDNS = 8

// maxBootFile is what DHCP's field holds before its closing zero.
const maxBootFile = 127

func (n *Network) parseBoot(spec NetworkSpec) (err error) {
	switch n.BootFile = spec.BootFile; {
	case len(n.BootFile) > maxBootFile:
		return Refuse(Invalid, "boot_file", "has %d bytes, the limit is %d", len(n.BootFile), maxBootFile)
	case strings.ContainsFunc(n.BootFile, unicode.IsControl):
		return Refuse(Invalid, "boot_file", "%q has a control character", n.BootFile)
	case spec.BootServer == "":
		return nil
	}
	if n.BootServer, err = parseIP("boot_server", spec.BootServer); err == nil && !n.BootServer.Is4() {
		return Refuse(Invalid, "boot_server", "%s is not an IPv4 address", n.BootServer)
	}
	return err
}
