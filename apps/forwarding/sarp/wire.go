package sarp

import (
	"net"
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/frame"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/ofproto"
)

func (b *border) transmit(vlan uint16, data []byte, ports []uint32, first ...ofproto.Action) {
	var outlets []engine.Outlet
	for _, port := range ports {
		outlets = append(outlets, engine.Outlet{Port: port, VLAN: vlan})
	}
	b.PacketOut(b.Self.Name, ofproto.PortController, data, Do(first, engine.Outputs(outlets)...)...)
}

func (b *border) toSite(vlan uint16, data []byte) { b.transmit(vlan, data, b.ports(b.SitePort)) }

func (b *border) toInterconnect(vlan uint16, data []byte, first ...ofproto.Action) {
	if len(data) >= len(ofproto.MAC{}) {
		b.transmit(vlan, data, b.toward(ofproto.MAC(data)), first...)
	}
}

// readdressed returns a frame with other MACs.
func readdressed(data []byte, source, destination ofproto.MAC) []byte {
	return slices.Concat(destination[:], source[:], data[len(destination)+len(source):])
}

// inquiry returns a request for target that claims no address of the subnet.
func inquiry(mac ofproto.MAC, target netip.Addr) frame.Message {
	if target.Is4() {
		return frame.Question(mac, netip.IPv4Unspecified(), target)
	}
	return frame.Question(mac, location.LinkLocal(mac), target)
}

// reverseARP returns a broadcast that teaches switches where mac is, and hosts nothing.
func reverseARP(mac ofproto.MAC) []byte {
	const reverseRequest = 3
	none := make([]byte, net.IPv4len)
	return frame.Serialize(
		&layers.Ethernet{SrcMAC: mac[:], DstMAC: frame.Broadcast[:], EthernetType: TypeRARP},
		&layers.ARP{
			AddrType: layers.LinkTypeEthernet, Protocol: layers.EthernetTypeIPv4, Operation: reverseRequest,
			SourceHwAddress: mac[:], SourceProtAddress: none, DstHwAddress: mac[:], DstProtAddress: none,
		})
}

func decode(data []byte) gopacket.Packet {
	return gopacket.NewPacket(data, layers.LayerTypeEthernet, gopacket.Lazy)
}

// endpoints returns whom a frame is from and for. They are invalid unless it is IP, ARP or ND.
func endpoints(p *engine.Punt) (sender, target netip.Addr) {
	if p.Kind != frame.Other {
		return p.SenderIP, p.TargetIP
	}
	if network := decode(p.Frame).NetworkLayer(); network != nil {
		sender, _ = netip.AddrFromSlice(network.NetworkFlow().Src().Raw())
		target, _ = netip.AddrFromSlice(network.NetworkFlow().Dst().Raw())
	}
	return sender, target
}

// disguiseRouterMessage returns a router solicitation or advertisement as from
// mac, in its option too. For any other frame it returns nil.
func disguiseRouterMessage(data []byte, mac ofproto.MAC) []byte {
	packet := decode(data)
	ip, isIP := packet.NetworkLayer().(*layers.IPv6)
	icmp, isICMP := packet.Layer(layers.LayerTypeICMPv6).(*layers.ICMPv6)
	if !isIP || !isICMP {
		return nil
	}
	var options layers.ICMPv6Options
	switch body := packet.Layer(icmp.NextLayerType()).(type) {
	case *layers.ICMPv6RouterSolicitation:
		options = body.Options
	case *layers.ICMPv6RouterAdvertisement:
		options = body.Options
	default:
		return nil
	}
	// The options are views of the packet's own copy of the frame.
	for _, option := range options {
		if option.Type == layers.ICMPv6OptSourceAddress {
			copy(option.Data, mac[:])
		}
	}
	_ = icmp.SetNetworkLayerForChecksum(ip) // it fails only for a layer that is not IP
	ethernet := &layers.Ethernet{SrcMAC: mac[:], DstMAC: data[:len(mac)], EthernetType: layers.EthernetTypeIPv6}
	return frame.Serialize(ethernet, ip, icmp, gopacket.Payload(icmp.Payload))
}
