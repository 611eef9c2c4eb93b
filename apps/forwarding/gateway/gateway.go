// Package gateway routes between a tenant's subnets and to the outside, on
// every member of a group at once. First hops answer for the virtual IP and
// spread connections over the live members. A member routes, answers ping, finds
// its neighbors and takes over from another in flows. The controller adds ICMP errors, and reports.
//
// It may import the packages of apps/internal and what they import, and no other app.
package gateway

import (
	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

func newParts() (*watch, *heartbeats) {
	w, h := &watch{carriers: map[string][]string{}, states: map[string][]string{}, numbers: map[controller.LinkEnd]uint32{}}, &heartbeats{unanswered: map[string]*silence{}}
	h.changed, w.rejoined = w.follow, h.forget
	return w, h
}

// declared holds the tables, registers and reasons that only this app uses.
var declared Declarations

var (
	notRouted     = declared.Drop(31, "not-routed", "a gateway does not route such a frame, or did not expect it here")
	ttlExpired    = declared.Punt(32, "expired", "its TTL ran out at a gateway")
	exceedsMTU    = declared.Punt(33, "too-big", "it is too large for the link that a gateway routes it to")
	noRoute       = declared.Punt(34, "no-route", "the gateway has no route to its destination")
	closedPort    = declared.Punt(35, "closed-port", "it is UDP for the gateway itself")
	unresolved    = declared.Punt(36, "unresolved", "the gateway has yet to find its next hop")
	heartbeatSeen = declared.Punt(38, "gateway-heartbeat", "it is a heartbeat for a gateway's member")
)

// App returns the app for a fabric in which no network learns on the ports that have no VM.
func App() engine.App { return AppWithUnclaimed("") }

// AppWithUnclaimed returns the app for a fabric in which that network does.
func AppWithUnclaimed(network string) engine.App {
	w, h := newParts()
	w.unclaimed = unclaimed(network)
	return engine.App{Name: "gateway", ID: 13, Setup: func(r *engine.Registry) {
		r.Declare(&declared)
		r.Kind(gateways)
		r.Stage(PreRoute, routes)
		r.Stage(PostRoute, measure)
		r.Reserve((*location.Directory).IsOutside)
		r.Reserve(func(_ *location.Directory, _, port string) bool { return isSessionPort(port) })
		r.WantPorts(wantedPorts)
		r.Settle(refuseSessionPorts)
		r.Port(closeSessionPort)
		r.Network(w.unclaimed.networkFlows)
		r.VM(withhold)
		r.NumberedObjects(memberKind, engine.Numbered{On: objects, Build: build})
		r.Observe(w.directoryChanged)
		r.Topology(w.topologyChanged)
		r.OnPunt(h.handle, heartbeatSeen)
		r.OnPunt(undeliverable, ttlExpired, exceedsMTU, noRoute, closedPort, unresolved)
		r.Run(h.run)
		r.Run((&hopWatch{changed: w.follow}).run)
		r.Check(examine)
		r.Trace(engine.Tracer{Routes: routedOwner, Punted: traced, Notes: notes})
	}}
}

// A member has one object for its routes and outside links, and each first hop one for what its routed networks share.
const memberKind controller.Kind = 5

var memberObject, firstHopObject = memberKind.Object(0), memberKind.Object(1)

func objects(site *engine.Site, yield func(controller.Object)) {
	if site.GatewayOn(site.Self.Name) != nil {
		yield(memberObject)
	}
	if len(waysOn(site.State, site.Self.Name)) > 0 {
		yield(firstHopObject)
	}
}

func build(site *engine.Site, object controller.Object, out *controller.Output) {
	if object == memberObject {
		memberFlows(site, out)
	} else {
		firstHopFlows(site, out)
	}
}

// The tables that a packet goes through at a member, in order.
var (
	outside = declared.Table(148, "gateway-outside", "sorts what comes in on an outside link")
	receive = declared.Table(150, "gateway-receive", "chooses the routing table for a network's packet")
	local   = declared.Table(152, "gateway-local", "takes out what is for the gateway itself, and what no router forwards")
	respond = declared.Table(154, "gateway-respond", "answers a packet for the gateway")
	// routes and defaults set the Network to the next hop's segment, and the Address to the next hop.
	routes       = declared.Table(156, "gateway-routes", "sets the next hop and its network or link, by a tenant's routes")
	defaults     = declared.Table(157, "gateway-default-routes", "sets the next hop and its network or link, by the routes of no tenant")
	measure      = declared.Table(158, "gateway-measure", "compares the packet with the MTU of the next hop's network or link")
	neighbor     = declared.Table(160, "gateway-neighbor", "looks for the next hop among the registered VMs")
	registered   = declared.Table(162, "gateway-registered", "sends to a registered VM, and looks for any other host among the learned")
	unregistered = declared.Table(164, "gateway-unregistered", "sends to a learned host, or asks for it, or both")
	emit         = declared.Table(166, "gateway-emit", "sends to a learned host")
	ask          = declared.Table(168, "gateway-ask", "puts an ARP request or a neighbor solicitation in front of the packet, once a second")
	askStrip     = declared.Table(169, "gateway-ask-strip", "makes that request the start of the frame")
	askTarget    = declared.Table(170, "gateway-ask-target", "writes the next hop into the request")
	askAll       = declared.Table(171, "gateway-ask-all", "sends the request, with the packet behind it cut off")
)

// The tables that others call.
var (
	toTarget = declared.Table(172, "gateway-to-target", "sends a frame to a member or a VM, as its network's mode does it")
	learned  = declared.Table(173, "gateway-learned", "holds the hosts that the switch has learned by itself")
	hear     = declared.Table(174, "gateway-hear", "learns a host from its ARP or its neighbor advertisement")
	age      = declared.Table(175, "gateway-age", "takes one off the TTL")
)

var (
	// table names the routing table. Only a VM's own frames need that register otherwise.
	table = declared.Alias("routing-table", SenderDelegate, HoldsTenant, outside, receive, local, routes, defaults)
	// fresh marks a learned host that was heard lately.
	fresh = declared.Flag("fresh", Target, 58, "the target is fresh")
	// here marks the real MAC of the switch itself.
	here   = declared.Flag("here", NextHop, 53, "the MAC is this switch's")
	tooBig = declared.Flag("too-big", ofproto.Reg14, 28, "it is too big")
)

// idOf returns a segment's value of the Network register.
func idOf(s engine.State, segment *location.Segment) uint64 {
	if segment.Network != "" {
		return uint64(s.Network(segment.Network).ID)
	}
	return OutsideID(segment)
}
