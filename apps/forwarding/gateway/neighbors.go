package gateway

import (
	"net/netip"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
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
)

// neighbors sends packets to hosts that are not in the directory.
func neighbors(out *controller.Output) {
	start := []ofproto.Action{AnyPort, Part.Load(0), askAll.Goto()}
	out.Add(
		registered.Otherwise(learned.Call(), unregistered.Goto()),
		unregistered.Flow(controller.High, When(fresh.On()), emit.Goto()),
		unregistered.Flow(controller.Normal, When(Known.On()), out.Group(ofproto.GroupAll,
			ofproto.Bucket{Actions: []ofproto.Action{emit.Call()}}, ofproto.Bucket{Actions: []ofproto.Action{ask.Call()}})),
		unregistered.Otherwise(Do(unresolved.Punt(), ask.Goto())...),

		askStrip.Flow(controller.Normal, When(IsScrap), InGroups(out, Do(Strip, askTarget.Call())...)...),
		askTarget.Flow(controller.Normal, ipv4.request, Do(ipv4.aim, start...)...),
		askTarget.Flow(controller.Normal, ipv6.request, Do(ipv6.aim, start...)...),
	)
}

// learn adds a flow that matches some registers and loads others, as they are now.
func learn(t controller.Table, priority controller.Priority, seconds uint16, match []ofproto.Range, load ...ofproto.Range) ofproto.Learn {
	var specs []ofproto.LearnSpec
	for _, r := range match {
		specs = append(specs, ofproto.LearnSpec{Src: r, Dst: r})
	}
	for _, r := range load {
		specs = append(specs, ofproto.LearnSpec{Kind: ofproto.LearnLoad, Src: r, Dst: r})
	}
	return ofproto.Learn{Table: t.ID, Priority: uint16(priority), Cookie: learnedCookie, HardTimeout: seconds, DeleteLearned: true, Specs: specs}
}

// atMost bounds the flows that an action adds to its table, together with all others of that owner.
func atMost(limit int, owner uint64, action ofproto.Learn) ofproto.Learn {
	action.Cookie, action.Limit = learnedCookie|owner&(1<<MACBits-1), uint32(limit)
	return action
}

// learn adds a flow for the Address on the segment, which loads the given registers as they are now.
func (l leg) learn(t controller.Table, priority controller.Priority, seconds uint16, registers ...ofproto.Range) ofproto.Action {
	return atMost(maxLearned, l.owner, learn(t, priority, seconds, []ofproto.Range{Network, Address}, registers...))
}

// request returns a ready-made request.
func request(mac ofproto.MAC, from, target netip.Addr) []byte {
	data := make([]byte, requestBytes)
	copy(data, frame.Question(mac, from, target).Bytes())
	return data
}

// sendRequest sends a request out of an outlet, with the packet behind it cut off.
func sendRequest(at engine.Outlet) []ofproto.Action {
	const tagBytes = 4
	if at.VLAN == 0 {
		return []ofproto.Action{ofproto.OutputTruncated{Port: at.Port, Bytes: requestBytes}}
	}
	return []ofproto.Action{
		ofproto.PushVLAN{}, ofproto.VLANVID.Set(uint64(at.VLAN)), ofproto.OutputTruncated{Port: at.Port, Bytes: requestBytes + tagBytes}, ofproto.PopVLAN{},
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
		l.out.Add(ask.Flow(controller.Normal, And(l.on, AddressIn(prefix)),
			InGroups(l.out, slices.Concat([]ofproto.Action{l.learn(ask, controller.High, askSeconds)}, Prepend(request(l.member.MAC, ips[i], prefix.Addr())), []ofproto.Action{askStrip.Call()})...)...))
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
}

func (l leg) hearing() { l.out.Add(hear.Flow(controller.Normal, l.on, l.enter()...)) }

// enter adds the flows for the host at the Address.
func (l leg) enter() []ofproto.Action {
	return []ofproto.Action{
		l.learn(learned, controller.Normal, entrySeconds, Target.All(), NextHop.All()), fresh.Set(),
		l.learn(learned, controller.High, freshSeconds, Target.All(), NextHop.All()),
	}
}
