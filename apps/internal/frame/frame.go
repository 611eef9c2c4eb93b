// Package frame reads and writes the ARP and neighbor discovery messages that
// the controller handles itself. It gives both IP versions one shape.
//
// It may import ofproto, for the MAC type.
package frame

import (
	"encoding/binary"
	"net"
	"net/netip"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/ofproto"
)

// Broadcast is the Ethernet broadcast address.
var Broadcast = ofproto.MAC{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}

// Kind is what a Message is.
type Kind int

// The kinds of message.
const (
	Other   Kind = iota // not a message, or a damaged one
	Request             // an ARP request or a neighbor solicitation
	Reply               // an ARP reply or a neighbor advertisement
	RARP                // a reverse ARP request, as a migrated VM sends
)

const (
	headerBytes = 14
	typeRARP    = 0x8035
	ndHopLimit  = 255

	flagRouter    = 0x80
	flagSolicited = 0x40
	flagOverride  = 0x20
)

// Message is an untagged frame, and its body if it is ARP or ND.
type Message struct {
	Kind                Kind
	Source, Destination ofproto.MAC
	// SenderMAC and SenderIP are the binding that the message claims. In an
	// advertisement that is its target. A probe's SenderIP is unspecified.
	SenderMAC ofproto.MAC
	SenderIP  netip.Addr
	// TargetIP is what a request asks for, and whom a reply is for.
	TargetIP netip.Addr
	// Router is an advertisement's router flag.
	Router bool
}

// Announces reports whether the message states its sender's binding unasked.
func (m Message) Announces() bool {
	return m.Kind == Request && m.SenderIP == m.TargetIP || m.Kind == Reply && m.Destination.IsMulticast()
}

// Parse reads a frame. What it cannot read is left zero.
func Parse(data []byte) (m Message) {
	if len(data) < headerBytes {
		return m
	}
	m.Destination, m.Source = ofproto.MAC(data), ofproto.MAC(data[6:])
	switch layers.EthernetType(binary.BigEndian.Uint16(data[12:])) {
	case typeRARP:
		m.Kind, m.SenderMAC = RARP, m.Source
	case layers.EthernetTypeARP:
		m.parseARP(gopacket.NewPacket(data[headerBytes:], layers.LayerTypeARP, gopacket.NoCopy))
	case layers.EthernetTypeIPv6:
		m.parseND(gopacket.NewPacket(data[headerBytes:], layers.LayerTypeIPv6, gopacket.NoCopy))
	}
	return m
}

func addr(ip []byte) netip.Addr {
	a, _ := netip.AddrFromSlice(ip)
	return a
}

func (m *Message) parseARP(packet gopacket.Packet) {
	arp, ok := packet.Layer(layers.LayerTypeARP).(*layers.ARP)
	if !ok || len(arp.SourceHwAddress) != len(m.SenderMAC) || len(arp.SourceProtAddress) != net.IPv4len {
		return
	}
	switch arp.Operation {
	case layers.ARPRequest:
		m.Kind = Request
	case layers.ARPReply:
		m.Kind = Reply
	default:
		return
	}
	m.SenderMAC, m.SenderIP, m.TargetIP = ofproto.MAC(arp.SourceHwAddress), addr(arp.SourceProtAddress), addr(arp.DstProtAddress)
}

func (m *Message) parseND(packet gopacket.Packet) {
	ip, ok := packet.NetworkLayer().(*layers.IPv6)
	if !ok || ip.HopLimit != ndHopLimit || packet.ErrorLayer() != nil {
		return
	}
	if ns, ok := packet.Layer(layers.LayerTypeICMPv6NeighborSolicitation).(*layers.ICMPv6NeighborSolicitation); ok {
		m.Kind, m.SenderIP, m.TargetIP = Request, addr(ip.SrcIP), addr(ns.TargetAddress)
		m.SenderMAC = m.linkAddress(ns.Options, layers.ICMPv6OptSourceAddress)
	} else if na, ok := packet.Layer(layers.LayerTypeICMPv6NeighborAdvertisement).(*layers.ICMPv6NeighborAdvertisement); ok {
		m.Kind, m.SenderIP, m.TargetIP, m.Router = Reply, addr(na.TargetAddress), addr(ip.DstIP), na.Router()
		m.SenderMAC = m.linkAddress(na.Options, layers.ICMPv6OptTargetAddress)
	}
}

func (m *Message) linkAddress(options layers.ICMPv6Options, kind layers.ICMPv6Opt) ofproto.MAC {
	for _, option := range options {
		if option.Type == kind && len(option.Data) == len(m.Source) {
			return ofproto.MAC(option.Data)
		}
	}
	return m.Source
}

