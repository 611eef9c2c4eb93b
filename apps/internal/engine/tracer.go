package engine

import (
	"net/netip"

	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// Tracer is an app's steps in a trace, beyond its flows. Any of them may be nil. They run under the lock.
type Tracer struct {
	// Routes returns the VM in another network to which the app takes a sender's packets for an address, or nil.
	Routes func(s State, sender *location.VM, to netip.Addr) *location.VM
	// Punted says what the controller does with a frame that it gets.
	Punted func(why pipeline.Reason, packet Traced) Handling
	// Carries follows a frame that leaves a switch by a port of the app's. For any other port it returns nil.
	Carries func(s State, name string, port *controller.Port, packet Traced) *Passage
	// Listeners returns the VMs that get a sender's packets for a multicast group, unless those are flooded.
	Listeners func(s State, sender *location.VM, from, group netip.Addr) (vms []*location.VM, selective bool)
	// Aside says why a copy may end as it is now, although another arrives. For any other packet it returns "".
	Aside func(packet Traced) string
	// Notes says what else bears on the traffic between two VMs. The receiver may be nil.
	Notes func(s State, sender, receiver *location.VM) []string
}

// Traced reads the fields and registers of a traced packet.
type Traced interface {
	Read(ofproto.Range) ofproto.Value
}

// Handling is what the controller does with a frame. The zero value says nothing.
type Handling struct {
	// Answer, unless zero, is the MAC with which it answers a request.
	Answer ofproto.MAC
	// TooLarge says that it treats the packet as one that exceeds the register pipeline.MTU.
	TooLarge bool
}

// Passage is the way of a frame from a port that is no link. One of To, Place and Loss is set.
type Passage struct {
	// Headers are those that go around the frame.
	Headers string
	// To is the port of another switch at which it arrives, with the fields in Keeps.
	To    controller.End
	Keeps []ofproto.Field
	// Also is the ports at which copies arrive in the same way, beside Place.
	Also []controller.End
	// Place is where it leaves Locus's switches, and VM the one that it reaches there, if any.
	Place string
	VM    *location.VM
	// Loss says why it gets nowhere.
	Loss string
	// Aside, in place of those, says that the switch has made the frame beside the traced one.
	Aside bool
}

// EachTracer calls ask with each app's Tracer.
func (s State) EachTracer(ask func(Tracer)) {
	for _, tracer := range s.engine.apps.tracers {
		s.engine.guard(tracer.app, "tracing", func() { ask(tracer.call) })
	}
}
