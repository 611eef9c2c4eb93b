package gateway

import (
	"net/netip"

	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/ofproto"
)

// version is what differs between IPv4 and IPv6.
type version struct {
	is                  ofproto.Cond
	source, destination ofproto.Field
	// address is the part of the Address that holds one.
	address ofproto.Range
	// any holds the place of an address in a ready-made message.
	any netip.Addr

	// request matches an ARP request or a neighbor solicitation, and aim makes it one for the Address.
	request                 ofproto.Match
	target, asker, askerMAC ofproto.Field
	aim                     []ofproto.Action
	// reply matches an ARP reply or a neighbor advertisement.
	reply               ofproto.Match
	claimed, claimedMAC ofproto.Field
	// echo matches an echo request, and echoed turns it into a reply.
	echo   ofproto.Match
	echoed ofproto.Action
}

const (
	echoRequest4, echoReply4 = 8, 0
	echoRequest6, echoReply6 = 128, 129
	// solicitedBits of a target's address are part of a solicitation's destination.
	solicitedBits = 24
)

var (
	ipv4 = version{
		is: IsIPv4, source: ofproto.IPv4Src, destination: ofproto.IPv4Dst, address: AddressV4, any: netip.MustParseAddr("169.254.0.1"),
		request: When(IsARP, ofproto.ARPOp.Is(ARPRequest)), target: ofproto.ARPTPA, asker: ofproto.ARPSPA, askerMAC: ofproto.ARPSHA,
		aim:   []ofproto.Action{AddressV4.CopyTo(ofproto.ARPTPA.All())},
		reply: When(IsARP, ofproto.ARPOp.Is(ARPReply)), claimed: ofproto.ARPSPA, claimedMAC: ofproto.ARPSHA,
		echo: When(IsIPv4, ofproto.IPProto.Is(ProtoICMP), ofproto.ICMPType.Is(echoRequest4)), echoed: ofproto.ICMPType.Set(echoReply4),
	}
	ipv6 = version{
		is: IsIPv6, source: ofproto.IPv6Src, destination: ofproto.IPv6Dst, address: Address, any: netip.MustParseAddr("fe80::1"),
		request: IsND(NeighborSolicitation), target: ofproto.NDTarget, asker: ofproto.IPv6Src, askerMAC: ofproto.NDSLL,
		aim: []ofproto.Action{
			Address.CopyTo(ofproto.NDTarget.All()),
			Address.Field.Range(0, solicitedBits).CopyTo(ofproto.IPv6Dst.Range(0, solicitedBits)),
			Address.Field.Range(0, solicitedBits).CopyTo(ofproto.EthDst.Range(0, solicitedBits)),
		},
		reply: IsND(NeighborAdvertisement), claimed: ofproto.NDTarget, claimedMAC: ofproto.NDTLL,
		echo: IsICMPv6(echoRequest6), echoed: ofproto.ICMPv6Type.Set(echoReply6),
	}
	versions = []version{ipv4, ipv6}
)

func versionOf(ip netip.Addr) version {
	if ip.Is4() {
		return ipv4
	}
	return ipv6
}