// Announcement returns a gratuitous ARP or an unsolicited neighbor advertisement.
func Announcement(mac ofproto.MAC, ip netip.Addr, router bool) Message {
	m := Message{Kind: Request, Source: mac, Destination: Broadcast, SenderMAC: mac, SenderIP: ip, TargetIP: ip, Router: router}
	if ip.Is6() {
		m.Kind, m.TargetIP = Reply, netip.IPv6LinkLocalAllNodes()
		m.Destination = GroupMAC(m.TargetIP)
	}
	return m
}

// Question returns a request for target to all who may have it. Set Destination to ask one host.
func Question(mac ofproto.MAC, ip, target netip.Addr) Message {
	m := Message{Kind: Request, Source: mac, Destination: Broadcast, SenderMAC: mac, SenderIP: ip, TargetIP: target}
	if target.Is6() {
		m.Destination = GroupMAC(solicitedNode(target))
	}
	return m
}

// Answer returns the reply to a request, which says that its target is at mac.
func (m Message) Answer(mac ofproto.MAC, router bool) Message {
	if m.SenderIP == netip.IPv6Unspecified() {
		return Announcement(mac, m.TargetIP, router)
	}
	return Message{Kind: Reply, Source: mac, Destination: m.SenderMAC, SenderMAC: mac, SenderIP: m.TargetIP, TargetIP: m.SenderIP, Router: router}
}

func solicitedNode(ip netip.Addr) netip.Addr {
	b := ip.As16()
	return netip.AddrFrom16([16]byte{0xff, 0x02, 11: 0x01, 0xff, b[13], b[14], b[15]})
}

// GroupMAC returns the Ethernet address of a multicast group.
func GroupMAC(ip netip.Addr) ofproto.MAC {
	b := ip.As16()
	if ip.Is4() {
		return ofproto.MAC{0x01, 0x00, 0x5e, b[13] & 0x7f, b[14], b[15]}
	}
	return ofproto.MAC{0x33, 0x33, b[12], b[13], b[14], b[15]}
}

// Bytes returns the frame of a Request or a Reply.
func (m Message) Bytes() []byte {
	ethernet := &layers.Ethernet{SrcMAC: m.Source[:], DstMAC: m.Destination[:], EthernetType: layers.EthernetTypeARP}
	if m.TargetIP.Is4() {
		return Serialize(ethernet, m.arp())
	}
	ethernet.EthernetType = layers.EthernetTypeIPv6
	ip := &layers.IPv6{Version: 6, NextHeader: layers.IPProtocolICMPv6, HopLimit: ndHopLimit, SrcIP: m.SenderIP.AsSlice(), DstIP: m.TargetIP.AsSlice()}
	icmp := &layers.ICMPv6{}
	_ = icmp.SetNetworkLayerForChecksum(ip) // it fails only for a layer that is not IP
	if m.Kind == Request {
		icmp.TypeCode = layers.CreateICMPv6TypeCode(layers.ICMPv6TypeNeighborSolicitation, 0)
		ns := &layers.ICMPv6NeighborSolicitation{TargetAddress: m.TargetIP.AsSlice()}
		if !m.SenderIP.IsUnspecified() {
			ns.Options = layers.ICMPv6Options{{Type: layers.ICMPv6OptSourceAddress, Data: m.SenderMAC[:]}}
		}
		if m.Destination.IsMulticast() {
			ip.DstIP = solicitedNode(m.TargetIP).AsSlice()
		}
		return Serialize(ethernet, ip, icmp, ns)
	}
	icmp.TypeCode = layers.CreateICMPv6TypeCode(layers.ICMPv6TypeNeighborAdvertisement, 0)
	na := &layers.ICMPv6NeighborAdvertisement{
		Flags: flagOverride, TargetAddress: m.SenderIP.AsSlice(),
		Options: layers.ICMPv6Options{{Type: layers.ICMPv6OptTargetAddress, Data: m.SenderMAC[:]}},
	}
	if m.Router {
		na.Flags |= flagRouter
	}
	if !m.TargetIP.IsMulticast() {
		na.Flags |= flagSolicited
	}
	return Serialize(ethernet, ip, icmp, na)
}

func (m Message) arp() *layers.ARP {
	var targetMAC ofproto.MAC
	arp := &layers.ARP{
		AddrType: layers.LinkTypeEthernet, Protocol: layers.EthernetTypeIPv4, Operation: layers.ARPRequest,
		SourceHwAddress: m.SenderMAC[:], SourceProtAddress: m.SenderIP.AsSlice(),
		DstHwAddress: targetMAC[:], DstProtAddress: m.TargetIP.AsSlice(),
	}
	if m.Kind == Reply {
		arp.Operation, arp.DstHwAddress = layers.ARPReply, m.Destination[:]
	}
	return arp
}

// Serialize joins layers into a frame, with lengths and checksums filled in.
// It returns nil if their addresses do not fit together.
func Serialize(parts ...gopacket.SerializableLayer) []byte {
	buffer := gopacket.NewSerializeBuffer()
	if gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, parts...) != nil {
		return nil
	}
	return buffer.Bytes()
}
