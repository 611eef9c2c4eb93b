// Package gateway routes between a tenant's subnets and to the outside, on
// every member of a group at once. First hops answer for the virtual IP and
// spread connections over the live members. A member routes, answers ping and
// finds its neighbors in flows. The controller adds ICMP errors and liveness.
//
// It may import the packages of apps/internal and what they import, and no other app.
package gateway

import (
	"net/netip"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

func newParts() (*watch, *heartbeats) {
	w, h := &watch{carriers: map[string][]string{}, states: map[string][]string{}}, &heartbeats{unanswered: map[string]*silence{}}
	h.changed, w.rejoined = w.follow, h.forget
	return w, h
}

// App returns the app.
func App() engine.App {
	w, h := newParts()
	return engine.App{
		ID: 13, Name: "gateway", Network: networkFlows, Kind: memberKind, Object: memberFlows, Kinds: []engine.Kind{gateways},
		Objects: func(site *engine.Site, yield func(controller.Object)) {
			if site.GatewayOn(site.Self.Name) != nil {
				yield(memberObject)
			}
		},
		Changed: w.directoryChanged, Topology: w.topologyChanged, Run: h.run,
		Punt: func(e *engine.Engine, punt *engine.Punt) bool { return h.handle(e, punt) || handle(e, punt) },
	}
}

// A member has one object for its routes and outside links.
const memberKind controller.Kind = 5

var memberObject = memberKind.Object(0)

// The tables that a packet goes through at a member, in order.
var (
	outside = Declared.Table(148, "gateway-outside", "sorts what comes in on an outside link")
	receive = Declared.Table(150, "gateway-receive", "chooses the routing table for a network's packet")
	local   = Declared.Table(152, "gateway-local", "takes out what is for the gateway itself, and what no router forwards")
	respond = Declared.Table(154, "gateway-respond", "answers a packet for the gateway")
	// routes and defaults set the Network to the next hop's segment, and the Address to the next hop.
	routes       = Declared.Table(156, "gateway-routes", "sets the next hop and its network or link, by a tenant's routes")
	defaults     = Declared.Table(157, "gateway-default-routes", "sets the next hop and its network or link, by the routes of no tenant")
	measure      = Declared.Table(158, "gateway-measure", "compares the packet with the MTU of the next hop's network or link")
	neighbor     = Declared.Table(160, "gateway-neighbor", "looks for the next hop among the registered VMs")
	registered   = Declared.Table(162, "gateway-registered", "sends to a registered VM, and looks for any other host among the learned")
	unregistered = Declared.Table(164, "gateway-unregistered", "sends to a learned host, or asks for it, or both")
	emit         = Declared.Table(166, "gateway-emit", "sends to a learned host")
	ask          = Declared.Table(168, "gateway-ask", "puts an ARP request or a neighbor solicitation in front of the packet, once a second")
	askStrip     = Declared.Table(169, "gateway-ask-strip", "makes that request the start of the frame")
	askTarget    = Declared.Table(170, "gateway-ask-target", "writes the next hop into the request")
	askAll       = Declared.Table(171, "gateway-ask-all", "sends the request, with the packet behind it cut off")
)

// The tables that others call.
var (
	toTarget = Declared.Table(172, "gateway-to-target", "sends a frame to a member or a VM, as its network's mode does it")
	learned  = Declared.Table(173, "gateway-learned", "holds the hosts that the switch has learned by itself")
	hear     = Declared.Table(174, "gateway-hear", "learns a host from its ARP or its neighbor advertisement")
	age      = Declared.Table(175, "gateway-age", "takes one off the TTL")
)

var (
	// table names the routing table. Only a VM's own frames need that register otherwise.
	table = Declared.Alias("routing-table", SenderDelegate, HoldsTenant, outside, receive, local, routes, defaults)
	// fresh marks a learned host that was heard lately.
	fresh = Declared.Flag("fresh", Target, 58, "the target is fresh")
	// here marks the real MAC of the switch itself.
	here   = Declared.Flag("here", NextHop, 53, "the MAC is this switch's")
	tooBig = Declared.Flag("too-big", ofproto.Reg14, 28, "it is too big")
)

// idOf returns a segment's value of the Network register.
func idOf(s engine.State, segment *location.Segment) uint64 {
	if segment.Network != "" {
		return uint64(s.Network(segment.Network).ID)
	}
	return OutsideID(segment)
}

// version is what differs between IPv4 and IPv6.
type version struct {
	is                  ofproto.Cond
	source, destination ofproto.Field
	// request matches an ARP request or a neighbor solicitation, and target is what it asks for.
	request ofproto.Match
	target  ofproto.Field
	// echo matches an echo request, and echoed turns it into a reply.
	echo   ofproto.Match
	echoed ofproto.Action
}

const (
	echoRequest4, echoReply4 = 8, 0
	echoRequest6, echoReply6 = 128, 129
)

var (
	ipv4 = version{
		IsIPv4, ofproto.IPv4Src, ofproto.IPv4Dst, When(IsARP, ofproto.ARPOp.Is(ARPRequest)), ofproto.ARPTPA,
		When(IsIPv4, ofproto.IPProto.Is(ProtoICMP), ofproto.ICMPType.Is(echoRequest4)), ofproto.ICMPType.Set(echoReply4),
	}
	ipv6 = version{
		IsIPv6, ofproto.IPv6Src, ofproto.IPv6Dst, IsND(NeighborSolicitation), ofproto.NDTarget,
		IsICMPv6(echoRequest6), ofproto.ICMPv6Type.Set(echoReply6),
	}
	versions = []version{ipv4, ipv6}
)

func versionOf(ip netip.Addr) version {
	if ip.Is4() {
		return ipv4
	}
	return ipv6
}
