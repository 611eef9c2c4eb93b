// Package craft builds the raw frames that tests inject, well-formed and
// otherwise. It imports no other Locus package.
package craft

import (
	"encoding/binary"
	"net"
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

// Peer is one end of a frame.
type Peer struct {
	MAC net.HardwareAddr
	IP  netip.Addr
}

// Well-known destinations.
var (
	Broadcast = Peer{layers.EthernetBroadcast, netip.MustParseAddr("255.255.255.255")}
	AllNodes  = Multicast(netip.IPv6LinkLocalAllNodes())
)

// Experimental is an ethertype that IEEE 802 sets aside, for non-IP frames.
const Experimental layers.EthernetType = 0x88b6

// Flags of a neighbor advertisement.
const (
	Router   = 0x80
	Override = 0x20
)

// Multicast is a group with its MAC.
func Multicast(group netip.Addr) Peer {
	b := group.As16()
	if group.Is4() {
		return Peer{net.HardwareAddr{1, 0, 0x5e, b[13] & 0x7f, b[14], b[15]}, group}
	}
	return Peer{net.HardwareAddr{0x33, 0x33, b[12], b[13], b[14], b[15]}, group}
}

func serialize(stack ...gopacket.SerializableLayer) []byte {
	buffer := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, stack...); err != nil {
		panic(err) // only a mistake in the calling test gets here
	}
	return buffer.Bytes()
}

// Ethernet is a frame with any payload.
func Ethernet(from, to net.HardwareAddr, kind layers.EthernetType, payload string) []byte {
	return serialize(&layers.Ethernet{SrcMAC: from, DstMAC: to, EthernetType: kind}, gopacket.Payload(payload))
}

type transport interface {
	gopacket.SerializableLayer
	SetNetworkLayerForChecksum(gopacket.NetworkLayer) error
}

func packet(from, to Peer, protocol layers.IPProtocol, header transport, body gopacket.SerializableLayer) []byte {
	const hops = 255 // neighbor discovery accepts no other
	ethernet := &layers.Ethernet{SrcMAC: from.MAC, DstMAC: to.MAC, EthernetType: layers.EthernetTypeIPv6}
	var ip interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	} = &layers.IPv6{Version: 6, HopLimit: hops, NextHeader: protocol, SrcIP: from.IP.AsSlice(), DstIP: to.IP.AsSlice()}
	if to.IP.Is4() {
		ethernet.EthernetType = layers.EthernetTypeIPv4
		ip = &layers.IPv4{Version: 4, TTL: hops, Protocol: protocol, SrcIP: from.IP.AsSlice(), DstIP: to.IP.AsSlice()}
	}
	if err := header.SetNetworkLayerForChecksum(ip); err != nil {
		panic(err)
	}
	return serialize(ethernet, ip, header, body)
}

// UDP is a datagram, IPv4 or IPv6 as the destination is.
func UDP(from, to Peer, fromPort, toPort int, payload string) []byte {
	header := &layers.UDP{SrcPort: layers.UDPPort(fromPort), DstPort: layers.UDPPort(toPort)}
	return packet(from, to, layers.IPProtocolUDP, header, gopacket.Payload(payload))
}

// TCP is a segment of an open connection.
func TCP(from, to Peer, fromPort, toPort int, payload string) []byte {
	header := &layers.TCP{SrcPort: layers.TCPPort(fromPort), DstPort: layers.TCPPort(toPort), ACK: true}
	return packet(from, to, layers.IPProtocolTCP, header, gopacket.Payload(payload))
}

// Datagram is UDP to the discard port.
func Datagram(from, to Peer, payload string) []byte {
	const discard = 9
	return UDP(from, to, discard, discard, payload)
}

// ARP is a frame from src to dst whose body names sender and target.
func ARP(src, dst net.HardwareAddr, operation uint16, sender, target Peer) []byte {
	if target.MAC == nil {
		target.MAC = make(net.HardwareAddr, len(src))
	}
	return serialize(&layers.Ethernet{SrcMAC: src, DstMAC: dst, EthernetType: layers.EthernetTypeARP}, &layers.ARP{
		AddrType: layers.LinkTypeEthernet, Protocol: layers.EthernetTypeIPv4, Operation: operation,
		SourceHwAddress: sender.MAC, SourceProtAddress: sender.IP.AsSlice(),
		DstHwAddress: target.MAC, DstProtAddress: target.IP.AsSlice(),
	})
}

func icmp6(from, to Peer, kind uint8, body gopacket.SerializableLayer) []byte {
	return packet(from, to, layers.IPProtocolICMPv6, &layers.ICMPv6{TypeCode: layers.CreateICMPv6TypeCode(kind, 0)}, body)
}

// Ask is an ARP request or a neighbor solicitation for target: to its MAC if it
// has one, and otherwise to all. From an unspecified IP it is a duplicate check.
func Ask(from, target Peer) []byte {
	to := target
	if target.IP.Is4() {
		if to.MAC == nil {
			to = Broadcast
		}
		return ARP(from.MAC, to.MAC, layers.ARPRequest, from, Peer{IP: target.IP})
	}
	if to.MAC == nil {
		b := target.IP.As16()
		to = Multicast(netip.AddrFrom16([16]byte{0xff, 2, 11: 1, 0xff, b[13], b[14], b[15]}))
	}
	body := &layers.ICMPv6NeighborSolicitation{TargetAddress: target.IP.AsSlice()}
	if !from.IP.IsUnspecified() {
		body.Options = layers.ICMPv6Options{{Type: layers.ICMPv6OptSourceAddress, Data: from.MAC}}
	}
	return icmp6(from, to, layers.ICMPv6TypeNeighborSolicitation, body)
}

// Claim is an ARP reply or a neighbor advertisement which says that claim.IP is at claim.MAC.
func Claim(from, to, claim Peer) []byte {
	if claim.IP.Is4() {
		return ARP(from.MAC, to.MAC, layers.ARPReply, claim, to)
	}
	return icmp6(from, to, layers.ICMPv6TypeNeighborAdvertisement, &layers.ICMPv6NeighborAdvertisement{
		Flags: Override, TargetAddress: claim.IP.AsSlice(),
		Options: layers.ICMPv6Options{{Type: layers.ICMPv6OptTargetAddress, Data: claim.MAC}},
	})
}

// Announce is a gratuitous ARP request or an unsolicited neighbor advertisement.
func Announce(from Peer) []byte {
	if from.IP.Is4() {
		return Ask(from, Peer{IP: from.IP})
	}
	return Claim(from, AllNodes, from)
}

// RouterAdvertisement goes to all nodes. Its lifetime is zero, so no host acts on it.
func RouterAdvertisement(from Peer) []byte {
	return icmp6(from, AllNodes, layers.ICMPv6TypeRouterAdvertisement, &layers.ICMPv6RouterAdvertisement{})
}

// Tag returns the frame with an outer 802.1Q tag.
func Tag(frame []byte, vlan int) []byte {
	const addresses = 12
	tag := binary.BigEndian.AppendUint32(nil, uint32(layers.EthernetTypeDot1Q)<<16|uint32(vlan))
	return slices.Concat(frame[:addresses], tag, frame[addresses:])
}

// From returns the frame with another outer source.
func From(frame []byte, src net.HardwareAddr) []byte {
	return slices.Concat(frame[:len(src)], src, frame[2*len(src):])
}

// Mark returns the frame with text after its end, where it is padding to every
// protocol. That makes frames recognizable that have no payload.
func Mark(frame []byte, text string) []byte {
	return slices.Concat(frame, []byte(text))
}
