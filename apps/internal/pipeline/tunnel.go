package pipeline

import (
	"encoding/binary"
	"net/netip"

	"github.com/locus-sdn/locus/ofproto"
)

// The tables of vxlan networks.
var (
	// Tunnel sends a frame with its VNI set to the VTEP in WhereVTEP, or if it is Flooded to all.
	Tunnel = Declared.Table(106, "tunnel", "sends a frame to its destination's VTEP, or to all if it is flooded")
	// FromTunnel maps a VNI and one of its member VTEPs to the Network.
	FromTunnel = Declared.Table(134, "from-tunnel", "says which network a VNI and one of its member VTEPs belong to")
	Tunneled   = Declared.Table(135, "tunneled", "takes ARP and ND out of what came from a member VTEP")
	Asked      = Declared.Table(136, "asked", "decides whether this switch answers a request from another VTEP")
	FanOut     = Declared.Table(214, "fan-out", "copies a frame to each other VTEP of its network")
)

// WhereVTEP is the part of Where that holds a Remote VM's VTEP in a vxlan network, if that is IPv4.
var WhereVTEP = Declared.Alias("vtep", NextHop.Range(0, IPv4Bits), HoldsVTEP)

// ToVTEP loads NextHop with a remote VTEP.
func ToVTEP(vtep netip.Addr) ofproto.Action {
	return NextHop.Set(Found.Bit(true) | Remote.Bit(true) | vtepKey(vtep))
}

// vtepKey stands for a VTEP in Where. An IPv6 address does not fit, so it is a hash that has the group bit.
func vtepKey(vtep netip.Addr) uint64 {
	if vtep.Is4() {
		return uint64(binary.BigEndian.Uint32(vtep.AsSlice()))
	}
	return Digest(vtep.As16())>>(64-MACBits) | groupBit
}

// IsToVTEP matches what ToVTEP has loaded.
func IsToVTEP(vtep netip.Addr) ofproto.Match { return When(Remote.On(), Where.Is(vtepKey(vtep))) }

// SourceVTEP returns the field of a tunnel's source, in the IP version of an address.
func SourceVTEP(like netip.Addr) ofproto.Field {
	if like.Is6() {
		return ofproto.TunIPv6Src
	}
	return ofproto.TunSrc
}

// DestinationVTEP is SourceVTEP for the destination.
func DestinationVTEP(like netip.Addr) ofproto.Field {
	if like.Is6() {
		return ofproto.TunIPv6Dst
	}
	return ofproto.TunDst
}

// SentBy matches what came out of a tunnel from a VTEP.
func SentBy(vtep netip.Addr) ofproto.Cond { return SourceVTEP(vtep).IsIP(vtep) }

// TunnelFrom sets a tunnel's source.
func TunnelFrom(vtep netip.Addr) ofproto.Action { return SourceVTEP(vtep).SetIP(vtep) }

// TunnelTo sets a tunnel's destination.
func TunnelTo(vtep netip.Addr) ofproto.Action { return DestinationVTEP(vtep).SetIP(vtep) }

// TunnelOn gives a frame in the table Tunnel its two addresses, on a switch with a VTEP. An IPv6 destination is set by then.
func TunnelOn(own netip.Addr) []ofproto.Action {
	if own.Is6() {
		return []ofproto.Action{TunnelFrom(own)}
	}
	return []ofproto.Action{TunnelFrom(own), WhereVTEP.CopyTo(ofproto.TunDst.All())}
}

// ToSender is ToVTEP for the source of a frame in the table Tunneled, on a switch with a VTEP. An IPv6 one's key is loaded by then.
func ToSender(own netip.Addr) []ofproto.Action {
	if own.Is6() {
		return []ofproto.Action{Found.Set(), Remote.Set()}
	}
	return []ofproto.Action{NextHop.Set(Found.Bit(true) | Remote.Bit(true)), ofproto.TunSrc.All().CopyTo(WhereVTEP)}
}

// ReadVTEP returns one end of a packet's tunnel: end is SourceVTEP or DestinationVTEP.
func ReadVTEP(read func(ofproto.Field) ofproto.Value, end func(like netip.Addr) ofproto.Field) netip.Addr {
	if v := read(end(netip.IPv6Unspecified())); v != (ofproto.Value{}) {
		return netip.AddrFrom16([16]byte(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, v.Hi), v.Lo)))
	}
	return netip.AddrFrom4([4]byte(binary.BigEndian.AppendUint32(nil, uint32(read(end(netip.IPv4Unspecified())).Lo))))
}

// TunnelFields are those that a tunnel carries beside the frame.
func TunnelFields(like netip.Addr) []ofproto.Field {
	return []ofproto.Field{ofproto.TunID, SourceVTEP(like), DestinationVTEP(like)}
}
