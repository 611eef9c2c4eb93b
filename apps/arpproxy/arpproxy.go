// Package arpproxy answers ARP requests and neighbor solicitations at the first
// hop, in flows. The controller sees only announcements and questions about
// unknown addresses, and nothing is flooded across the fabric.
//
// It may import the packages of apps/internal and what they import, and no other app.
package arpproxy

import (
	"net/netip"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// App returns the app.
func App() engine.App {
	return engine.App{
		ID: 7, Name: "arpproxy", Switch: proxy, Punt: handle, Changed: announceChanges,
		Trials: []controller.Trial{{Feature: NDResponder, Flow: Reply.Flow(controller.Top, solicitation, ofproto.NDReserved.Set(flagOverride))}},
	}
}

// The flags of a neighbor advertisement, and the type of its option (RFC 4861).
const (
	flagRouter    = 1 << 31
	flagSolicited = 1 << 30
	flagOverride  = 1 << 29
	targetOption  = 2
	allNodesMAC   = 0x333300000001
)

var (
	arpRequest    = When(IsARP, ofproto.ARPOp.Is(ARPRequest))
	solicitation  = IsND(NeighborSolicitation)
	advertisement = IsND(NeighborAdvertisement)
)

func proxy(site *engine.Site, out *controller.Output) {
	if !site.HasVMs() {
		return
	}
	dispatch(out)
	out.Add(
		// A request to the owner's real MAC is a liveness check, and the owner's to answer.
		Resolve.Flow(controller.Top, When(Found.On()), Forward.Goto()),
		Resolve.Flow(controller.Higher, When(Owned.On(), IsARP, ofproto.ARPSPA.Is(0)), OwnAddress.Drop()...),
		Resolve.Flow(controller.Higher, When(Owned.On(), IsIPv6), OwnAddress.Drop()...),
		Resolve.Flow(controller.High, When(Owned.On()), Announcement.Punt()...),
		Resolve.Flow(controller.High, When(IsARP, SourceBorrowed.On(), Borrowed.On()), Announcement.Punt()...),
		Resolve.Flow(controller.Low, When(Known.On()), Answer.Goto()),
		Resolve.Otherwise(UnknownAddress.Punt()...),
		Answer.Otherwise(Reply.Goto()),

		Reply.Flow(controller.Normal, arpRequest,
			copyField(ofproto.EthSrc, ofproto.EthDst), TargetMAC.CopyTo(ofproto.EthSrc.All()), ofproto.ARPOp.Set(ARPReply),
			copyField(ofproto.ARPSHA, ofproto.ARPTHA), TargetMAC.CopyTo(ofproto.ARPSHA.All()),
			copyField(ofproto.ARPSPA, ofproto.ARPTPA), AddressV4.CopyTo(ofproto.ARPSPA.All()), Back.Goto()),

		Back.Flow(controller.Normal, When(InVLAN.Is(0)), ofproto.Output{Port: ofproto.PortInPort}),
		Back.Otherwise(Do(Tag(InVLAN), ofproto.Output{Port: ofproto.PortInPort})...),
	)
	if site.Bridge.Supports(NDResponder) {
		advertise(out)
	} else {
		// The datapath cannot build an advertisement, so the owner gets the solicitation as unicast.
		out.Add(Resolve.Flow(controller.Normal, And(solicitation, Known.On()), TargetMAC.CopyTo(ofproto.EthDst.All()), Lookup.Goto()))
	}
}

func copyField(from, to ofproto.Field) ofproto.Action { return from.All().CopyTo(to.All()) }

// dispatch takes ARP and ND out of the way of broadcast.
func dispatch(out *controller.Output) {
	ask := func(target ofproto.Field) []ofproto.Action {
		actions := Do([]ofproto.Action{Borrowed.CopyTo(SourceBorrowed.Range), Borrowed.Clear(), Owned.Clear()}, LoadAddress(target)...)
		return Do(Do(Do(actions, Owns.Call(), Locate.Call()), FindMAC(ofproto.EthDst)...), Resolve.Goto())
	}
	out.Add(
		Dispatch.Flow(controller.Top, arpRequest, ask(ofproto.ARPTPA)...),
		Dispatch.Flow(controller.Top, solicitation, ask(ofproto.NDTarget)...),
	)
	for _, news := range []ofproto.Match{
		When(ofproto.EthType.Is(TypeRARP), IsMulticast),
		When(IsARP, IsMulticast),
		When(IsARP, Borrowed.On()),
		And(advertisement, IsMulticast),
		And(advertisement, Borrowed.On()),
	} {
		out.Add(Dispatch.Flow(controller.Higher, news, Announcement.Punt()...))
	}
}

// advertise turns a solicitation into its advertisement. The target's MAC goes
// where the asker's was, so a solicitation with no such option is answered without one.
func advertise(out *controller.Output) {
	toAsker := []ofproto.Action{copyField(ofproto.EthSrc, ofproto.EthDst), copyField(ofproto.IPv6Src, ofproto.IPv6Dst)}
	toAll := []ofproto.Action{ofproto.EthDst.Set(allNodesMAC), ofproto.IPv6Dst.SetIP(netip.IPv6LinkLocalAllNodes())}
	for _, router := range []bool{false, true} {
		match, flags := And(solicitation, TargetRouter.Off()), uint64(flagOverride)
		if router {
			match, flags = And(solicitation, TargetRouter.On()), flagOverride|flagRouter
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
	out.Add(Advertise.Flow(controller.Normal, advertisement, TargetMAC.CopyTo(ofproto.NDTLL.All()), Back.Goto()))
}
