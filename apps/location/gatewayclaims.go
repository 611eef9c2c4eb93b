package location

import (
	"errors"
	"net/netip"
	"slices"
)

// This file keeps a gateway and the other records from clashing, whichever is written first.

func (tx *Tx) claimForGateway(g *Gateway) error {
	switch other, owner := tx.gateways.byVTEP[g.VTEP], tx.SwitchByVTEP(g.VTEP); {
	case owner != nil:
		return Refuse(Conflict, "vtep", "%s is the real VTEP of switch %q; a virtual address must differ from it", g.VTEP, owner.Name)
	case other != nil && other.Name != g.Name:
		return Refuse(Conflict, "vtep", "%s is the virtual VTEP of gateway %q", g.VTEP, other.Name)
	case tx.HasUnmanagedVTEP(g.VTEP):
		return Refuse(Conflict, "vtep", "%s is an unmanaged VTEP with VMs behind it", g.VTEP)
	}
	for i, m := range g.Members {
		if err := tx.claimSwitch(g, m.Switch); err != nil {
			return within("members", i, err)
		}
	}
	for i := range g.Declared.Networks {
		if err := tx.claimSegment(g, &g.Segments[i]); err != nil {
			return within("networks", i, err)
		}
	}
	return nil
}

func (tx *Tx) claimSwitch(g *Gateway, name string) error {
	if other := tx.GatewayOn(name); other != nil && other.Name != g.Name {
		return Refuse(Conflict, "switch", "%q is a member of gateway %q", name, other.Name)
	}
	if s := tx.Switch(name); s != nil && !s.Role.holdsVMs() {
		return Refuse(Conflict, "switch", "%q is a %s; a member is a ToR or a hypervisor", name, s.Role)
	}
	for _, s := range g.Segments[len(g.Declared.Networks):] {
		for _, vm := range vmsOf(tx.SeatsAt(name, s.Port)) {
			if err := tx.displace(&VM{}, vm, "switch", "VM %q is on port %q of %q, so that cannot be an outside link", vm.Name, s.Port, name); err != nil {
				return err
			}
		}
	}
	return nil
}

func (tx *Tx) claimSegment(g *Gateway, s *Segment) error {
	macs, ips := []MAC{g.MAC}, slices.Clone(g.VirtualIPs(s))
	for _, m := range g.Members {
		macs, ips = append(macs, m.MAC), append(ips, m.RealIPs(s)...)
	}
	for _, mac := range macs {
		if vm := tx.VMByMAC(s.Network, mac); vm != nil && !vm.IsGateway() {
			if err := tx.displace(&VM{}, vm, "network", "the gateway's MAC %s belongs to VM %q in network %q", mac, vm.Name, s.Network); err != nil {
				return err
			}
		}
	}
	for _, ip := range ips {
		for _, vm := range slices.DeleteFunc(tx.Owners(s.Network, ip), (*VM).IsGateway) {
			if vm.holds(ip) || vm.Claims(ip) || vm.LearnedIPs {
				tx.release(vm, Binding{IP: ip})
			} else if err := tx.displace(&VM{}, vm, "ips", "%s belongs to VM %q in network %q; give the gateway another", ip, vm.Name, s.Network); err != nil {
				return err
			}
		}
	}
	return nil
}

// isVirtualIP reports whether ip is one that a network's gateway answers for.
func (d *Directory) isVirtualIP(network string, ip netip.Addr) bool {
	g, s := d.GatewayOf(network)
	return g != nil && slices.Contains(g.VirtualIPs(s), ip)
}

// refuseSeat keeps the operator's hands off a member's seat. vm may be nil.
func refuseSeat(vm *VM) error {
	if vm != nil && vm.IsGateway() {
		return Refuse(Conflict, "name", "gateway %q routes network %q on switch %q; change or delete the gateway first", vm.Gateway, vm.Network, vm.Switch)
	}
	return nil
}

// yieldToGateways refuses a VM that would take what is a gateway's.
func (tx *Tx) yieldToGateways(vm *VM) error {
	if len(tx.gateways.items) == 0 {
		return nil
	}
	if err := refuseSeat(tx.VM(vm.Name)); err != nil {
		return err
	}
	if g := tx.gateways.byVTEP[vm.VTEP]; g != nil {
		return Refuse(Conflict, "vtep", "%s is the virtual VTEP of gateway %q", vm.VTEP, g.Name)
	}
	for _, seat := range vm.Seats() {
		if at := seat.At(); tx.IsOutside(at.Switch, at.Port) {
			return Refuse(Conflict, "port", "port %q of switch %q is an outside link of gateway %q", at.Port, at.Switch, tx.GatewayOn(at.Switch).Name)
		}
	}
	g, _ := tx.GatewayOf(vm.Network)
	if g != nil && (vm.MAC == g.MAC || slices.Contains(vm.HeldMACs, g.MAC)) {
		return Refuse(Conflict, "mac", "%s is the virtual MAC of gateway %q", g.MAC, g.Name)
	}
	for binding := range vm.Bindings() {
		if tx.isVirtualIP(vm.Network, binding.IP) {
			return Refuse(Conflict, "ips", "%s is a virtual IP of gateway %q", binding.IP, g.Name)
		}
	}
	return nil
}

// followNetwork brings a changed network's gateway up to date, or refuses the change.
func (tx *Tx) followNetwork(n *Network) error {
	g, s := tx.GatewayOf(n.Name)
	if g == nil {
		return nil
	}
	err := tx.PutGateway(g.Name, g.Declared)
	if refusal, ok := errors.AsType[*Error](err); ok {
		field := "subnets"
		if s.Tenant != n.Tenant {
			field = "tenant"
		} else if slices.Equal(s.Subnets, n.Subnets) {
			field = "mode"
		}
		return Refuse(Conflict, field, "gateway %q could not route the network: %s", g.Name, refusal.Message)
	}
	return err
}
