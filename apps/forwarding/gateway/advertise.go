package gateway

import (
	"net/netip"

	"github.com/locus-sdn/locus/apps/internal/frame"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// A first hop makes a message by putting a ready-made one in front of the frame, and filling in its addresses.
var (
	advertise = declared.Table(143, "gateway-advertise", "puts a neighbor advertisement in front of a solicitation for a gateway")
	unpack    = declared.Table(144, "gateway-unpack", "makes the message in front of a frame its start")
	fill      = declared.Table(145, "gateway-fill", "writes the addresses into that message")
)

// inFront puts a message in front of the frame, and goes on to fill.
func inFront(out *controller.Output, message []byte) []ofproto.Action {
	return InGroups(out, Do(Prepend(message), unpack.Call())...)
}

func push(fields ...ofproto.Field) (actions []ofproto.Action) {
	for _, field := range fields {
		actions = append(actions, ofproto.Push{Src: field.All()})
	}
	return actions
}

func pop(field ofproto.Field) ofproto.Action { return ofproto.Pop{Dst: field.All()} }

func unpacking(out *controller.Output) {
	out.Add(unpack.Flow(controller.Normal, When(IsScrap), InGroups(out, Do(Strip, fill.Call())...)...))
}

// advertisements answers a solicitation for the Address with the TargetMAC, on a datapath that cannot
// change one into an advertisement. The solicitation stays behind it, where the receiver takes it for padding.
func advertisements(out *controller.Output) {
	placeholder := ofproto.MAC{2}
	answer := func(asker netip.Addr) []ofproto.Action {
		return inFront(out, frame.Question(placeholder, asker, ipv6.any).Answer(placeholder, true).Bytes())
	}
	claim := []ofproto.Action{
		TargetMAC.CopyTo(ofproto.EthSrc.All()), Address.CopyTo(ofproto.IPv6Src.All()),
		Address.CopyTo(ofproto.NDTarget.All()), TargetMAC.CopyTo(ofproto.NDTLL.All()), Back.Call(),
	}
	advertisement := IsND(NeighborAdvertisement)
	out.Add(
		advertise.Flow(controller.High, And(ipv6.request, ofproto.IPv6Src.IsIP(netip.IPv6Unspecified())), answer(netip.IPv6Unspecified())...),
		advertise.Flow(controller.Normal, ipv6.request, Do(push(ofproto.IPv6Src, ofproto.EthSrc), answer(ipv6.any)...)...),
		fill.Flow(controller.High, And(advertisement, IsMulticast), claim...),
		fill.Flow(controller.Normal, advertisement, Do([]ofproto.Action{pop(ofproto.EthDst), pop(ofproto.IPv6Dst)}, claim...)...),
	)
}
