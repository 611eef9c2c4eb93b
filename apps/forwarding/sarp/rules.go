package sarp

import (
	"net/netip"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// A border's tables. No other switch has flows in them.
var (
	admit    = declared.Table(181, "border-admit", "takes off the tag of a VLAN that the border carries")
	look     = declared.Table(182, "border-look", "drops frames that have looped, and looks up the addresses of the others")
	leave    = declared.Table(183, "border-leave", "decides on a frame from the site")
	enter    = declared.Table(184, "border-enter", "decides on a frame from the interconnect")
	disguise = declared.Table(185, "border-disguise", "gives a frame the site's MAC as its source")
	send     = declared.Table(186, "border-send", "puts the VLAN tag back")
	output   = declared.Table(187, "border-output", "picks the ports on the other side")
	// neighbors says whether the Subject MAC is a border's, and cache maps the Address to the Target.
	neighbors = declared.Table(188, "border-neighbors", "says whether a MAC is a border's")
	cache     = declared.Table(189, "border-cache", "says which MAC has an IP, here or at another site")
	sample    = declared.Table(190, "border-sample", "shows the controller some frames of unknown senders, through a meter of its own")
	heartbeat = declared.Table(191, "border-heartbeat", "sends heartbeats to the controller, through a meter of their own")
)

// What a border keeps in the registers of a first hop.
var (
	siteMAC          = declared.Alias("site-mac", SenderDelegate, HoldsMAC, admit, disguise)
	fromInterconnect = declared.AliasFlag("from-interconnect", FromFabric, "it is from the interconnect", admit, look, output)
	// neighbors sets one of these for a border's MAC.
	thisSite  = declared.AliasFlag("this-site", Local, "the MAC is this site's", look, enter, neighbors)
	otherSite = declared.AliasFlag("other-site", Remote, "the MAC is another site's", look, leave, neighbors)
	// cache sets Known, and this too for a host of another site. look keeps both for the sender.
	targetRemote = declared.AliasFlag("target-remote", TargetTranslated, "the target is remote", look, leave, enter, cache)
	senderKnown  = declared.AliasFlag("sender-known", Owned, "the sender is known", look, leave)
	senderRemote = declared.AliasFlag("sender-remote", Borrowed, "the sender is remote", look, leave)

	targetIsLocal = When(Known.On(), targetRemote.Off())
	senderIsLocal = When(senderKnown.On(), senderRemote.Off())
)

var (
	isRARP        = When(ofproto.EthType.Is(TypeRARP))
	arpRequest    = When(IsARP, ofproto.ARPOp.Is(ARPRequest))
	arpReply      = When(IsARP, ofproto.ARPOp.Is(ARPReply))
	solicitation  = IsND(NeighborSolicitation)
	advertisement = IsND(NeighborAdvertisement)

	requests = []ofproto.Match{arpRequest, solicitation}
	replies  = []ofproto.Match{arpReply, advertisement}
	messages = slices.Concat(requests, replies)
	packets  = []ofproto.Match{When(IsIPv4), When(IsIPv6)}
	rewrites = []ofproto.Match{When(IsIPv4), When(IsIPv6), When(IsARP)}
	// Duplicate checks, and what borders ask with in IPv4.
	probes = []ofproto.Match{And(arpRequest, ofproto.ARPSPA.Is(0)), And(solicitation, ofproto.IPv6Src.IsIP(netip.IPv6Unspecified()))}
)

const (
	// No bridge forwards the 16 addresses from here on (IEEE 802.1Q).
	reservedGroups = 0x0180c2000000
	broadcastMAC   = 1<<MACBits - 1
	dhcpClientPort = 68
)

func only(match ofproto.Match) []ofproto.Match { return []ofproto.Match{match} }

// decision fills a table with rules, of which the first that matches wins.
type decision struct {
	out      *controller.Output
	table    controller.Table
	priority controller.Priority
}

func decide(out *controller.Output, table controller.Table) *decision {
	return &decision{out, table, controller.Top}
}

// rule is for the frames of any of some kinds that also meet a condition.
func (d *decision) rule(kinds []ofproto.Match, condition ofproto.Match, actions ...ofproto.Action) {
	for _, match := range kinds {
		d.out.Add(d.table.Flow(d.priority, And(match, condition...), actions...))
	}
	d.priority--
}

// copied runs actions on a copy, and then lets the controller see the frame as
// it came. The meter comes last, because it ends all actions of a frame that it drops.
func copied(actions ...ofproto.Action) []ofproto.Action {
	return Do([]ofproto.Action{ofproto.Clone{Actions: actions}}, borderSighting.Punt()...)
}

// rules gives a border the flows that never change.
func rules(site *engine.Site, out *controller.Output) {
	if !site.Is(location.Border) {
		return
	}
	out.Add(
		Classify.Flow(controller.Low, nil, notABorderPort.Drop()...),
		admit.Otherwise(vlanNotCarried.Drop()...),
		neighbors.Otherwise(NextHop.Set(0)),
		cache.Otherwise(Target.Set(0)),
		send.Flow(controller.Normal, When(InVLAN.Is(0)), output.Goto()),
		send.Otherwise(Do(Tag(InVLAN), output.Goto())...),
	)
	lookUp(out)
	leaving(site, out)
	entering(out)
	disguising(out)
	report(site, out, sample, controller.LastMeter, borderSighting)
	report(site, out, heartbeat, controller.LastMeter-1, borderHeartbeat)
	AddReplies(out, site.Bridge.Supports(NDResponder))
	back := ofproto.Output{Port: ofproto.PortInPort}
	out.Add(Back.Flow(controller.Normal, When(InVLAN.Is(0)), back), Back.Otherwise(Do(Tag(InVLAN), back)...))
}

// reportRate is in frames a second. It leaves room for the heartbeats and their echoes.
const reportRate = 50

// report keeps a table's frames off their port's meter, so that they neither starve ARP nor are starved by it.
func report(site *engine.Site, out *controller.Output, table controller.Table, meter uint32, why Reason) {
	actions := []ofproto.Action{Why.Load(uint64(why.Code)), ofproto.Output{Port: ofproto.PortController}}
	if meter <= site.Bridge.MaxMeter {
		actions = slices.Insert(actions, 0, out.Meter(ofproto.Meter{ID: meter, Rate: reportRate, Burst: reportRate}))
	}
	out.Add(table.Otherwise(actions...))
}

func findBorder(mac ofproto.Field) []ofproto.Action {
	return []ofproto.Action{mac.All().CopyTo(Subject), neighbors.Call()}
}

// lookUp starts with the source MAC in NextHop, and ends with the destination there.
func lookUp(out *controller.Output) {
	d := decide(out, look)
	d.rule(only(nil), When(thisSite.On()), borderLoop.Drop()...)
	d.rule(only(nil), When(otherSite.On(), fromInterconnect.Off()), borderLoop.Drop()...)
	d.rule(only(nil), When(ofproto.EthDst.Masked(reservedGroups, broadcastMAC&^0xf)), notForThisBorder.Drop()...)
	sides := func(match ofproto.Match, lookups []ofproto.Action) {
		lookups = Do(findBorder(ofproto.EthDst), lookups...)
		d.rule(only(match), When(fromInterconnect.Off()), Do(lookups, leave.Goto())...)
		d.rule(only(match), When(fromInterconnect.On()), Do(lookups, enter.Goto())...)
	}
	addresses := func(sender, target ofproto.Field) []ofproto.Action {
		return slices.Concat(
			Do(LoadAddress(sender), cache.Call(), Known.CopyTo(senderKnown.Range), targetRemote.CopyTo(senderRemote.Range)),
			Do(LoadAddress(target), cache.Call()))
	}
	sides(When(IsARP), addresses(ofproto.ARPSPA, ofproto.ARPTPA))
	sides(solicitation, addresses(ofproto.IPv6Src, ofproto.NDTarget))
	sides(When(IsIPv4), addresses(ofproto.IPv4Src, ofproto.IPv4Dst))
	sides(When(IsIPv6), addresses(ofproto.IPv6Src, ofproto.IPv6Dst))
	sides(nil, nil)
}

func leaving(site *engine.Site, out *controller.Output) {
	d := decide(out, leave)
	multicast, toBorder, cross := When(IsMulticast), When(otherSite.On()), copied(disguise.Call())
	// RARP would teach the interconnect a host's MAC.
	d.rule(only(isRARP), nil, notForThisBorder.Drop()...)
	// No flow can rewrite the options of these.
	d.rule([]ofproto.Match{IsICMPv6(RouterSolicitation), IsICMPv6(RouterAdvertisement)}, nil, borderStray.Punt()...)

	d.rule(requests, targetIsLocal, borderStray.Punt()...)
	// A host that has just moved here must not get the cache's answer for its own address.
	d.rule(probes, multicast, cross...)
	cached := And(multicast, targetRemote.On(), senderRemote.Off())
	d.rule(only(arpRequest), cached, copied(Reply.Call())...)
	if site.Bridge.Supports(NDResponder) {
		d.rule(only(solicitation), cached, copied(Reply.Call())...)
	} else {
		d.rule(only(solicitation), cached,
			copied(slices.Concat([]ofproto.Action{TargetMAC.CopyTo(ofproto.EthDst.All())}, Do(findBorder(ofproto.EthDst), disguise.Call()))...)...)
	}
	d.rule(messages, multicast, cross...)
	d.rule(messages, toBorder, cross...)

	d.rule(packets, multicast, disguise.Goto())
	d.rule(packets, targetIsLocal, borderStray.Punt()...)
	d.rule(packets, And(toBorder, senderIsLocal...), disguise.Goto())
	d.rule(packets, toBorder, ofproto.Clone{Actions: []ofproto.Action{disguise.Call()}}, sample.Goto())
	// A DHCP server writes to the MAC in the request's body, which is no border's.
	d.rule(only(IsUDP(IsIPv4, dhcpClientPort)), nil, ofproto.EthDst.Set(broadcastMAC), disguise.Goto())
	d.rule(rewrites, nil, borderStray.Punt()...)
	d.rule(only(nil), nil, send.Goto())
}

func entering(out *controller.Output) {
	d := decide(out, enter)
	multicast, toHost := When(IsMulticast), TargetMAC.CopyTo(ofproto.EthDst.All())
	d.rule(only(isRARP), nil, borderSighting.Punt()...)
	// The owner answers, so a host that has left is never vouched for. The rest of the site is spared the question.
	d.rule(requests, And(multicast, targetIsLocal...), copied(toHost, send.Call())...)
	d.rule(messages, multicast, copied(send.Call())...)
	d.rule(packets, multicast, send.Goto())

	d.rule(rewrites, When(thisSite.Off()), notForThisBorder.Drop()...)
	// The answer to a duplicate check names no one to deliver it to.
	d.rule(only(arpReply), When(ofproto.ARPTPA.Is(0)), copied(ofproto.EthDst.Set(broadcastMAC), send.Call())...)
	d.rule(only(arpReply), targetIsLocal, copied(toHost, TargetMAC.CopyTo(ofproto.ARPTHA.All()), send.Call())...)
	d.rule(messages, targetIsLocal, copied(toHost, send.Call())...)
	d.rule(packets, targetIsLocal, toHost, send.Goto())
	d.rule(rewrites, nil, borderStray.Punt()...)
	d.rule(only(nil), nil, send.Goto())
}

func disguising(out *controller.Output) {
	d := decide(out, disguise)
	replace := func(match ofproto.Match, fields ...ofproto.Field) {
		var actions []ofproto.Action
		for _, field := range append(fields, ofproto.EthSrc) {
			actions = append(actions, siteMAC.CopyTo(field.All()))
		}
		d.rule(only(match), nil, Do(actions, send.Goto())...)
	}
	// A gratuitous reply names its sender twice.
	replace(And(arpReply, IsMulticast), ofproto.ARPSHA, ofproto.ARPTHA)
	replace(When(IsARP), ofproto.ARPSHA)
	replace(And(solicitation, ofproto.NDSLL.Is(0)))
	replace(solicitation, ofproto.NDSLL)
	replace(And(advertisement, ofproto.NDTLL.Is(0)))
	replace(advertisement, ofproto.NDTLL)
	replace(nil)
}
