package gateway

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/pathmtu"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// leg builds the flows of one member on one segment.
type leg struct {
	site    *engine.Site
	gateway *location.Gateway
	member  *location.Member
	segment *location.Segment
	id      uint64
	// owner marks the flows that the member learns there.
	owner uint64
	// on matches the segment's frames.
	on  ofproto.Match
	out *controller.Output
}

func newLeg(site *engine.Site, g *location.Gateway, segment *location.Segment, out *controller.Output) leg {
	id := idOf(site.State, segment)
	return leg{site, g, g.Member(site.Self.Name), segment, id, id, When(Network.Is(id)), out}
}

// own takes the packets for the gateway's addresses from the routes, and limits those that go out.
func (l leg) own(mtu int) {
	for _, ip := range slices.Concat(l.gateway.VirtualIPs(l.segment), l.member.RealIPs(l.segment)) {
		scope, v := When(table.Is(RoutingTableOf(l.segment.Tenant))), versionOf(ip)
		if ip.IsLinkLocalUnicast() {
			scope = l.on
		}
		l.out.Add(local.Flow(controller.Higher, And(scope, v.is, v.destination.IsIP(ip)), respond.Goto()))
	}
	if mtu > 0 {
		l.out.Add(measure.Flow(controller.Normal, l.on, Do(CompareWith(mtu, tooBig), neighbor.Goto())...))
	}
}

// mtuOf returns the largest packet that may be routed into a segment, or 0 for any.
func mtuOf(s engine.State, segment *location.Segment) int {
	if network := s.Network(segment.Network); network != nil && network.Mode == location.VXLAN {
		if underlay := pathmtu.TunnelLimit(s, network); underlay > 0 {
			return min(underlay, cmp.Or(segment.MTU, underlay))
		}
	}
	return segment.MTU
}

// answer replies to the requests for some addresses, where they came from.
func (l leg) answer(t controller.Table, priority controller.Priority, from ofproto.Match, ips []netip.Addr, mac ofproto.MAC) {
	for _, ip := range ips {
		v, reply := versionOf(ip), []ofproto.Action{Reply.Call()}
		if ip.Is6() && !l.site.Bridge.Supports(NDResponder) {
			reply = []ofproto.Action{advertise.Call()}
		}
		l.out.Add(t.Flow(priority, And(And(from, v.request...), v.target.IsIP(ip)), slices.Concat(LoadAddress(v.target), asRouter(mac), reply)...))
	}
}

// inside joins the member to a network. searched stands for the first hops that may have unregistered hosts.
func (l leg) inside(network *location.Network, searched []*location.VM) {
	l.owner += permissions(l.site.State, network)
	var origin uint64
	if seat := l.site.SeatOf(l.member.Switch, network.Name); seat.Translated {
		origin = SenderTranslated.Bit(true) | seat.OuterLocation().Uint64()
	}
	// From here on the packet is like one that a VM on this switch has sent.
	asOwn := []ofproto.Action{FromFabric.Clear(), Translated.Clear(), AnyPort, Origin.Set(origin)}
	depart := Do([]ofproto.Action{age.Call()}, asOwn...)
	l.handOver(network, asOwn)
	l.own(mtuOf(l.site.State, l.segment))
	l.out.Add(
		Find.Flow(controller.High, And(l.on, Subject.Is(l.member.MAC.Uint64())), NextHop.Set(Found.Bit(true)|here.Bit(true))),
		receive.Flow(controller.Normal, l.on, table.Load(RoutingTableOf(l.segment.Tenant)), local.Goto()),
		registered.Flow(controller.Normal, And(l.on, Known.On()), Do(depart, toTarget.Goto())...),
	)
	var vteps [][]ofproto.Action
	port := l.site.Bridge.PortNamed(location.TunnelPort)
	tunnels := network.Mode == location.VXLAN && port != nil && l.site.Self.VTEP.IsValid()
	if tunnels {
		l.out.Add(emit.Flow(controller.Normal, l.on, Do(depart, TargetMAC.CopyTo(ofproto.EthDst.All()), Wrap.Call())...))
		vteps = l.realVTEP(network, port.Number)
		l.virtualVTEP(port.Number)
		l.underlayGroup(network, port.Number)
	}
	switch {
	case len(searched) > 0:
		l.search(network, searched, asOwn, vteps)
	case tunnels:
		l.questions(vteps)
	default:
		return
	}
	l.hearing()
}

// realVTEP enters the hosts that reply from another VTEP, and returns the actions that send a request to each.
// A request for the virtual IP that comes here is dropped, as at any first hop.
func (l leg) realVTEP(network *location.Network, port uint32) (copies [][]ofproto.Action) {
	l.answer(Tunneled, controller.High, l.on, l.member.RealIPs(l.segment), l.member.MAC)
	l.listen(Tunneled, And(l.on, ofproto.EthDst.IsMAC(l.member.MAC)), When(IsARP, ofproto.ARPOp.Is(ARPReply)),
		ToSender(l.site.Self.VTEP)...)
	for _, vtep := range l.site.VTEPs(network.Name) {
		if vtep != l.site.Self.VTEP {
			copies = append(copies, []ofproto.Action{
				ofproto.TunID.Set(uint64(network.VNI)), TunnelFrom(l.site.Self.VTEP), TunnelTo(vtep),
				ofproto.OutputTruncated{Port: port, Bytes: requestBytes},
			})
		}
	}
	return copies
}

// virtualVTEP serves unmanaged VTEPs, whose packets the underlay brings to one member.
// All but the gateway's own business also comes to the real VTEP, and is dropped here.
func (l leg) virtualVTEP(port uint32) {
	if !l.gateway.VTEP.IsValid() {
		return
	}
	at := And(l.on, DestinationVTEP(l.gateway.VTEP).IsIP(l.gateway.VTEP))
	l.answer(Tunneled, controller.Higher+3, at, l.gateway.VirtualIPs(l.segment), l.gateway.MAC)
	l.out.Add(
		Tunneled.Flow(controller.Higher+2, And(at, ofproto.EthDst.IsMAC(l.gateway.MAC)), receive.Goto()),
		Tunneled.Flow(controller.Higher+1, at, notRouted.Drop()...),
		Back.Flow(controller.Higher, at, Do(swap(SourceVTEP(l.gateway.VTEP), DestinationVTEP(l.gateway.VTEP)), AnyPort, ofproto.Output{Port: port})...),
	)
}
