package trace

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/apps/internal/frame"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/ofproto"
)

const (
	hopLimit   = 64
	sourcePort = 49152
	macsBytes  = 12
	// Each of a VLAN tag, an MPLS label and an I-TAG is this long.
	tagBytes = 4
	nshBytes = 24
)

type ipLayer interface {
	gopacket.NetworkLayer
	gopacket.SerializableLayer
}

func ipHeaders(source, destination ofproto.MAC, from, to netip.Addr, protocol layers.IPProtocol) (*layers.Ethernet, ipLayer) {
	ethernet := &layers.Ethernet{SrcMAC: source[:], DstMAC: destination[:], EthernetType: layers.EthernetTypeIPv4}
	if to.Is4() {
		return ethernet, &layers.IPv4{Version: 4, Flags: layers.IPv4DontFragment, TTL: hopLimit, Protocol: protocol, SrcIP: from.AsSlice(), DstIP: to.AsSlice()}
	}
	ethernet.EthernetType = layers.EthernetTypeIPv6
	return ethernet, &layers.IPv6{Version: 6, HopLimit: hopLimit, NextHeader: protocol, SrcIP: from.AsSlice(), DstIP: to.AsSlice()}
}

func echoRequest(source, destination ofproto.MAC, from, to netip.Addr, data []byte) []byte {
	if to.Is4() {
		ethernet, ip := ipHeaders(source, destination, from, to, layers.IPProtocolICMPv4)
		return frame.Serialize(ethernet, ip, &layers.ICMPv4{TypeCode: layers.CreateICMPv4TypeCode(layers.ICMPv4TypeEchoRequest, 0)}, gopacket.Payload(data))
	}
	ethernet, ip := ipHeaders(source, destination, from, to, layers.IPProtocolICMPv6)
	icmp := &layers.ICMPv6{TypeCode: layers.CreateICMPv6TypeCode(layers.ICMPv6TypeEchoRequest, 0)}
	_ = icmp.SetNetworkLayerForChecksum(ip) // it fails only for a layer that is not IP
	return frame.Serialize(ethernet, ip, icmp, &layers.ICMPv6Echo{}, gopacket.Payload(data))
}

func syn(source, destination ofproto.MAC, from, to netip.Addr, port uint16, data []byte) []byte {
	ethernet, ip := ipHeaders(source, destination, from, to, layers.IPProtocolTCP)
	tcp := &layers.TCP{SrcPort: sourcePort, DstPort: layers.TCPPort(port), SYN: true}
	_ = tcp.SetNetworkLayerForChecksum(ip) // as above
	return frame.Serialize(ethernet, ip, tcp, gopacket.Payload(data))
}

func withTag(data []byte, vlan uint16) []byte {
	if vlan == 0 {
		return data
	}
	return slices.Concat(data[:macsBytes], binary.BigEndian.AppendUint32(nil, pipeline.TypeVLAN<<16|uint32(vlan)), data[macsBytes:])
}

func withoutTag(data []byte) (untagged []byte, vlan uint16) {
	if len(data) < macsBytes+tagBytes || binary.BigEndian.Uint16(data[macsBytes:]) != pipeline.TypeVLAN {
		return data, 0
	}
	return slices.Concat(data[:macsBytes], data[macsBytes+tagBytes:]), binary.BigEndian.Uint16(data[macsBytes+2:]) & 0xfff
}

// Headers describes a frame's headers, outermost first, by the fields that switches act on.
func Headers(data []byte) string {
	if len(data) < macsBytes+2 {
		return "cut short"
	}
	parts := []string{fmt.Sprintf("eth %s > %s", ofproto.MAC(data[6:]), ofproto.MAC(data))}
	if untagged, vlan := withoutTag(data); vlan != 0 {
		data, parts = untagged, append(parts, fmt.Sprint("vlan ", vlan))
	}
	kind, rest := binary.BigEndian.Uint16(data[macsBytes:]), data[macsBytes+2:]
	switch {
	case kind == pipeline.TypeNSH && len(rest) > nshBytes:
		parts = append(parts, fmt.Sprint("nsh spi ", binary.BigEndian.Uint32(rest[tagBytes:])>>8), Headers(rest[nshBytes:]))
	case kind == pipeline.TypeMPLS && len(rest) > tagBytes:
		parts = append(parts, fmt.Sprint("mpls ", binary.BigEndian.Uint32(rest)>>12), Headers(rest[tagBytes:]))
	case kind == pipeline.TypePBB && len(rest) > tagBytes:
		parts = append(parts, fmt.Sprintf("802.1ah i-sid %#x", binary.BigEndian.Uint32(rest)&0xffffff), Headers(rest[tagBytes:]))
	default:
		parts = append(parts, payload(data, kind))
	}
	return strings.Join(parts, " | ")
}

func payload(data []byte, kind uint16) string {
	switch m := frame.Parse(data); m.Kind {
	case frame.Request:
		return fmt.Sprintf("who has %s, tell %s", m.TargetIP, m.SenderIP)
	case frame.Reply:
		return fmt.Sprintf("%s is at %s", m.SenderIP, m.SenderMAC)
	}
	packet := gopacket.NewPacket(data, layers.LayerTypeEthernet, gopacket.NoCopy)
	ip := packet.NetworkLayer()
	if ip == nil {
		return fmt.Sprintf("type %#04x", kind)
	}
	text := fmt.Sprintf("ip %s > %s", ip.NetworkFlow().Src(), ip.NetworkFlow().Dst())
	if tcp, ok := packet.TransportLayer().(*layers.TCP); ok {
		return fmt.Sprintf("%s | tcp port %d", text, tcp.DstPort)
	}
	return text
}
