package ofproto

import "bytes"

// Handler receives what a switch sends unasked. Any function may be nil.
//
// The connection's one reader calls them in the order of arrival, perhaps before [Open] has returned. They may keep
// their arguments, and call [Conn.PacketOut] and [Conn.Close], but must not wait for the switch.
type Handler struct {
	PacketIn       func(PacketIn)
	PortStatus     func(PortStatus)
	PacketOutError func(error) // the switch refused a packet-out
}

// Port is a port of a switch.
type Port struct {
	Number uint32
	Name   string // cut to 15 bytes
	MAC    MAC
	Down   bool // by configuration, or for lack of a link
	Live   bool // usable by groups that watch it; follows BFD
	Muted  bool // configured not to receive, or not to send
}

// PortStatus reports that a port was added, changed or deleted.
type PortStatus struct {
	Deleted bool
	Port    Port
}

// PacketIn is a frame that a flow sent to the controller.
type PacketIn struct {
	Table, Reason uint8
	Cookie        uint64
	Match         Match // the input port, and the metadata and registers that are not zero
	Frame         []byte
}

const (
	portDown    = 1 << 0 // in both the configuration and the state
	portLive    = 1 << 2
	portMuted   = 1<<2 | 1<<5 // in the configuration
	portDeleted = 1
)

func (r *reader) port() Port {
	p := Port{Number: r.u32()}
	r.skip(4)
	copy(p.MAC[:], r.bytes(8))
	p.Name = r.text(16)
	config, state := r.u32(), r.u32()
	p.Down, p.Live = (config|state)&portDown != 0, state&portLive != 0
	p.Muted = config&portMuted != 0
	r.skip(24)
	return p
}

func (r *reader) portStatus() PortStatus {
	reason := r.u8()
	r.skip(7)
	return PortStatus{reason == portDeleted, r.port()}
}

func (r *reader) packetIn() PacketIn {
	r.skip(6)
	p := PacketIn{Reason: r.u8(), Table: r.u8(), Cookie: r.u64(), Match: r.match()}
	r.skip(2)
	p.Frame = bytes.Clone(r.rest)
	return p
}
