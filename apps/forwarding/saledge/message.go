package saledge

import (
	"net/netip"

	"github.com/locus-sdn/locus/apps/internal/frame"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/ofproto"
)

// All that first hops send each other has the group bit in its source, which port security admits from no VM.
// A message has one of Locus's own MACs there. Any other such frame is a VM's, which waits for an answer.
const (
	groupBit      = 40
	messageSource = location.OwnMACs | 1<<groupBit
	flagBits      = 16
	// The bits of the source that follow the flags.
	waitsBit, noticeBit, innerBit = 16, 17, 18

	// These are the ARP operations that RFC 5494 keeps for experiments.
	opRequest, opAnswer = 24, 25
)

var (
	sourceGroup      = ofproto.EthSrc.Range(groupBit, 1)
	destinationGroup = ofproto.EthDst.Range(groupBit, 1)
	sourceBlock      = ofproto.EthSrc.Range(location.OwnMACBits, MACBits-location.OwnMACBits)

	isMarked  = sourceGroup.Is(1)
	isMessage = sourceBlock.Is(messageSource >> location.OwnMACBits)
	// waits says that a VM waits for a reply, and isNotice that no one has asked.
	waits    = ofproto.EthSrc.Range(waitsBit, 1)
	isNotice = ofproto.EthSrc.Range(noticeBit, 1)
	// isInner says that the location is a rack's within a district.
	isInner = ofproto.EthSrc.Range(innerBit, 1)

	messageFlags = ofproto.EthSrc.Range(0, flagBits)
	targetFlags  = Target.Range(MACBits, flagBits)

	noIP        = netip.IPv4Unspecified()
	loadNoIP    = loadIP(noIP)
	anyIPv4     = AddressIn(netip.PrefixFrom(noIP, 0))
	toAll       = ofproto.EthDst.SetMAC(frame.Broadcast)
	solicitedBy = netip.MustParseAddr("ff02::1:ff00:0")
)

func loadIP(ip netip.Addr) ofproto.Action {
	return ofproto.SetField{Field: Address.Field, Value: AddressIs(ip).Value}
}

// carrier is the packet that holds a message: ARP, or for IPv6 a neighbor solicitation.
type carrier struct {
	// is matches such a packet, and request a VM's own.
	is, request ofproto.Match
	// ip, mac and place describe a VM of the first hop that sends it. otherIP is that of the VM at the other end.
	ip, otherIP ofproto.Field
	mac, place  ofproto.Range
	// address is the part of the Address register that its IPs fill.
	address ofproto.Range
	// asRequest and asAnswer set what is left.
	asRequest, asAnswer []ofproto.Action
	unspecified         netip.Addr
}

var (
	arp = carrier{
		is: When(IsARP), request: When(IsARP, ofproto.ARPOp.Is(ARPRequest)),
		ip: ofproto.ARPSPA, otherIP: ofproto.ARPTPA, mac: ofproto.ARPSHA.All(), place: ofproto.ARPTHA.All(), address: AddressV4,
		asRequest: []ofproto.Action{ofproto.ARPOp.Set(opRequest)}, asAnswer: []ofproto.Action{ofproto.ARPOp.Set(opAnswer)},
		unspecified: noIP,
	}
	nd = carrier{
		is: IsND(NeighborSolicitation), request: IsND(NeighborSolicitation),
		ip: ofproto.IPv6Src, otherIP: ofproto.NDTarget, mac: ofproto.IPv6Dst.Range(MACBits, MACBits), place: ofproto.IPv6Dst.Range(0, MACBits), address: Address,
		asRequest:   []ofproto.Action{ofproto.IPv6Dst.SetIP(netip.IPv6Unspecified())},
		unspecified: netip.IPv6Unspecified(),
	}
	carriers = []carrier{arp, nd}
)

// write describes the Target in the message, but for its IP.
func (c carrier) write() []ofproto.Action {
	return []ofproto.Action{TargetMAC.CopyTo(c.mac), TargetDelegate.CopyTo(c.place), targetFlags.CopyTo(messageFlags)}
}

// read loads the Target and the Address with the VM that the message describes.
func (c carrier) read() []ofproto.Action {
	return Do(LoadAddress(c.ip), c.mac.CopyTo(TargetMAC), c.place.CopyTo(TargetDelegate), messageFlags.CopyTo(targetFlags))
}

// blank returns a message with no addresses, of a length that Prepend takes.
func (c carrier) blank(kind uint64) []byte {
	const arpBytes = 42
	m := frame.Question(location.ServerMAC, netip.IPv6Loopback(), c.unspecified)
	if c.unspecified.Is4() {
		m.SenderIP = noIP
	}
	data, source := m.Bytes(), ofproto.MACFrom(messageSource|kind)
	copy(data, frame.Broadcast[:])
	copy(data[len(source):], source[:])
	if c.unspecified.Is4() {
		return data[:arpBytes]
	}
	return data
}
