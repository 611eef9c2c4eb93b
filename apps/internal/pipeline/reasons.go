package pipeline

import (
	"slices"

	"github.com/locus-sdn/locus/ofproto"
)

// Reason is why a frame was dropped or sent to the controller.
type Reason struct {
	Code uint8
	// Name suits a metric's label, and Text a person.
	Name, Text string
	// Punts says that such frames go to the controller. Others are dropped.
	Punts bool
}

var reasons []Reason

func declare(name, text string, punts bool) Reason {
	reasons = append(reasons, Reason{uint8(len(reasons) + 1), name, text, punts})
	return reasons[len(reasons)-1]
}

func drop(name, text string) Reason { return declare(name, text, false) }
func punt(name, text string) Reason { return declare(name, text, true) }

// The reasons. Add new ones at the end: the order gives their codes.
var (
	LinkProbe          = punt("link-probe", "it is a link probe")
	UnknownAddress     = punt("unknown-address", "no VM of the network that is up has the address asked for")
	Announcement       = punt("announcement", "it announces the sender's own address")
	UnknownDestination = punt("unknown-destination", "no VM of the network that is up has the destination address")
	UnknownSource      = drop("unknown-source", "port security: no VM with this source MAC is registered on the port and VLAN")
	ForgedIP           = drop("forged-ip", "port security: the sender does not own the IP address that it claims")
	ForgedMAC          = drop("forged-mac", "port security: the ARP or ND body claims a MAC that is not the sender's")
	FabricHeader       = drop("fabric-header", "port security: a VM may not send NSH, MPLS, 802.1ah or stacked VLAN tags")
	RogueServer        = drop("rogue-server", "port security: the VM is not marked to serve DHCP or to advertise routes")
	OwnAddress         = drop("own-address", "the VM checks its own address, which gets no answer")
	NoBroadcast        = drop("broadcast-off", "the network drops broadcast and multicast")
	OwnBroadcast       = drop("own-broadcast", "it is this switch's own broadcast, come back")
	NoPath             = drop("no-path", "no working link leads to the destination's location")
	StaleLocation      = drop("stale-location", "the destination is not at the location that the frame was sent to")
	NotAFirstHop       = drop("not-a-first-hop", "a core takes frames only from its links")
	Lease              = punt("lease", "it is a copy of a DHCP reply in a learning network")
	UnknownVTEP        = drop("unknown-vtep", "the VTEP that sent it is not a member of its VNI")
	AnsweredElsewhere  = drop("answered-elsewhere", "another VTEP asks for an address that is not on this switch")
	Oversized          = punt("oversized", "it is too large for a link or the underlay")
	Arrival            = punt("arrival", "it is a copy of a frame from a migration's destination, while the old port is down")
	StaleEntry         = punt("stale-entry", "it is a copy of a frame that was sent to a location which its VM has left")
	UnknownLinkLocal   = punt("unknown-link-local", "the switch holds too few entries to tell whose link-local address it claims")
	BorderSighting     = punt("border-sighting", "it is a copy for a border to learn from")
	BorderStray        = punt("border-stray", "the border has no flow that leads to its destination")
	BorderHeartbeat    = punt("border-heartbeat", "it is a heartbeat between a site's borders")
	BorderLoop         = drop("border-loop", "its source is a border that cannot be on this side")
	NotABorderPort     = drop("not-a-border-port", "a border takes frames only from its site port and its interconnect")
	VLANNotCarried     = drop("vlan-not-carried", "the border does not have the VLAN, or its peer carries it")
	NotForThisBorder   = drop("not-for-this-border", "it is for another site, or of a kind that stays on its link")
	Configuration      = punt("configuration", "it is a DHCP request or a router solicitation, which Locus answers")
	NotRouted          = drop("not-routed", "a gateway does not route such a frame, or did not expect it here")
	Expired            = punt("expired", "its TTL ran out at a gateway")
	TooBig             = punt("too-big", "it is too large for the link that a gateway routes it to")
	NoRoute            = punt("no-route", "the gateway has no route to its destination")
	ClosedPort         = punt("closed-port", "it is UDP for the gateway itself")
	Unresolved         = punt("unresolved", "the gateway has yet to find its next hop")
	GatewaySolicited   = punt("gateway-solicited", "it solicits a gateway, and the datapath cannot build the advertisement")
	GatewayHeartbeat   = punt("gateway-heartbeat", "it is a heartbeat for a gateway's member")
	LinkProtocol       = drop("link-protocol", "port security: a VM may not send LACP, or the CFM that switches check their links with")
)

// Reasons returns every Reason.
func Reasons() []Reason { return slices.Clone(reasons) }

// ReasonOf returns the Reason with a code, or the zero Reason.
func ReasonOf(code uint64) Reason {
	if code == 0 || code > uint64(len(reasons)) {
		return Reason{}
	}
	return reasons[code-1]
}

// Is matches frames with the reason.
func (r Reason) Is() ofproto.Cond { return Why.Is(uint64(r.Code)) }

// Drop counts the frame under the reason, and drops it.
func (r Reason) Drop() []ofproto.Action {
	return []ofproto.Action{Why.Load(uint64(r.Code)), Dropped.Call()}
}

// Punt sends the frame to the controller, through its port's meter.
func (r Reason) Punt() []ofproto.Action {
	return []ofproto.Action{Why.Load(uint64(r.Code)), Limit.Call()}
}
