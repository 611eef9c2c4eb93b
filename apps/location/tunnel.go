package location

import (
	"cmp"
	"net/netip"
	"slices"
)

// TunnelPort is the name of a first hop's flow-based VXLAN port.
const TunnelPort = "vxlan0"

// The sizes of a vxlan network's packets.
const (
	// TunnelBytes is what VXLAN over IPv4 adds to a VM's IP packet.
	TunnelBytes = 50
	// MinUnderlayMTU leaves VMs the 1280 bytes that IPv6 needs.
	MinUnderlayMTU = 1280 + TunnelBytes
	maxUnderlayMTU = 1<<16 - 1
)

// TunnelOverhead returns what VXLAN from a VTEP adds to a VM's IP packet.
func TunnelOverhead(vtep netip.Addr) int {
	const longerHeader = 20
	if vtep.Is6() {
		return TunnelBytes + longerHeader
	}
	return TunnelBytes
}

// Allocated VNIs count up from here, out of the way of those that operators choose.
const firstVNI = 1 << 23

// In a vxlan network a VM's Location only names its first hop, or says that it
// has none. These prefixes are multicast, so no ToR has one and no frame either.
const (
	tunnelPrefixes  Prefix = 0x01000000
	unmanagedPrefix Prefix = 0x01ffffff
)

func (p Prefix) isTunnel() bool { return p&tunnelPrefixes != 0 }

// TunnelPrefix returns the location of the switch's VMs in vxlan networks.
func (s *Switch) TunnelPrefix() Prefix { return tunnelPrefixes | Prefix(s.ID) }

// LocationIn returns the location that the switch owns in a network. Zero is none.
func (s *Switch) LocationIn(network *Network) Prefix {
	if network.Mode == VXLAN {
		return s.TunnelPrefix()
	}
	return s.Prefix
}

// Unmanaged reports whether the VM is behind a VTEP that Locus does not control.
func (vm *VM) Unmanaged() bool { return vm.VTEP.IsValid() }

// VTEPOf returns the VTEP that a VM is behind. It is zero outside vxlan networks, and while there is none.
func (d *Directory) VTEPOf(vm *VM) netip.Addr {
	if location := PrefixOf(vm.Location); location.isTunnel() && d.SwitchAt(location) != nil {
		return d.SwitchAt(location).VTEP
	}
	return vm.VTEP
}

// SwitchByVTEP returns the switch with that tunnel address, or nil.
func (d *Directory) SwitchByVTEP(vtep netip.Addr) *Switch { return d.switchByVTEP[vtep] }

// HasUnmanagedVTEP reports whether a VM of any network is behind that unmanaged VTEP.
func (d *Directory) HasUnmanagedVTEP(vtep netip.Addr) bool { return d.unmanaged[vtep] > 0 }

// UnmanagedVMs returns the VMs of a network that are behind unmanaged VTEPs.
func (d *Directory) UnmanagedVMs(network string) []*VM {
	noSwitch := span(d.Seats(network), func(s Seat) int { return cmp.Compare(s.At().Switch, "") })
	return slices.DeleteFunc(vmsOf(noSwitch), func(vm *VM) bool { return !vm.Unmanaged() })
}

// UnmanagedVTEPs returns those that a network's VMs are behind, and those that it trusts by address, in order.
func (d *Directory) UnmanagedVTEPs(network string) []netip.Addr {
	vteps := d.namedVTEPs(d.Network(network))
	for _, vm := range d.UnmanagedVMs(network) {
		vteps = append(vteps, vm.VTEP)
	}
	slices.SortFunc(vteps, netip.Addr.Compare)
	return slices.Compact(vteps)
}

// VTEPs returns the members of a vxlan network: its unmanaged VTEPs, and then those of its first hops.
func (d *Directory) VTEPs(network string) []netip.Addr {
	vteps := d.UnmanagedVTEPs(network)
	for name := range d.FirstHops(network) {
		if s := d.Switch(name); s != nil && s.VTEP.IsValid() {
			vteps = append(vteps, s.VTEP)
		}
	}
	return vteps
}

// TunnelRedirections returns the vacancies that redirect at any VTEP of a network.
func (d *Directory) TunnelRedirections(network *Network) []*Vacancy {
	return slices.DeleteFunc(slices.Clone(d.leftIn[network.ID]), func(v *Vacancy) bool { return !PrefixOf(v.Location).isTunnel() })
}

