package dhcp

import (
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
)

// news is what a write has changed of a network's advertisements.
type news struct {
	// was is the network before the write, and before has the VMs whose addresses it changed.
	was    *location.Network
	before map[string]*location.VM
	// gone has the MACs of routers that may have stopped being one.
	gone []location.MAC
	// forAll says that it concerns more than the VMs in before.
	forAll bool
}

// tellChanges advertises at once what a write has changed, and withdraws what it has ended (RFC 4861, section 6.2.5).
func tellChanges(u *engine.Update, changes location.Changes) {
	all := map[string]*news{}
	about := func(name string) *news {
		if all[name] == nil {
			all[name] = &news{was: u.Network(name), before: map[string]*location.VM{}}
		}
		return all[name]
	}
	for _, change := range changes.Networks {
		old, now := change.Old, change.New
		if old == nil || now == nil || old.DHCP == now.DHCP && old.DHCPMTU == now.DHCPMTU && slices.Equal(old.Subnets, now.Subnets) && slices.Equal(old.DNS, now.DNS) {
			continue
		}
		n := about(old.Name)
		n.was, n.forAll = old, true
		if g, _ := u.GatewayOf(old.Name); g != nil {
			n.gone = append(n.gone, g.MAC)
		}
	}
	for _, change := range changes.Gateways {
		for _, g := range change.Versions() {
			for _, segment := range g.Segments[:len(g.Declared.Networks)] {
				if routesAlike(change.Old, change.New, segment.Network) {
					continue
				}
				n := about(segment.Network)
				if n.forAll = true; g == change.Old {
					n.gone = append(n.gone, g.MAC)
				}
			}
		}
	}
	for _, change := range changes.VMs {
		old, vm := change.Old, change.New
		stays := old != nil && vm != nil && old.Network == vm.Network && old.MAC == vm.MAC
		if stays && old.Router == vm.Router && slices.Equal(old.IPs, vm.IPs) {
			continue
		}
		if stays {
			about(vm.Network).before[vm.Name] = old
		}
		for _, version := range change.Versions() {
			if isRouter(version) {
				about(version.Network).forAll = true
			}
		}
		if isRouter(old) && (!stays || !isRouter(vm)) {
			n := about(old.Network)
			n.gone = append(n.gone, old.MAC)
		}
	}
	for name, n := range all {
		if now := u.Network(name); now != nil && (now.DHCP || n.was.DHCP) {
			u.After(n.tell)
		}
	}
}

func isRouter(vm *location.VM) bool {
	return vm != nil && vm.Router && !vm.IsGateway() && slices.ContainsFunc(vm.IPs, netip.Addr.Is6)
}

// routesAlike reports whether two versions of a gateway are the same router to a network.
func routesAlike(a, b *location.Gateway, network string) bool {
	virtual := func(g *location.Gateway) []netip.Addr {
		if i := slices.IndexFunc(g.Segments, func(s location.Segment) bool { return s.Network == network }); i >= 0 {
			return g.Segments[i].Virtual
		}
		return nil
	}
	return a != nil && b != nil && a.MAC == b.MAC && slices.Equal(virtual(a), virtual(b))
}

func (n *news) tell(s engine.State) {
	network := s.Network(n.was.Name)
	if network == nil {
		return
	}
	a := newAdvertiser(s, network)
	if n.forAll {
		for _, seat := range s.Seats(network.Name) {
			if !seat.Arriving {
				n.tellVM(a, seat.VM)
			}
		}
		return
	}
	for name := range n.before {
		if vm := s.VM(name); vm != nil && vm.Network == network.Name {
			n.tellVM(a, vm)
		}
	}
}

func (n *news) tellVM(a *advertiser, vm *location.VM) {
	site, old := a.Site(vm.Switch), n.before[vm.Name]
	if site == nil || a.PortOf(&vm.Attachment) == nil {
		return
	}
	if old == nil {
		old = vm
	}
	var frames [][]byte
	if _, _, told := addressOf(n.was, old, true); told && n.was.DHCP && !old.Router {
		frames = n.withdrawals(a, old, vm)
	}
	if ra := a.advertisement(vm); ra != nil {
		frames = append(frames, ra)
	}
	for _, data := range frames {
		site.Send(data, a.OutletOf(vm))
	}
}

// withdrawals returns advertisements that give a lifetime of zero to what a VM was told and is told no more.
func (n *news) withdrawals(a *advertiser, old, vm *location.VM) (frames [][]byte) {
	var current location.MAC
	if _, home, ok := addressOf(a.network, vm, true); ok && a.network.DHCP {
		current = a.routerOf(home)
	}
	for i, router := range n.gone {
		// A host drops a router only on a word from that router's address.
		if router != current && !slices.Contains(n.gone[:i], router) {
			frames = append(frames, advertise(router, vm, &layers.ICMPv6RouterAdvertisement{}))
		}
	}
	ended := &layers.ICMPv6RouterAdvertisement{}
	for _, subnet := range n.was.Subnets {
		flags, now := prefixFlags(subnet, old), prefixFlags(subnet, vm)
		if !slices.Contains(a.network.Subnets, subnet) {
			now = 0
		}
		if flags&^now != 0 {
			ended.Options = append(ended.Options, prefixOption(subnet, flags&^now, 0))
		}
	}
	dropped := slices.DeleteFunc(slices.Clone(n.was.DNS), func(ip netip.Addr) bool { return a.network.DHCP && slices.Contains(a.network.DNS, ip) })
	if servers := resolvers(dropped, true); len(servers) > 0 {
		ended.Options = append(ended.Options, resolverOption(servers, 0))
	}
	if len(ended.Options) > 0 {
		frames = append(frames, advertise(location.ServerMAC, vm, ended))
	}
	return frames
}
