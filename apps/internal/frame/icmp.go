package frame

import (
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/ofproto"
)

// HeaderBytes is the length of an untagged Ethernet header.
const HeaderBytes = headerBytes

const (
	// An ICMP error quotes as much of the packet as keeps it within 576 bytes, and an ICMPv6 one within 1280.
	quoteBytesV4 = 548
	quoteBytesV6 = 1232
	fragmentUnit = 8
)

// Fault is why a packet was not delivered: its ICMP and its ICMPv6 error.
type Fault struct {
	v4 layers.ICMPv4TypeCode
	v6 layers.ICMPv6TypeCode
}

func unreachable(v4, v6 uint8) Fault {
	return Fault{
		layers.CreateICMPv4TypeCode(layers.ICMPv4TypeDestinationUnreachable, v4),
		layers.CreateICMPv6TypeCode(layers.ICMPv6TypeDestinationUnreachable, v6),
	}
}

// The faults.
var (
	NoRoute      = unreachable(layers.ICMPv4CodeNet, layers.ICMPv6CodeNoRouteToDst)
	NoHost       = unreachable(layers.ICMPv4CodeHost, layers.ICMPv6CodeAddressUnreachable)
	ClosedPort   = unreachable(layers.ICMPv4CodePort, layers.ICMPv6CodePortUnreachable)
	TimeExceeded = Fault{layers.CreateICMPv4TypeCode(layers.ICMPv4TypeTimeExceeded, 0), layers.CreateICMPv6TypeCode(layers.ICMPv6TypeTimeExceeded, 0)}
	TooBig       = Fault{unreachable(layers.ICMPv4CodeFragmentationNeeded, 0).v4, layers.CreateICMPv6TypeCode(layers.ICMPv6TypePacketTooBig, 0)}
)

// Report is an ICMP error, and who sends it.
type Report struct {
	Fault Fault
	// MTU goes with TooBig.
	MTU int
	MAC ofproto.MAC
	IP  netip.Addr
	TTL uint8
}

func decode(data []byte) gopacket.Packet {
	return gopacket.NewPacket(data, layers.LayerTypeEthernet, gopacket.DecodeOptions{NoCopy: true, Lazy: true})
}

// Addresses returns a frame's source and destination IP. They are zero if it has none.
func Addresses(data []byte) (source, destination netip.Addr) {
	if ip := decode(data).NetworkLayer(); ip != nil {
		return addr(ip.NetworkFlow().Src().Raw()), addr(ip.NetworkFlow().Dst().Raw())
	}
	return source, destination
}

// About returns the report for the sender of a frame. It is nil where none may
// be sent: about another error, or about an IPv4 fragment other than the first.
func (r Report) About(data []byte) []byte {
	packet := decode(data)
	if packet.NetworkLayer() == nil || !r.IP.IsValid() {
		return nil
	}
	back, quote := &layers.Ethernet{SrcMAC: r.MAC[:], DstMAC: data[len(r.MAC):][:len(r.MAC)]}, data[headerBytes:]
	switch ip := packet.NetworkLayer().(type) {
	case *layers.IPv4:
		if ip.FragOffset > 0 || ip.Protocol == layers.IPProtocolICMPv4 && (len(ip.Payload) == 0 || slices.Contains(errorsV4, ip.Payload[0])) {
			return nil
		}
		back.EthernetType = layers.EthernetTypeIPv4
		return Serialize(back,
			&layers.IPv4{Version: 4, TTL: r.TTL, Protocol: layers.IPProtocolICMPv4, SrcIP: r.IP.AsSlice(), DstIP: ip.SrcIP},
			&layers.ICMPv4{TypeCode: r.Fault.v4, Seq: uint16(r.MTU)}, gopacket.Payload(quote[:min(len(quote), quoteBytesV4)]))
	case *layers.IPv6:
		if icmp, ok := packet.Layer(layers.LayerTypeICMPv6).(*layers.ICMPv6); ok && icmp.TypeCode.Type() < layers.ICMPv6TypeEchoRequest {
			return nil
		}
		back.EthernetType = layers.EthernetTypeIPv6
		header := &layers.IPv6{Version: 6, HopLimit: r.TTL, NextHeader: layers.IPProtocolICMPv6, SrcIP: r.IP.AsSlice(), DstIP: ip.SrcIP}
		icmp := &layers.ICMPv6{TypeCode: r.Fault.v6}
		_ = icmp.SetNetworkLayerForChecksum(header) // it fails only for a layer that is not IP
		body := append([]byte{0, 0, byte(r.MTU >> 8), byte(r.MTU)}, quote[:min(len(quote), quoteBytesV6)]...)
		return Serialize(back, header, icmp, gopacket.Payload(body))
	}
	return nil
}

var errorsV4 = []uint8{
	layers.ICMPv4TypeDestinationUnreachable, layers.ICMPv4TypeSourceQuench, layers.ICMPv4TypeRedirect,
	layers.ICMPv4TypeTimeExceeded, layers.ICMPv4TypeParameterProblem,
}

// Fragments splits an IPv4 packet, which may be a fragment itself, into frames
// with at most mtu bytes of IP. It returns nil for a packet that may not be split.
func Fragments(data []byte, mtu int) [][]byte {
	if ip, ok := decode(data).NetworkLayer().(*layers.IPv4); !ok || ip.Flags&layers.IPv4DontFragment != 0 {
		return nil
	}
	return FragmentsRegardless(data, mtu)
}

// FragmentsRegardless is Fragments, but overrides don't-fragment.
func FragmentsRegardless(data []byte, mtu int) (frames [][]byte) {
	ip, ok := decode(data).NetworkLayer().(*layers.IPv4)
	if !ok || mtu < len(ip.Contents)+fragmentUnit {
		return nil
	}
	ip.Flags &^= layers.IPv4DontFragment
	size := (mtu - len(ip.Contents)) / fragmentUnit * fragmentUnit
	lastFlags, left := ip.Flags, len(ip.Payload)
	for part := range slices.Chunk(ip.Payload, size) {
		ip.Flags = lastFlags
		if left -= len(part); left > 0 {
			ip.Flags |= layers.IPv4MoreFragments
		}
		frames = append(frames, slices.Concat(data[:headerBytes], Serialize(ip, gopacket.Payload(part))))
		ip.FragOffset += uint16(size / fragmentUnit)
	}
	return frames
}
