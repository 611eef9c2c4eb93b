package pipeline

import (
	"fmt"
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
	// Portless says that such a frame may have lost its port, since it was free to leave by any.
	Portless bool
	// Routine says that such frames are Locus's own probes, and do not count as packet-ins.
	Routine bool
}

// The reasons that several apps use. The codes that are missing here are declared by one app each.
var (
	LinkProbe          = Declared.Punt(1, "link-probe", "it is a link probe")
	UnknownAddress     = Declared.Punt(2, "unknown-address", "no VM of the network that is up has the address asked for")
	Announcement       = Declared.Punt(3, "announcement", "it announces the sender's own address")
	UnknownDestination = Declared.Punt(4, "unknown-destination", "no VM of the network that is up has the destination address")
	UnknownSource      = Declared.Drop(5, "unknown-source", "port security: no VM with this source MAC is registered on the port and VLAN")
	ForgedIP           = Declared.Drop(6, "forged-ip", "port security: the sender does not own the IP address that it claims")
	ForgedMAC          = Declared.Drop(7, "forged-mac", "port security: the ARP or ND body claims a MAC that is not the sender's")
	FabricHeader       = Declared.Drop(8, "fabric-header", "port security: a VM may not send NSH, MPLS, 802.1ah or stacked VLAN tags")
	RogueServer        = Declared.Drop(9, "rogue-server", "port security: the VM is not marked to serve DHCP or to advertise routes")
	OwnAddress         = Declared.Drop(10, "own-address", "the VM checks its own address, which gets no answer")
	NoBroadcast        = Declared.Drop(11, "broadcast-off", "the network drops broadcast and multicast")
	OwnBroadcast       = Declared.Drop(12, "own-broadcast", "it is this switch's own broadcast, come back")
	NoPath             = Declared.Drop(13, "no-path", "no working link leads to the destination's location")
	StaleLocation      = Declared.Drop(14, "stale-location", "the destination is not at the location that the frame was sent to")
	NotAFirstHop       = Declared.Drop(15, "not-a-first-hop", "a core takes frames only from its links")
	Oversized          = Declared.Reason(Reason{Code: 19, Name: "oversized", Text: "it is too large for a link or the underlay", Punts: true, Portless: true})
	LinkProtocol       = Declared.Drop(39, "link-protocol", "port security: a VM may not send LACP, or the CFM that switches check their links with")
)

// Drop declares a reason for dropping frames. Its code is in flows, so it never changes.
func (d *Declarations) Drop(code uint8, name, text string) Reason {
	return d.Reason(Reason{Code: code, Name: name, Text: text})
}

// Punt is Drop for a reason that sends frames to the controller.
func (d *Declarations) Punt(code uint8, name, text string) Reason {
	return d.Reason(Reason{Code: code, Name: name, Text: text, Punts: true})
}

// Reason declares a reason.
func (d *Declarations) Reason(why Reason) Reason {
	for _, other := range d.reasons {
		if other.Code == why.Code || other.Name == why.Name {
			panic(fmt.Sprintf("reasons %s (%d) and %s (%d) clash", other.Name, other.Code, why.Name, why.Code))
		}
	}
	d.reasons = append(d.reasons, why)
	return why
}

// Reasons returns every reason.
func (d *Declarations) Reasons() []Reason { return slices.Clone(d.reasons) }

// ReasonOf returns the reason with a code, or the zero Reason.
func (d *Declarations) ReasonOf(code uint64) Reason {
	for _, why := range d.reasons {
		if uint64(why.Code) == code {
			return why
		}
	}
	return Reason{}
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
