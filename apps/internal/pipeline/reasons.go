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
}

var reasons []Reason

func reason(name, text string) Reason {
	reasons = append(reasons, Reason{uint8(len(reasons) + 1), name, text})
	return reasons[len(reasons)-1]
}

// The reasons. Add new ones at the end: the order gives their codes.
var (
	LinkProbe          = reason("link-probe", "it is a link probe")
	UnknownAddress     = reason("unknown-address", "no VM of the network that is up has the address asked for")
	Announcement       = reason("announcement", "it announces the sender's own address")
	UnknownDestination = reason("unknown-destination", "no VM of the network that is up has the destination address")
	UnknownSource      = reason("unknown-source", "port security: no VM with this source MAC is registered on the port and VLAN")
	ForgedIP           = reason("forged-ip", "port security: the sender does not own the IP address that it claims")
	ForgedMAC          = reason("forged-mac", "port security: the ARP or ND body claims a MAC that is not the sender's")
	FabricHeader       = reason("fabric-header", "port security: a VM may not send MPLS, 802.1ah or stacked VLAN tags")
	RogueServer        = reason("rogue-server", "port security: the VM is not marked to serve DHCP or to advertise routes")
	OwnAddress         = reason("own-address", "the VM checks its own address, which gets no answer")
	NoBroadcast        = reason("broadcast-off", "the network drops broadcast and multicast")
	OwnBroadcast       = reason("own-broadcast", "it is this switch's own broadcast, come back")
	NoPath             = reason("no-path", "no working link leads to the destination's location")
	StaleLocation      = reason("stale-location", "the destination is not at the location that the frame was sent to")
	NotAFirstHop       = reason("not-a-first-hop", "a core takes frames only from its links")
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
