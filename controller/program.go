package controller

import (
	"context"
	"fmt"

	"github.com/locus-sdn/locus/ofproto"
)

// Program decides what the switches hold. Unless a method says otherwise it
// runs under the controller's lock, so it must not call the Controller.
type Program interface {
	// Admit names a bridge that has connected, or says why it cannot join. A
	// refused bridge stays connected, and is offered again each second.
	Admit(*Change, Identity) (name string, err error)
	// Changed follows each change of the topology, and touches what depends on it.
	Changed(*Change, Events)

	// Objects yields each object that may have flows on a switch. It may repeat one.
	Objects(t *Topology, sw *Switch, yield func(Object))
	// Builder returns a function that adds an object's flows on a switch to out.
	// That is a pure function of the state, and is used before the lock is released.
	Builder(t *Topology, sw *Switch) func(object Object, out *Output)

	// Transit reports whether paths may run through a switch.
	Transit(name string) bool
	// MayProbe reports whether a port could be the end of a link.
	MayProbe(name, port string) bool
	// MayLink reports whether two switches could be neighbors.
	MayLink(a, b string) bool

	// PacketIn handles a frame that a flow sent to the controller. It runs
	// without the lock, one frame of a switch at a time.
	PacketIn(name string, packet ofproto.PacketIn)
	// Remember stores a switch's ports and links, for [Controller.Recall] after
	// a restart. Nil data deletes. It runs without the lock.
	Remember(switches map[string][]byte) error
}

// Greeter is a Program that reads a switch which has connected, before any of
// its flows change. Greet runs without the lock, and an error ends the connection.
type Greeter interface {
	Greet(ctx context.Context, name string, conn *ofproto.Conn) error
}

// Identity is what a bridge says of itself, and where it connects from.
type Identity struct {
	DPID     uint64 `json:"dpid"`
	Bridge   string `json:"bridge"`
	Host     string `json:"host"`
	Software string `json:"software"`
	// Certificate is the bridge's socket, if that is a Certificate.
	Certificate Certificate `json:"-"`
}

// Certificate is a socket whose peer may stand for some switches only.
type Certificate interface {
	// MayBe says why the peer cannot be the switch of that name.
	MayBe(name string) error
}

// MayBe says why the bridge cannot have a name. Admit must ask before it gives one.
func (id Identity) MayBe(name string) error {
	if id.Certificate == nil {
		return nil
	}
	if err := id.Certificate.MayBe(name); err != nil {
		return fmt.Errorf("bridge %q (dpid %016x): %w", id.Bridge, id.DPID, err)
	}
	return nil
}

// Events is what changed in the topology.
type Events struct {
	// Switches connected or disconnected.
	Switches []string
	// Ports appeared, vanished, or went up or down.
	Ports []LinkEnd
	// Links appeared, vanished, or went up or down.
	Links []Link
}

// Trial is a flow that only some switches accept. Each switch is tried when it
// connects, and [Switch.Supports] has the result.
type Trial struct {
	Feature string
	Flow    ofproto.Flow
}
