package pipeline

import (
	"net/netip"

	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// The flags of a neighbor advertisement, and the type of its option (RFC 4861).
const (
	flagRouter    = 1 << 31
	flagSolicited = 1 << 30
	flagOverride  = 1 << 29
	targetOption  = 2
	allNodesMAC   = 0x333300000001
)

// NDResponderTrial tells whether a datapath has the NDResponder feature.
var NDResponderTrial = controller.Trial{
	Feature: NDResponder, Flow: Reply.Flow(controller.Top, IsND(NeighborSolicitation), ofproto.NDReserved.Set(flagOverride)),
}

// AddReplies fills the tables that answer a request for the Address with the Target, up to Back.
func AddReplies(out *controller.Output, ndResponder bool) {
	out.Add(
		Reply.Flow(controller.Normal, When(IsARP, ofproto.ARPOp.Is(ARPRequest)),
			copyField(ofproto.EthSrc, ofproto.EthDst), TargetMAC.CopyTo(ofproto.EthSrc.All()), ofproto.ARPOp.Set(ARPReply),
			copyField(ofproto.ARPSHA, ofproto.ARPTHA), TargetMAC.CopyTo(ofproto.ARPSHA.All()),
			copyField(ofproto.ARPSPA, ofproto.ARPTPA), AddressV4.CopyTo(ofproto.ARPSPA.All()), Back.Goto()),
	)
	if ndResponder {
		advertise(out)
	}
}

func copyField(from, to ofproto.Field) ofproto.Action { return from.All().CopyTo(to.All()) }

// advertise turns a solicitation into its advertisement. The target's MAC goes
// where the asker's was, so a solicitation with no such option is answered without one.
func advertise(out *controller.Output) {
	toAsker := []ofproto.Action{copyField(ofproto.EthSrc, ofproto.EthDst), copyField(ofproto.IPv6Src, ofproto.IPv6Dst)}
	toAll := []ofproto.Action{ofproto.EthDst.Set(allNodesMAC), ofproto.IPv6Dst.SetIP(netip.IPv6LinkLocalAllNodes())}
	for _, router := range []bool{false, true} {
		match, flags := And(IsND(NeighborSolicitation), TargetRouter.Off()), uint64(flagOverride)
		if router {
			match, flags = And(IsND(NeighborSolicitation), TargetRouter.On()), flagOverride|flagRouter
		}
		reply := func(addressing []ofproto.Action, flags uint64) []ofproto.Action {
			return Do(addressing, TargetMAC.CopyTo(ofproto.EthSrc.All()), Address.CopyTo(ofproto.IPv6Src.All()),
				ofproto.NDReserved.Set(flags), ofproto.ICMPv6Type.Set(NeighborAdvertisement))
		}
		out.Add(
			Reply.Flow(controller.Higher, And(match, ofproto.IPv6Src.IsIP(netip.IPv6Unspecified())), Do(reply(toAll, flags), Back.Goto())...),
			Reply.Flow(controller.High, And(match, ofproto.NDSLL.Is(0)), Do(reply(toAsker, flags|flagSolicited), Back.Goto())...),
			Reply.Flow(controller.Normal, match, Do(reply(toAsker, flags|flagSolicited), ofproto.NDOptionsType.Set(targetOption), Advertise.Goto())...),
		)
	}
	out.Add(Advertise.Flow(controller.Normal, IsND(NeighborAdvertisement), TargetMAC.CopyTo(ofproto.NDTLL.All()), Back.Goto()))
}
