// Package arpproxy answers ARP requests and neighbor solicitations at the first
// hop, in flows. The controller sees only announcements and questions about
// unknown addresses, and nothing is flooded across the fabric.
//
// It may import the packages of apps/internal and what they import, and no other app.
package arpproxy

import (
	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// App returns the app.
func App() engine.App {
	return engine.App{Name: "arpproxy", ID: 7, Setup: func(r *engine.Registry) {
		r.Trial(NDResponderTrial)
		r.Switch(proxy)
		r.Port(sharedPort)
		r.OnPunt(handle, Announcement, UnknownAddress)
		r.Observe(announceChanges)
		former := newFormerAnswers()
		r.Records(recordKind, former.recall)
		r.Observe(former.announceHandovers)
		r.Run(former.keepSaved)
	}}
}

var (
	arpRequest    = When(IsARP, ofproto.ARPOp.Is(ARPRequest))
	solicitation  = IsND(NeighborSolicitation)
	advertisement = IsND(NeighborAdvertisement)
)

var goBack = []ofproto.Action{ofproto.InPort.All().CopyTo(OutPort), InVLAN.CopyTo(OutVLAN), AnyPort, ToPort.Goto()}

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
		Back.Otherwise(goBack...),
	)
	AddReplies(out, site.Bridge.Supports(NDResponder))
	if !site.Bridge.Supports(NDResponder) {
		// The datapath cannot build an advertisement, so the owner gets the solicitation as unicast.
		out.Add(Resolve.Flow(controller.Normal, And(solicitation, Known.On()), TargetMAC.CopyTo(ofproto.EthDst.All()), Lookup.Goto()))
	}
}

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
