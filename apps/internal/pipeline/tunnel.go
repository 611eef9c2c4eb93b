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

// WhereVTEP is the part of Where that holds a Remote VM's VTEP in a vxlan network.
var WhereVTEP = Declared.Alias("vtep", NextHop.Range(0, IPv4Bits), HoldsVTEP)

// ToVTEP loads NextHop with a remote VTEP.
func ToVTEP(vtep netip.Addr) ofproto.Action {
	return NextHop.Set(Found.Bit(true) | Remote.Bit(true) | uint64(binary.BigEndian.Uint32(vtep.AsSlice())))
}
