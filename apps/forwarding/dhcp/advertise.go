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
	// optionRDNSS is from RFC 8106.
	optionRDNSS layers.ICMPv6Opt = 25
)

func isSolicitation(data []byte) bool {
	return gopacket.NewPacket(data, layers.LayerTypeEthernet, gopacket.NoCopy).Layer(layers.LayerTypeICMPv6RouterSolicitation) != nil
}

// advertisement returns the router advertisement for one VM, or nil. It lets the
// VM form an address only where that is one that it has in the directory.
func advertisement(s engine.State, network *location.Network, vm *location.VM, mtu int) []byte {
	_, home, ok := addressOf(network, vm, true)
	if !ok || vm.Router {
		return nil
	}
	be := binary.BigEndian
	source, ra := location.ServerMAC, &layers.ICMPv6RouterAdvertisement{}
	add := func(kind layers.ICMPv6Opt, data ...[]byte) {
		ra.Options = append(ra.Options, layers.ICMPv6Option{Type: kind, Data: slices.Concat(data...)})
	}
	if router, ok := s.RouterOf(network, home); ok {
		source, ra.RouterLifetime = router.MAC, routerLifetime
		add(layers.ICMPv6OptSourceAddress, source[:])
	}
	reserved := make([]byte, 2)
	add(layers.ICMPv6OptMTU, be.AppendUint32(reserved, uint32(max(mtu, engine.IPv6MTU))))
	if servers := resolvers(network, true); len(servers) > 0 {
		add(optionRDNSS, be.AppendUint32(reserved, routerLifetime), servers)
	}
	for _, subnet := range network.Subnets {
		if !slices.ContainsFunc(vm.IPs, subnet.Contains) || subnet.Addr().Is4() {
			continue
		}
		flags := byte(flagOnLink)
		if own, ok := location.SLAAC(subnet, vm.MAC); ok && slices.Contains(vm.IPs, own) {
			flags |= flagAutonomous
		}
		lifetimes := be.AppendUint32(be.AppendUint32(nil, forever), forever)
		add(layers.ICMPv6OptPrefixInfo, []byte{byte(subnet.Bits()), flags}, lifetimes, reserved, reserved, subnet.Addr().AsSlice())
	}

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
				mtuOf := mtusIn(s, network)
				s.Sites(network.Name, func(site *engine.Site) { advertiseOn(site, network, mtuOf) })
			})
		}
	})
}

func advertiseOn(site *engine.Site, network *location.Network, mtuOf func(*location.VM) int) {
	for _, seat := range site.SeatsIn(site.Self.Name, network.Name) {
		if port := site.PortOf(seat.At()); port != nil && !seat.Arriving {
			if ra := advertisement(site.State, network, seat.VM, mtuOf(seat.VM)); ra != nil {
				site.Send(ra, site.OutletOf(seat.VM))
			}
		}
	}
}
