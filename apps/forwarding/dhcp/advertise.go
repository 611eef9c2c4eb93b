package dhcp

import (
	"context"
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/frame"
	"github.com/locus-sdn/locus/apps/internal/pathmtu"
	"github.com/locus-sdn/locus/apps/location"
)

const (
	// routerLifetime is the longest that RFC 8319 allows, in seconds: 18 hours without the controller.
	routerLifetime    = 1<<16 - 1
	advertiseInterval = 10 * time.Minute
	forever           = 1<<32 - 1

	ndHopLimit     = 255
	flagOnLink     = 0x80
	flagAutonomous = 0x40
	// These send a host to DHCPv6, for addresses and for other settings.
	flagManaged, flagOther = 0x80, 0x40
	// optionRDNSS is from RFC 8106.
	optionRDNSS layers.ICMPv6Opt = 25
)

func isSolicitation(data []byte) bool {
	return gopacket.NewPacket(data, layers.LayerTypeEthernet, gopacket.NoCopy).Layer(layers.LayerTypeICMPv6RouterSolicitation) != nil
}

// advertiser builds the router advertisements of one network. It looks up once what all its VMs are told.
type advertiser struct {
	engine.State
	network *location.Network
	mtuOf   func(*location.VM) int
	routers map[netip.Prefix]location.MAC
}

func newAdvertiser(s engine.State, network *location.Network) *advertiser {
	return &advertiser{s, network, mtusIn(s, network), map[netip.Prefix]location.MAC{}}
}

// routerOf returns the MAC of a subnet's router, or zero.
func (a *advertiser) routerOf(subnet netip.Prefix) location.MAC {
	mac, known := a.routers[subnet]
	if !known {
		if router, ok := a.RouterOf(a.network, subnet); ok {
			mac = router.MAC
		}
		a.routers[subnet] = mac
	}
	return mac
}

// advertisement returns the router advertisement for one VM, or nil.
func (a *advertiser) advertisement(vm *location.VM) []byte {
	_, home, ok := addressOf(a.network, vm, true)
	if !ok || vm.Router || !a.network.DHCP {
		return nil
	}
	source, ra := location.ServerMAC, &layers.ICMPv6RouterAdvertisement{}
	if router := a.routerOf(home); !router.IsZero() {
		source, ra.RouterLifetime = router, routerLifetime
		ra.Options = append(ra.Options, layers.ICMPv6Option{Type: layers.ICMPv6OptSourceAddress, Data: router[:]})
	}
	ra.Options = append(ra.Options, layers.ICMPv6Option{Type: layers.ICMPv6OptMTU, Data: afterReserved(uint32(max(a.mtuOf(vm), pathmtu.IPv6)))})
	if servers := resolvers(a.network.DNS, true); len(servers) > 0 {
		ra.Options = append(ra.Options, resolverOption(servers, routerLifetime))
		ra.Flags |= flagOther
	}
	if slices.ContainsFunc(leased6(a.network, vm), func(ip netip.Addr) bool { return !formsItself(a.network, vm, ip) }) {
		ra.Flags |= flagManaged
	}
	for _, subnet := range a.network.Subnets {
		if flags := prefixFlags(subnet, vm); flags != 0 {
			ra.Options = append(ra.Options, prefixOption(subnet, flags, forever))
		}
	}
	data := advertise(source, vm, ra)
	if router := a.VMByMAC(vm.Network, source); router != nil && router.SamePlace(vm.Attachment) {
		copy(data[len(source):], location.ServerMAC[:]) // or a bridge between the two would look for the router on its uplink
	}
	return data
}

func formsItself(network *location.Network, vm *location.VM, ip netip.Addr) bool {
	subnet, _ := network.SubnetOf(ip)
	own, _ := location.SLAAC(subnet, vm.MAC)
	return ip == own
}

// prefixFlags is 0 for a subnet that a VM is not told of. It lets the VM form
// addresses only where it has the one that follows from its MAC. Any other is a choice of the operator's.
func prefixFlags(subnet netip.Prefix, vm *location.VM) byte {
	if subnet.Addr().Is4() || !slices.ContainsFunc(vm.IPs, subnet.Contains) {
		return 0
	}
	if own, ok := location.SLAAC(subnet, vm.MAC); ok && slices.Contains(vm.IPs, own) {
		return flagOnLink | flagAutonomous
	}
	return flagOnLink
}

func afterReserved(value uint32) []byte { return binary.BigEndian.AppendUint32([]byte{0, 0}, value) }

func resolverOption(servers []byte, lifetime uint32) layers.ICMPv6Option {
	return layers.ICMPv6Option{Type: optionRDNSS, Data: append(afterReserved(lifetime), servers...)}
}

func prefixOption(subnet netip.Prefix, flags byte, lifetime uint32) layers.ICMPv6Option {
	seconds, reserved := binary.BigEndian.AppendUint32(nil, lifetime), []byte{0, 0, 0, 0}
	return layers.ICMPv6Option{
		Type: layers.ICMPv6OptPrefixInfo,
		Data: slices.Concat([]byte{byte(subnet.Bits()), flags}, seconds, seconds, reserved, subnet.Addr().AsSlice()),
	}
}

// advertise returns the frame of an advertisement from a MAC and its link-local address.
func advertise(source location.MAC, vm *location.VM, ra *layers.ICMPv6RouterAdvertisement) []byte {
	ip := &layers.IPv6{
		Version: 6, NextHeader: layers.IPProtocolICMPv6, HopLimit: ndHopLimit,
		SrcIP: location.LinkLocal(source).AsSlice(), DstIP: netip.IPv6LinkLocalAllNodes().AsSlice(),
	}
	icmp := &layers.ICMPv6{TypeCode: layers.CreateICMPv6TypeCode(layers.ICMPv6TypeRouterAdvertisement, 0)}
	_ = icmp.SetNetworkLayerForChecksum(ip) // it fails only for a layer that is not IP
	// The VM's own MAC keeps it from others on its port (RFC 6085).
	return frame.Serialize(&layers.Ethernet{SrcMAC: source[:], DstMAC: vm.MAC[:], EthernetType: layers.EthernetTypeIPv6}, ip, icmp, ra)
}

// advertiseForever keeps the VMs' routers and DNS servers from expiring.
func advertiseForever(ctx context.Context, e *engine.Engine) {
	engine.Every(ctx, advertiseInterval, func() {
		var networks []*location.Network
		e.Read(func(s engine.State) {
			networks = slices.DeleteFunc(slices.Collect(s.Networks()), func(n *location.Network) bool { return !n.DHCP })
		})
		for _, network := range networks {
			e.Read(func(s engine.State) {
				a := newAdvertiser(s, network)
				s.Sites(network.Name, func(site *engine.Site) { a.advertiseOn(site) })
			})
		}
	})
}

func (a *advertiser) advertiseOn(site *engine.Site) {
	for _, seat := range site.SeatsIn(site.Self.Name, a.network.Name) {
		if port := site.PortOf(seat.At()); port != nil && !seat.Arriving {
			if ra := a.advertisement(seat.VM); ra != nil {
				site.Send(ra, site.OutletOf(seat.VM))
			}
		}
	}
}
