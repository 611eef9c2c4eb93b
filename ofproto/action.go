package ofproto

// Action is one step of a flow, a bucket or a packet-out. The types in this package that implement it are used by value.
type Action interface {
	// String returns the ovs-ofctl form.
	String() string

	appendTo(b []byte) []byte
}

// Reserved port numbers.
const (
	PortMax        = 0xffffff00 // above every ordinary port
	PortInPort     = 0xfffffff8
	PortTable      = 0xfffffff9
	PortNormal     = 0xfffffffa
	PortFlood      = 0xfffffffb
	PortAll        = 0xfffffffc
	PortController = 0xfffffffd
	PortLocal      = 0xfffffffe
	PortAny        = 0xffffffff
)

// widenPort turns the 16-bit number of a reserved port into its 32-bit one.
func widenPort(port uint32) uint32 {
	if port>>8 == 0xff {
		return port | PortMax
	}
	return port
}

// Output sends the frame to a port. [PortController] gets all of it, unbuffered.
type Output struct{ Port uint32 }

// OutputField sends the frame to the port whose 16-bit number is in Src, which is at most 64 bits wide.
type OutputField struct{ Src Range }

// SetField overwrites the bits of a field that are set in Mask. A zero Mask means all of them.
// Setting the whole of [VLANVID] implies [VLANPresent].
type SetField struct {
	Field       Field
	Value, Mask Value
}

// Move copies Src to Dst, which has the same width.
type Move struct{ Src, Dst Range }

// Push puts Src on the packet's stack.
type Push struct{ Src Range }

// Pop takes the top of the packet's stack into Dst.
type Pop struct{ Dst Range }

// Resubmit runs any table, and then carries on with the next action.
type Resubmit struct{ Table uint8 }

// Clone runs Actions on a copy of the frame and its registers.
type Clone struct{ Actions []Action }

// ToGroup runs a group.
type ToGroup struct{ ID uint32 }

// PushVLAN adds an 802.1Q tag.
type PushVLAN struct{}

// PopVLAN removes the outer tag. The flow must match on one being present.
type PopVLAN struct{}

// PopMPLS removes the outer label, and gives the frame EthType.
type PopMPLS struct{ EthType uint16 }

// DecTTL decrements the IPv4 TTL or the IPv6 hop limit.
type DecTTL struct{}

// EncapMPLS wraps the packet in one label, set to Label unless that is zero, and a new Ethernet header.
// The two are one action because encap(mpls) directly followed by decap aborts ovs-vswitchd.
type EncapMPLS struct{ Label uint32 }

// EncapNSH wraps the frame in an NSH header of metadata type 2 with one TLV. Data is up to 124 bytes, in fours.
type EncapNSH struct {
	Class uint16
	Type  uint8
	Data  []byte
}

// Decap removes the outer header. That header says what the rest is.
type Decap struct{}

// DecapEthernet removes the outer header, and reads the rest as an Ethernet frame.
type DecapEthernet struct{}

// Learn makes the switch add a flow that is built from the current packet.
type Learn struct {
	Table                    uint8
	Priority                 uint16
	Cookie                   uint64
	IdleTimeout, HardTimeout uint16
	DeleteLearned            bool   // the learned flows go when the last flow that learns them does
	Limit                    uint32 // on the flows in Table with Cookie; 0 is none
	Result                   Range  // unless zero, one bit that is set to whether the flow was added
	Specs                    []LearnSpec
}

// LearnKind says what a [LearnSpec] adds to the learned flow.
type LearnKind uint8

// The kinds of [LearnSpec].
const (
	LearnMatch  LearnKind = iota // a condition on Dst
	LearnLoad                    // an action that loads Dst
	LearnOutput                  // an action that outputs to the port in Src
)

// LearnSpec is one part of a learned flow. Its operand is Src of the current packet, or Value when Src is zero.
type LearnSpec struct {
	Kind  LearnKind
	Src   Range
	Value Value
	Dst   Range
}

// HashFields names the headers that [Multipath] hashes.
type HashFields uint16

// The choices of [HashFields], described in ovs-actions(7).
const (
	HashEthSrc HashFields = iota
	HashSymmetricL4
	HashSymmetricL3L4
	HashSymmetricL3L4UDP
	HashIPSrc
	HashIPDst
	HashSymmetricL3
)

// Algorithm is the way that [Multipath] turns a hash into a link.
type Algorithm uint16

// The choices of [Algorithm], described in ovs-actions(7).
const (
	ModuloN Algorithm = iota
	HashThreshold
	HighestRandomWeight
	IterativeHash
)

// Multipath hashes the packet, and stores a number below Links in Dst.
type Multipath struct {
	Fields    HashFields
	Basis     uint16
	Algorithm Algorithm
	Links     int // 1 to 65,536
	Arg       uint32
	Dst       Range
}

// CheckPktLarger sets the one bit of Dst to whether the frame is longer than Size bytes.
type CheckPktLarger struct {
	Size uint16
	Dst  Range
}

// Note does nothing. The switch reports Data padded with zeros.
type Note struct{ Data []byte }

// Unknown is an action or an instruction that a switch reported and no other type here expresses.
type Unknown struct {
	Raw         []byte // the wire form, header included
	Instruction bool
}

// UseMeter drops what exceeds a meter's rate. It can only be the first action of a flow.
type UseMeter struct{ ID uint32 }

// Goto continues in a later table. It can only be the last action of a flow.
type Goto struct{ Table uint8 }
