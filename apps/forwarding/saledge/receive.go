package saledge

import (
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// arrivals takes what first hops send each other out of the way to the VMs.
// Each is read in a copy, which keeps ND's fields in the kernel's cache entry if it leaves wrapped.
func (a *app) arrivals(site *engine.Site, out *controller.Output) {
	if !site.HasVMs() {
		return
	}
	relay := []ofproto.Action{Part.Load(0), a.relay.Call()}
	unmark := []ofproto.Action{sourceGroup.Load(0), destinationGroup.Load(0), a.key.Call()}
	out.Add(
		Arrive.Flow(controller.Top+4, When(isMarked, IsMulticast, ForPeer.On()), relay...),
		Arrive.Flow(controller.Top+3, When(isMessage, IsMulticast), Do(relay, OnCopy(a.screen.Call()))...),
		Arrive.Flow(controller.Top+2, When(isMessage), ofproto.Clone{Actions: Do(as(a.asker, ofproto.EthDst), a.answered.Call())}),
		Arrive.Flow(controller.Top+1, When(isMarked, IsMulticast), Do(relay, OnCopy(Do(Do(unmark, as(a.owner, ofproto.EthDst)...), a.deliver.Call())...))...),

		a.deliver.Flow(controller.Normal, When(Known.On()), TargetMAC.CopyTo(ofproto.EthDst.All()), Lookup.Call()),
		a.deliver.Otherwise(a.notHere.Drop()...),
		a.answer.Otherwise(a.notHere.Drop()...),
		a.back.Flow(controller.Normal, When(Below.On()), Downlink.Call()),
		a.back.Otherwise(a.way.Call(), Wrap.Call()),
		a.answered.Otherwise(Lookup.Call()),
	)
	// What is learned comes in by the VM's port, whose meter limits the reports of a full table.
	atPort := OutPort.CopyTo(ofproto.InPort.All())
	for _, c := range carriers {
		wanted := Do(LoadAddress(c.otherIP), ofproto.EthDst.All().CopyTo(Subject), Subject.Field.Range(groupBit, 1).Load(0), a.owner.Call())
		turn := []ofproto.Action{
			c.mac.CopyTo(ofproto.EthDst.All()), c.ip.All().CopyTo(c.otherIP.All()), c.address.CopyTo(c.ip.All()), ofproto.Push{Src: c.place},
		}
		out.Add(
			a.hear.Flow(controller.High, And(c.is, isNotice.Is(1)), Do(c.read(), a.keep.Call())...),
			a.hear.Flow(controller.Normal, c.is, Do(wanted, a.answer.Call())...),
			a.answer.Flow(controller.Normal, And(c.is, Known.On()), slices.Concat(
				[]ofproto.Action{OnCopy(Do(c.read(), atPort, a.keep.Call())...)}, turn, c.write(), c.asAnswer,
				[]ofproto.Action{ofproto.Pop{Dst: TargetDelegate}}, FindMAC(ofproto.EthDst), []ofproto.Action{a.back.Call()})...),
			a.answered.Flow(controller.Normal, And(c.is, Known.On()),
				Do(c.read(), OnCopy(atPort, a.keep.Call()), atPort, OutVLAN.CopyTo(InVLAN), a.resume.Call())...),
		)
	}
	a.resumption(site, out)
}

// resumption has the switch reply to its VM as if it had known the address. It does not rely on the new entry, which may have found no room.
func (a *app) resumption(site *engine.Site, out *controller.Output) {
	const solicitedBits, solicitedMAC = 24, 0x3333ff000000
	resume := func(c carrier, request ...ofproto.Action) {
		sender := []ofproto.Action{ofproto.EthDst.All().CopyTo(ofproto.EthSrc.All()), FromFabric.Clear(), Sender.Call(), withIP.Clear(), NextHop.Set(0)}
		addresses := []ofproto.Action{c.otherIP.All().CopyTo(c.ip.All()), c.address.CopyTo(c.otherIP.All())}
		out.Add(a.resume.Flow(controller.Normal, And(c.is, waits.Is(1), withIP.On()), Do(slices.Concat(sender, addresses, request), Resolve.Call())...))
	}
	resume(arp, toAll, ofproto.ARPOp.Set(ARPRequest), ofproto.EthSrc.All().CopyTo(arp.mac), ofproto.ARPTHA.Set(0))

	solicited := Address.Field.Range(0, solicitedBits)
	request := []ofproto.Action{ofproto.IPv6Dst.SetIP(solicitedBy), solicited.CopyTo(ofproto.IPv6Dst.Range(0, solicitedBits))}
	if site.Bridge.Supports(NDResponder) {
		resume(nd, Do(request, ofproto.EthDst.Set(solicitedMAC), solicited.CopyTo(ofproto.EthDst.Range(0, solicitedBits)))...)
	} else {
		// The datapath cannot build an advertisement, so the owner gets the solicitation as unicast.
		resume(nd, Do(request, TargetMAC.CopyTo(ofproto.EthDst.All()), TargetMAC.CopyTo(Subject), a.way.Call())...)
	}
}
