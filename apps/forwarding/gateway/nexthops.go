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

// A member asks for each next hop on its outside links once a second, and keeps a flow for each that answers.
const (
	answerSeconds = 4
	// maxProbed keeps the requests within the actions that one packet may have.
	maxProbed = 200
	// probing is the Network of those requests. No network has it.
	probing = 0
)

var (
	handOff  = declared.Table(159, "gateway-hand-off", "gives a packet whose next hop is silent to another member, once")
	answered = declared.Table(176, "gateway-answered", "holds the next hops that answer the member")
	probe    = declared.Table(177, "gateway-probe", "asks for each next hop on the outside links")

	hopKey     = declared.Alias("next-hop-key", Subject, HoldsNumber, routes, defaults, hear, answered)
	hopAnswers = declared.AliasFlag("next-hop-answers", fresh, "the next hop is alive", handOff, answered)
)

// hop is a next hop on an outside link.
type hop struct {
	// link is the Network there.
	link uint64
	ip   netip.Addr
}

func hopOf(g *location.Gateway, r location.Route) hop {
	return hop{OutsideID(&g.Segments[r.Segment]), r.Via}
}

func (h hop) key() uint64 { return Digest(h.link, h.ip.String()) >> (64 - MACBits) }

// probed is a next hop that the members ask for.
type probed struct {
	hop
	segment *location.Segment
}

// probedHops returns a gateway's next hops on outside links, in the order of its routes, and whether that is all of them.
func probedHops(g *location.Gateway) (hops []probed, all bool) {
	for _, r := range g.Routes {
		segment := &g.Segments[r.Segment]
		if !r.Via.IsValid() || segment.Network != "" || slices.ContainsFunc(hops, func(p probed) bool { return p.segment == segment && p.ip == r.Via }) {
			continue
		}
		if len(hops) == maxProbed {
			return hops, false
		}
		hops = append(hops, probed{hopOf(g, r), segment})
	}
	return hops, true
}

// toNextHop returns the actions of the first of some routes to one prefix. choose sets the Address and the Network by that
// route. The first next hop that answers takes its place, and if none does, the packet may go to another member.
func toNextHop(g *location.Gateway, hops []probed, choose []ofproto.Action, routes []location.Route) []ofproto.Action {
	first, actions := routes[0], []ofproto.Action{hopAnswers.Clear()}
	var watched bool
	for _, h := range hops {
		switch {
		case h.segment != &g.Segments[first.Segment]:
		case h.ip == first.Via:
			watched = true
		case !first.Via.IsValid() && h.ip.Is4() == first.To.Addr().Is4():
			// A member that hears none of a link's routers may not reach the link's other hosts either.
			actions, watched = append(actions, hopKey.Load(h.key()), answered.Call()), true
		}
	}
	if !watched {
		return Do(choose, measure.Goto())
	}
	if actions = append(actions, choose...); first.Via.IsValid() {
		for _, r := range slices.Backward(routes) {
			actions = append(actions, hopKey.Load(hopOf(g, r).key()), answered.Call())
		}
	}
	return append(actions, handOff.Goto())
}

// prober builds the requests of one member. A request is made once for each IP version, and readdressed for each next hop.
type prober struct {
	hops  []probed
	steps map[bool][][]ofproto.Action // by whether they are for IPv6
}

func newProber(hops []probed) *prober { return &prober{hops, map[bool][][]ofproto.Action{}} }

// add asks for the next hops of a link. send puts a request on it.
func (p *prober) add(l leg, send []ofproto.Action) {
	prefixes, ips := l.scopes()
	for _, h := range p.hops {
		i := slices.IndexFunc(prefixes, func(prefix netip.Prefix) bool { return prefix.Contains(h.ip) })
		if h.link != l.id || i < 0 {
			continue
		}
		address := []ofproto.Action{ofproto.ARPSPA.SetIP(ips[i]), ofproto.ARPTPA.SetIP(h.ip)}
		if h.ip.Is6() {
			request := frame.Question(l.member.MAC, ips[i], h.ip)
			_, group := frame.Addresses(request.Bytes())
			address = []ofproto.Action{
				ofproto.EthDst.SetMAC(request.Destination), ofproto.IPv6Src.SetIP(ips[i]), ofproto.IPv6Dst.SetIP(group), ofproto.NDTarget.SetIP(h.ip),
			}
		}
		p.steps[h.ip.Is6()] = append(p.steps[h.ip.Is6()], Do(address, send...))
		l.out.Add(hear.Flow(controller.High, And(l.on, AddressIs(h.ip)), Do(l.enter(), hopKey.Load(h.key()),
			learn(answered, controller.Normal, answerSeconds, []ofproto.Range{hopKey}, Network, Address, hopAnswers.Range))...))
	}
}

func (p *prober) finish(member *location.Member, out *controller.Output) {
	if len(p.hops) > 0 {
		out.Add(handOff.Otherwise(measure.Call()))
	}
	var actions []ofproto.Action
	for _, v := range versions {
		if steps := p.steps[v.any.Is6()]; len(steps) > 0 {
			actions = append(actions, OnCopy(InGroups(out, Do(Prepend(request(member.MAC, v.any, v.any)), askStrip.Call())...)...))
			Chain(askAll, And(v.request, Network.Is(probing)), steps, out)
		}
	}
	if len(actions) > 0 {
		out.Add(probe.Otherwise(Do([]ofproto.Action{Network.Field.Set(probing)}, actions...)...))
	}
}

// handOver gives a tenant's packets to the other members while their next hop is silent here: the fault
// may lie between this member and the next hop. They go by the tenant's first network. depart starts one on its way.
func (l leg) handOver(network *location.Network, depart []ofproto.Action) {
	if clockOf(l.member.Switch).watchPort(l.site.State) == 0 || servedNetwork(l.gateway, l.segment) != network.Name {
		return
	}
	own := When(table.Is(RoutingTableOf(l.segment.Tenant)))
	var others []string
	var sources []ofproto.MAC
	for _, m := range l.gateway.Members {
		if sources = append(sources, m.MAC); m.Switch != l.member.Switch {
			others = append(others, m.Switch)
		}
		if seat := l.site.SeatOf(m.Switch, network.Name); seat.Translated {
			sources = append(sources, seat.OuterLocation())
		}
	}
	pick := picker{l.site, network, l.out}
	choice, any := pick.among(pick.watchedOf(others), true)
	if !any {
		return
	}
	for _, source := range sources {
		l.out.Add(handOff.Flow(controller.High, And(own, ofproto.EthSrc.IsMAC(source)), measure.Call()))
	}
	choice.Actions = slices.Concat(depart, []ofproto.Action{Enter(network), ofproto.EthSrc.SetMAC(l.member.MAC)}, choice.Actions)
	l.out.Add(handOff.Flow(controller.Normal, And(own, hopAnswers.Off()), pick.firstLive(choice, pick.always(measure.Call()))...))
}

// lostHops returns the next hops that do not answer a member, in the order of the routes.
func lostHops(s engine.State, g *location.Gateway, member string) []probed {
	if len(answersOf(s, member).lost) == 0 {
		return nil
	}
	hops, _ := probedHops(g)
	return slices.DeleteFunc(hops, func(p probed) bool { return !answersOf(s, member).lost[p.hop] })
}
