package gateway

import (
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// One member at a time, the speaker, has the virtual addresses on an outside link. The controller puts
// the members in order, and they hold the election themselves, at each packet of their own session.
// A member yields to an earlier one that it hears on the link and whose session is up. One that is
// cut off from the other switches says no hello, and yields to any that it hears.
//
// Open vSwitch runs the flows afresh for each packet that its BFD sends. So here, unlike
// for traffic, a learn action takes effect at once and in order, and can show a change of role.
const (
	// helloSeconds is how long a hello counts, and a role with no further tick.
	helloSeconds = 4
	// lingerSeconds is how long a member that has yielded still takes what is sent to the virtual MAC.
	lingerSeconds = 6
	// maxElected keeps an election among 16 members within the tables that one packet may visit.
	maxElected = 150

	// helloMAC is a group address that no host listens to. Switches learn the source.
	helloMAC    = 0x0f4c4f000000
	discardPort = 9

	// ownKey marks the Subject as the result of the member's own session. noPort is that result while it is down.
	ownKey, noPort = 1 << PortBits, 1<<PortBits - 1
)

// The tables of the election.
var (
	ticks  = declared.Table(149, "gateway-tick", "holds an election on each outside link, at a BFD packet of the member's")
	elect  = declared.Table(151, "gateway-elect", "looks for a member that has a better claim to an outside link's virtual addresses")
	rivals = declared.Table(153, "gateway-rivals", "holds the members that were heard on an outside link lately")
	decide = declared.Table(155, "gateway-decide", "takes or yields an outside link's virtual addresses")
	roles  = declared.Table(161, "gateway-roles", "says whether the member has an outside link's virtual addresses")
	spoken = declared.Table(163, "gateway-spoken", "says whether the member had an outside link's virtual addresses lately")
	hello  = declared.Table(165, "gateway-hello", "tells the other members on an outside link of this one, unless it is cut off")
	onLink = declared.Table(167, "gateway-on-link", "sends a hello or an announcement on an outside link")

	speaks   = declared.AliasFlag("speaks", fresh, "the member is the speaker", outside, decide, roles)
	outvoted = declared.AliasFlag("outvoted", Known, "another member is the speaker", rivals, decide)
	spoke    = declared.AliasFlag("spoke", TargetRouter, "the member is a recent speaker", outside, spoken)
	// rival is the port of a rival's session, or ownKey and noPort for any rival of a member that is cut off.
	rival    = declared.Alias("rival", Subject, HoldsNumber, elect, rivals, hello)
	tickKind = declared.Alias("tick", TargetDelegate, HoldsNumber, ticks)
)

// The kinds of tick: the clock's, and those of a member's own sessions.
const slowTick, fabricTick, overlayTick = 1, 2, 3

func fastTick(overlay bool) uint64 {
	if overlay {
		return overlayTick
	}
	return fabricTick
}

// tick makes a BFD packet harmless, so that it can serve as a hello or an announcement, and starts the elections.
func tick(kind uint64) []ofproto.Action {
	return []ofproto.Action{ofproto.EthDst.Set(helloMAC), ofproto.UDPDst.Set(discardPort), tickKind.Load(kind), Part.Load(0), ticks.Call()}
}

// servedNetwork returns the network by whose members an outside link's speaker is chosen.
func servedNetwork(g *location.Gateway, link *location.Segment) string {
	i := slices.IndexFunc(g.Segments, func(other location.Segment) bool { return other.Network != "" && other.Tenant == link.Tenant })
	return g.Segments[max(i, 0)].Network
}

// speaker returns the controller's choice of the member that has the virtual addresses on an outside link.
func speaker(s engine.State, g *location.Gateway, link *location.Segment) string {
	members := carriers(s, g, servedNetwork(g, link))
	i := slices.IndexFunc(members, func(member string) bool {
		port := s.PortOf(&location.Attachment{Switch: member, Port: link.Port})
		return port != nil && !port.Down
	})
	return members[max(i, 0)]
}

// election builds one member's part in the elections on its outside links.
type election struct {
	site    *engine.Site
	gateway *location.Gateway
	// able has, for the fabric and the underlay, the members with all the ports that an election needs.
	able  map[bool][]string
	steps map[uint64][][]ofproto.Action
}

func newElection(site *engine.Site, g *location.Gateway) *election {
	e := &election{site, g, map[bool][]string{}, map[uint64][][]ofproto.Action{}}
	for _, overlay := range []bool{false, true} {
		for _, m := range g.Members {
			needed := append(way{g, overlay}.sessions(m.Switch), clockOf(m.Switch))
			if len(g.Members) > 1 && !slices.ContainsFunc(needed, func(s session) bool { return s.watchPort(site.State) == 0 }) {
				e.able[overlay] = append(e.able[overlay], m.Switch)
			}
		}
	}
	return e
}

// isElected reports whether the outside link at an index is among those that may have an election.
func isElected(g *location.Gateway, index int) bool {
	return index < maxElected && len(outsideSegments(g)[index].Virtual) > 0
}

// join enters the member in a link's election, and reports whether there is one. send puts a frame on the link.
func (e *election) join(l leg, first string, send []ofproto.Action) bool {
	self, overlay := l.member.Switch, isOverlay(l.site.State, servedNetwork(l.gateway, l.segment))
	able := e.able[overlay]
	if !slices.Contains(able, first) || !slices.Contains(able, self) {
		return false
	}
	order := slices.Concat([]string{first}, slices.DeleteFunc(slices.Clone(able), func(name string) bool { return name == first }))
	ifUp := func(to string) ofproto.Action {
		return ofproto.PickPort{Ports: []uint32{session{self, to, overlay}.watchPort(l.site.State)}, Dst: rival.Field.Range(0, PortBits)}
	}
	remember := func(key uint64) []ofproto.Action {
		return []ofproto.Action{rival.Load(key), learn(rivals, controller.Normal, helloSeconds, []ofproto.Range{Network, rival}, outvoted.Range)}
	}
	vote := []ofproto.Action{rival.Load(0)}
	for rank, other := range order {
		if other == self {
			continue
		}
		heard := Do([]ofproto.Action{outvoted.Set()}, remember(ownKey|noPort)...)
		if rank < slices.Index(order, self) {
			vote = append(vote, ifUp(other), rivals.Call())
			heard = append(heard, remember(uint64(session{self, other, overlay}.watchPort(l.site.State)))...)
		}
		l.out.Add(outside.Flow(controller.Top, And(l.on, ofproto.EthSrc.IsMAC(l.gateway.Member(other).MAC), ofproto.EthDst.Is(helloMAC)), heard...))
	}
	l.out.Add(
		elect.Flow(controller.Normal, l.on, Do(vote, rival.Load(ownKey), ifUp(self), rivals.Call(), decide.Goto())...),
		onLink.Flow(controller.Normal, l.on, send...),
	)
	if self == first {
		l.out.Add(roles.Flow(controller.Low, l.on, speaks.Set()), spoken.Flow(controller.Low, l.on, spoke.Set()))
	}
	enter := []ofproto.Action{Network.Field.Set(l.id), Target.Set(0)}
	// The slow tick leaves the role unread, so the speaker announces itself each time.
	e.steps[slowTick] = append(e.steps[slowTick], Do(enter, elect.Call(), hello.Call()))
	e.steps[fastTick(overlay)] = append(e.steps[fastTick(overlay)], Do(enter, roles.Call(), elect.Call()))
	return true
}

// finish adds the flows that the links' elections share.
func (e *election) finish(out *controller.Output) {
	if len(e.steps) == 0 {
		return
	}
	for kind, steps := range e.steps {
		Chain(ticks, When(tickKind.Is(kind)), steps, out)
	}
	keepRole := learn(roles, controller.Normal, helloSeconds, []ofproto.Range{Network}, speaks.Range)
	speak := []ofproto.Action{speaks.Set(), keepRole, spoke.Set(), learn(spoken, controller.Normal, lingerSeconds, []ofproto.Range{Network}, spoke.Range)}
	out.Add(
		decide.Flow(controller.High, When(outvoted.On()), speaks.Clear(), keepRole),
		decide.Flow(controller.Normal, When(speaks.On()), speak...),
		decide.Otherwise(Do(speak, ofproto.EthSrc.SetMAC(e.gateway.MAC), onLink.Goto())...),
		hello.Flow(controller.Normal, When(rival.Is(ownKey|noPort))),
		hello.Otherwise(ofproto.EthSrc.SetMAC(e.gateway.Member(e.site.Self.Name).MAC), onLink.Goto()),
	)
}

// clock runs the slow elections and asks for the next hops, once a second.
func clock(site *engine.Site, out *controller.Output) {
	if _, port := clockOf(site.Self.Name).ports(site.State); port != 0 {
		out.Add(Classify.Flow(controller.Top+2, isBFD(port), ofproto.Clone{Actions: tick(slowTick)}, probe.Goto()))
	}
}
