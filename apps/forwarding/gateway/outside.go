package gateway

import (
	"net/netip"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

func outsideSegments(g *location.Gateway) []location.Segment {
	return g.Segments[len(g.Declared.Networks):]
}

func outsideLinks(site *engine.Site, g *location.Gateway, hops []probed, out *controller.Output) {
	out.Add(outside.Otherwise(notRouted.Drop()...))
	closed, votes, probes := map[uint32]bool{}, newElection(site, g), newProber(hops)
	for i, segment := range outsideSegments(g) {
		port := site.PortOf(&location.Attachment{Switch: site.Self.Name, Port: segment.Port})
		if port == nil {
			continue
		}
		l, at := newLeg(site, g, &segment, out), engine.Outlet{Port: port.Number, VLAN: segment.VLAN}
		first := speaker(site.State, g, &segment)
		l.outside(at, first, isElected(g, i) && votes.join(l, first, engine.Outputs([]engine.Outlet{at})))
		probes.add(l, sendRequest(at))
		if !closed[port.Number] {
			closed[port.Number] = true
			out.Add(Classify.Flow(controller.Low, When(fromPort(port.Number)), notRouted.Drop()...))
		}
	}
	votes.finish(out)
	probes.finish(g.Member(site.Self.Name), out)
	clock(site, out)
}

// outside joins the member to an outside link. The virtual addresses there are those of first, or of the member that is elected.
func (l leg) outside(at engine.Outlet, first string, elected bool) {
	tagged := IsUntagged
	var enter, tag []ofproto.Action
	if at.VLAN != 0 {
		tagged = HasVLAN(at.VLAN)
		enter = []ofproto.Action{InVLAN.Load(uint64(at.VLAN)), ofproto.PopVLAN{}}
		tag = []ofproto.Action{ofproto.PushVLAN{}, ofproto.VLANVID.Set(uint64(at.VLAN))}
	}
	enter = append(enter, Network.Field.Set(l.id), table.Load(RoutingTableOf(l.segment.Tenant)))
	accept := func(ips []netip.Addr, mac ofproto.MAC, answers, takes ofproto.Match) {
		l.answer(outside, controller.Higher, answers, ips, mac)
		l.out.Add(outside.Flow(controller.Normal, And(takes, ofproto.EthDst.IsMAC(mac)), local.Goto()))
	}
	accept(l.member.RealIPs(l.segment), l.member.MAC, l.on, l.on)
	if elected {
		enter = append(enter, roles.Call(), spoken.Call())
		accept(l.gateway.VirtualIPs(l.segment), l.gateway.MAC, And(l.on, speaks.On()), And(l.on, spoke.On()))
	} else if len(l.segment.Virtual) > 0 && first == l.member.Switch {
		accept(l.gateway.VirtualIPs(l.segment), l.gateway.MAC, l.on, l.on)
	}
	l.out.Add(
		Classify.Flow(controller.High, When(fromPort(at.Port), tagged), Do(enter, outside.Goto())...),
		emit.Flow(controller.Normal, l.on, Do(Do([]ofproto.Action{age.Call(), TargetMAC.CopyTo(ofproto.EthDst.All()), AnyPort}, tag...), ofproto.Output{Port: at.Port})...),
	)
	l.own(l.segment.MTU)
	// Any ARP counts, so that a next hop which moves is followed at once.
	l.listen(outside, l.on, When(IsARP))
	l.hearing()
	l.questions([][]ofproto.Action{sendRequest(at)})
}