func (d *Directory) indexUnmanaged(vtep netip.Addr, add bool) {
	count := d.unmanaged[vtep] - 1
	if add {
		count = d.unmanaged[vtep] + 1
	}
	put(d.unmanaged, vtep, count, count > 0)
}

// claimVNI refuses a VNI that is in use. A vxlan network without one keeps its last, or gets a new one.
func (tx *Tx) claimVNI(n *Network) error {
	if other := tx.networkByVNI[n.VNI]; other != nil && other.Name != n.Name {
		return Refuse(Conflict, "vni", "%d is the VNI of network %q", n.VNI, other.Name)
	}
	if n.VNI != 0 || n.Mode != VXLAN {
		return nil
	}
	n.AllocatedVNI = true
	if old := tx.Network(n.Name); old != nil && old.VNI != 0 {
		n.VNI = old.VNI
		return nil
	}
	for n.VNI = firstVNI + n.ID; tx.networkByVNI[n.VNI] != nil; {
		n.VNI++
	}
	return nil
}

// checkVTEP refuses a switch whose tunnel could not work.
func (tx *Tx) checkVTEP(s *Switch) error {
	leastMTU := MinUnderlayMTU - TunnelBytes + TunnelOverhead(s.VTEP)
	switch other := tx.SwitchByVTEP(s.VTEP); {
	case s.VTEP.IsValid() && s.Role == Core:
		return Refuse(Invalid, "vtep", "only a first hop has a VTEP, and this is a core")
	case s.UnderlayMTU != 0 && !s.VTEP.IsValid():
		return Refuse(Invalid, "underlay_mtu", "only a switch with a vtep has an underlay")
	case s.UnderlayMTU != 0 && (s.UnderlayMTU < leastMTU || s.UnderlayMTU > maxUnderlayMTU):
		return Refuse(Invalid, "underlay_mtu", "%d is not between %d and %d: VXLAN takes %d bytes, and IPv6 needs 1280",
			s.UnderlayMTU, leastMTU, maxUnderlayMTU, TunnelOverhead(s.VTEP))
	case other != nil && other.Name != s.Name:
		return Refuse(Conflict, "vtep", "%s is the VTEP of switch %q", s.VTEP, other.Name)
	case tx.gateways.byVTEP[s.VTEP] != nil:
		return Refuse(Conflict, "vtep", "%s is the virtual VTEP of gateway %q; a real address must differ from it", s.VTEP, tx.gateways.byVTEP[s.VTEP].Name)
	case tx.HasUnmanagedVTEP(s.VTEP):
		return Refuse(Conflict, "vtep", "%s is an unmanaged VTEP with VMs behind it; move or delete them first", s.VTEP)
	}
	return nil
}

// checkTunnel refuses a VM that no tunnel could reach. A VM that the fabric
// found is not refused for its switch, which has a warning instead.
func (tx *Tx) checkTunnel(vm *VM, network *Network) error {
	switch owner := tx.SwitchByVTEP(vm.VTEP); {
	case vm.Unmanaged() && network.Mode != VXLAN:
		return Refuse(Conflict, "vtep", "VM %q is behind a VTEP, so network %q must be in vxlan mode, not %s", vm.Name, network.Name, network.Mode)
	case vm.Unmanaged() && (vm.Attachment != Attachment{} || vm.Destination != nil):
		return Refuse(Invalid, "vtep", "a VM behind an unmanaged VTEP has no switch, port or vlan; register it with one or the other")
	case owner != nil:
		return Refuse(Conflict, "vtep", "%s is the VTEP of switch %q; give that switch and a port instead", vm.VTEP, owner.Name)
	}
	for _, seat := range vm.Seats() {
		at := seat.At()
		if at.Port == TunnelPort {
			return Refuse(Invalid, "port", "%q is the name of the tunnel port", at.Port)
		}
		if s := tx.Switch(at.Switch); network.Mode == VXLAN && s != nil && s.Declared && !s.VTEP.IsValid() && !vm.Learned && !vm.Bound {
			return Refuse(Conflict, "vtep", "switch %q needs a vtep, because VM %q on it is in the vxlan network %q", s.Name, vm.Name, network.Name)
		}
	}
	return nil
}

// tunnelLocation returns the Location of a VM in a vxlan network.
func (d *Directory) tunnelLocation(vm *VM) MAC {
	if vm.Unmanaged() {
		return unmanagedPrefix.Base()
	}
	if s := d.Switch(vm.Switch); s != nil && s.VTEP.IsValid() {
		return s.TunnelPrefix().Base()
	}
	return MAC{}
}
