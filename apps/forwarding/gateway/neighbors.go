package gateway

import (
	"net/netip"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/frame"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// A learned host is asked for again while it is in use, long before its entry ends.
const (
	askSeconds   = 1
	freshSeconds = 30
	entrySeconds = 300
	// maxLearned bounds the flows that one segment's hosts add to a table. A host has up to two.
	maxLearned = 8192
	// learnedCookie is foreign to the reconciler, which therefore leaves learned flows alone.
	learnedCookie = 0x67 << 56

	// requestBytes is the length of a neighbor solicitation. An ARP request is padded to it.
	requestBytes = 86
	// solicitedBits of a target's address are part of a solicitation's destination.
	solicitedBits = 24
)

// neighbors sends packets to hosts that are not in the directory.
func neighbors(out *controller.Output) {
	solicited := Address.Field.Range(0, solicitedBits)
	start := []ofproto.Action{AnyPort, Part.Load(0), askAll.Goto()}
	out.Add(
		registered.Otherwise(learned.Call(), unregistered.Goto()),
		unregistered.Flow(controller.High, When(fresh.On()), emit.Goto()),
		unregistered.Flow(controller.Normal, When(Known.On()), out.Group(ofproto.GroupAll,
			ofproto.Bucket{Actions: []ofproto.Action{emit.Call()}}, ofproto.Bucket{Actions: []ofproto.Action{ask.Call()}})),
		unregistered.Otherwise(Do(unresolved.Punt(), ask.Goto())...),

		askStrip.Flow(controller.Normal, When(IsScrap), InGroups(out, Do(Strip, askTarget.Call())...)...),
		askTarget.Flow(controller.Normal, ipv4.request, Do([]ofproto.Action{AddressV4.CopyTo(ofproto.ARPTPA.All())}, start...)...),
		askTarget.Flow(controller.Normal, ipv6.request, Do([]ofproto.Action{
			Address.CopyTo(ofproto.NDTarget.All()),
			solicited.CopyTo(ofproto.IPv6Dst.Range(0, solicitedBits)), solicited.CopyTo(ofproto.EthDst.Range(0, solicitedBits)),
		}, start...)...),
	)
}

// learn adds a flow for the Address on the segment, which loads the given registers as they are now.
func (l leg) learn(t controller.Table, priority controller.Priority, seconds uint16, registers ...ofproto.Field) ofproto.Action {
	specs := []ofproto.LearnSpec{{Src: Network, Dst: Network}, {Src: Address, Dst: Address}}
	for _, r := range registers {
		specs = append(specs, ofproto.LearnSpec{Kind: ofproto.LearnLoad, Src: r.All(), Dst: r.All()})
	}
	return ofproto.Learn{
		Table: t.ID, Priority: uint16(priority), Cookie: learnedCookie | l.id&(1<<MACBits-1),
		HardTimeout: seconds, DeleteLearned: true, Limit: maxLearned, Specs: specs,
	}
}

// scopes returns the prefixes in which the member has neighbors, and its address for each.
func (l leg) scopes() ([]netip.Prefix, []netip.Addr) {
	ips := l.member.RealIPs(l.segment)
	if len(ips) == len(l.segment.Subnets) {
		return l.segment.Subnets, ips
	}
	return append(slices.Clip(l.segment.Subnets), location.LinkLocalPrefix), ips
}

// questions turns a packet for an unknown host into a request from the member's
// real addresses. A switch cannot build a frame, so a ready-made request goes in
// front of the packet, and each of the outputs cuts the packet off.
func (l leg) questions(outputs [][]ofproto.Action) {
	prefixes, ips := l.scopes()
	for i, prefix := range prefixes {
		request := make([]byte, requestBytes)
		copy(request, frame.Question(l.member.MAC, ips[i], prefix.Addr()).Bytes())
		l.out.Add(ask.Flow(controller.Normal, And(l.on, AddressIn(prefix)),
			InGroups(l.out, slices.Concat([]ofproto.Action{l.learn(ask, controller.High, askSeconds)}, Prepend(request), []ofproto.Action{askStrip.Call()})...)...))
	}
	Chain(askAll, l.on, outputs, l.out)
}

// listen enters the hosts that speak in some ARP, or in an advertisement. where loads the NextHop.
func (l leg) listen(t controller.Table, from, arp ofproto.Match, where ...ofproto.Action) {
	enter := func(priority controller.Priority, kind ofproto.Match, ip ofproto.Field, prefix netip.Prefix, mac ofproto.Field) {
		l.out.Add(t.Flow(priority, And(And(from, kind...), ip.In(prefix)),
			Do(Do(LoadAddress(ip), where...), Target.Set(Known.Bit(true)), mac.All().CopyTo(TargetMAC), hear.Goto())...))
	}
	prefixes, _ := l.scopes()
	for _, prefix := range prefixes {
		if advertisement := IsND(NeighborAdvertisement); prefix.Addr().Is6() {
			enter(controller.High+1, And(advertisement, ofproto.NDTLL.Is(0)), ofproto.NDTarget, prefix, ofproto.EthSrc)
			enter(controller.High, advertisement, ofproto.NDTarget, prefix, ofproto.NDTLL)
		} else {
			enter(controller.High, arp, ofproto.ARPSPA, prefix, ofproto.ARPSHA)
		}
	}
	l.out.Add(hear.Flow(controller.Normal, l.on,
		l.learn(learned, controller.Normal, entrySeconds, Target, NextHop), fresh.Set(),
		l.learn(learned, controller.High, freshSeconds, Target, NextHop)))
}
