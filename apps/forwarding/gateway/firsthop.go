package gateway

import (
	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

func (u unclaimed) networkFlows(site *engine.Site, network *location.Network, out *controller.Output) {
	g, segment := site.GatewayOf(network.Name)
	if g == nil || !site.Hosts(site.Self.Name, network.Name) {
		return
	}
	present(site, g, segment, network, out)
	spread(site, g, segment, network, out)
	if network.Mode == location.VXLAN {
		heartbeatFlows(site, g, network, out)
	}
	u.host(site, g, network, out)
	if g.Member(site.Self.Name) != nil {
		newLeg(site, g, segment, out).inside(network, u.searched(site.State, network))
	}
}

// firstHopFlows gives what a switch's routed networks share.
func firstHopFlows(site *engine.Site, out *controller.Output) {
	ways := waysOn(site.State, site.Self.Name)
	if len(ways) == 0 {
		return
	}
	sessionFlows(site, ways, out)
	unpacking(out)
	posing(out)
	screenGuests(out)
	if !site.Bridge.Supports(NDResponder) {
		advertisements(out)
	}
}

// asRouter loads the Target with one of a gateway's MACs.
func asRouter(mac ofproto.MAC) []ofproto.Action {
	return LoadTarget(&location.VM{Router: true, Extra: &location.Extra{Gateway: "any"}}, mac)
}

// present answers for the gateway's addresses. No request for one travels to a member, not even a unicast one.
func present(site *engine.Site, g *location.Gateway, segment *location.Segment, network *location.Network, out *controller.Output) {
	for _, ip := range g.VirtualIPs(segment) {
		out.Add(Locate.Flow(controller.Higher, When(In(network), AddressIs(ip)), asRouter(g.MAC)...))
	}
	out.Add(Resolve.Flow(controller.Top+1, When(In(network), TargetGateway.On()), Answer.Goto()))
	if !site.Bridge.Supports(NDResponder) {
		out.Add(Resolve.Flow(controller.Top+2, When(In(network), TargetGateway.On(), IsIPv6), advertise.Goto()))
	}
}

// spread hands the frames for the virtual MAC to a member.
func spread(site *engine.Site, g *location.Gateway, segment *location.Segment, network *location.Network, out *controller.Output) {
	actions := picker{site, network, out}.toMember(g, segment)
	// This outranks mat, which would go by the destination IP.
	out.Add(Dispatch.Flow(controller.Normal+1, When(In(network), ofproto.EthDst.IsMAC(g.MAC)), actions...))
	if network.Mode == location.MAT {
		// A routed packet still has the member's MAC, which mat would take for its next hop.
		translate := []ofproto.Action{ofproto.EthDst.SetMAC(g.MAC), Translate.Call()}
		out.Add(toTarget.Flow(controller.High, When(In(network), TargetTranslated.On(), SenderTranslated.On(), IsIPv4), translate...))
		out.Add(toTarget.Flow(controller.High, When(In(network), TargetTranslated.On(), SenderTranslated.On(), IsIPv6), translate...))
	}
	out.Add(toTarget.Flow(controller.Normal, When(In(network)), TargetMAC.CopyTo(ofproto.EthDst.All()), Lookup.Call()))
}
