package learning

import (
	"net/netip"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/apps/internal/frame"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/ofproto"
)

// evidence is how much a frame says of its sender.
type evidence int

const (
	// none is a frame that no host would send, or that any interface sends when it comes up.
	none evidence = iota
	// wantsRouter is a router solicitation: noise too, unless a router could answer it.
	wantsRouter
	// source is an ordinary frame. Its source IP may be one that the sender routes for.
	source
	// claim is ARP or ND.
	claim
	// granted is a lease.
	granted
)

// sighting is a host as one frame shows it.
type sighting struct {
	evidence evidence
	mac, to  ofproto.MAC
	// ip is not valid if the frame shows no address that needs an entry.
	ip netip.Addr
}

// IEEE 802.1 keeps the 16 addresses from here for protocols between the two ends of a link.
const (
	linkProtocols    = 0x0180c2000000
	linkProtocolBits = 4
)

func decode(data []byte) gopacket.Packet {
	return gopacket.NewPacket(data, layers.LayerTypeEthernet, gopacket.DecodeOptions{Lazy: true, NoCopy: true})
}

// addresses returns the source and destination of an IP packet.
func addresses(packet gopacket.Packet) (from, to netip.Addr) {
	if ip := packet.NetworkLayer(); ip != nil {
		from, _ = netip.AddrFromSlice(ip.NetworkFlow().Src().Raw())
		to, _ = netip.AddrFromSlice(ip.NetworkFlow().Dst().Raw())
	}
	return from, to
}

// needsEntry is false for an IPv6 link-local address, which works without one.
func needsEntry(ip netip.Addr) bool {
	return location.IsHostIP(ip) && !ip.Is4In6() && !location.LinkLocalPrefix.Contains(ip)
}

func sight(data []byte) sighting {
	m, packet := frame.Parse(data), decode(data)
	ethernet, ok := packet.LinkLayer().(*layers.Ethernet)
	if !ok || m.Source.IsZero() || m.Source.IsMulticast() || m.Destination.Uint64()>>linkProtocolBits == linkProtocols>>linkProtocolBits {
		return sighting{}
	}
	switch ethernet.EthernetType {
	case pipeline.TypeNSH, pipeline.TypeMPLS, pipeline.TypeMPLSMulticast, pipeline.TypePBB, pipeline.TypeVLAN, pipeline.TypeQinQ:
		return sighting{}
	}
	seen := sighting{evidence: claim, mac: m.Source, to: m.Destination, ip: m.SenderIP}
	switch {
	case m.Kind == frame.Other:
		seen.evidence = unprompted(packet)
		seen.ip, _ = addresses(packet)
	case m.SenderMAC != m.Source, m.SenderIP.IsUnspecified() && location.LinkLocalPrefix.Contains(m.TargetIP):
		return sighting{}
	}
	if !needsEntry(seen.ip) {
		seen.ip = netip.Addr{}
	}
	return seen
}

// unprompted tells traffic from what a kernel says by itself on every interface, the switch's side of a veth included.
func unprompted(packet gopacket.Packet) evidence {
	if icmp, ok := packet.Layer(layers.LayerTypeICMPv6).(*layers.ICMPv6); ok {
		switch icmp.TypeCode.Type() {
		case pipeline.RouterSolicitation:
			return wantsRouter
		case layers.ICMPv6TypeMLDv1MulticastListenerDoneMessage, pipeline.MLDReport, pipeline.MLDv2Report:
			return none
		}
	}
	return source
}

// leased returns the client and the address of a DHCP acknowledgement.
func leased(data []byte) sighting {
	dhcp, ok := decode(data).Layer(layers.LayerTypeDHCPv4).(*layers.DHCPv4)
	if !ok || dhcp.Operation != layers.DHCPOpReply || len(dhcp.ClientHWAddr) != len(ofproto.MAC{}) {
		return sighting{}
	}
	ip, _ := netip.AddrFromSlice(dhcp.YourClientIP)
	for _, option := range dhcp.Options {
		if option.Type == layers.DHCPOptMessageType && len(option.Data) == 1 &&
			layers.DHCPMsgType(option.Data[0]) == layers.DHCPMsgTypeAck && needsEntry(ip) {
			return sighting{evidence: granted, mac: ofproto.MAC(dhcp.ClientHWAddr), ip: ip}
		}
	}
	return sighting{}
}
