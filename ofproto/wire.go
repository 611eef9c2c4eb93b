package ofproto

import (
	"bytes"
	"errors"
)

const (
	version    = 4 // OpenFlow 1.3
	headerSize = 8
	maxMessage = 1<<16 - 1

	experimenterNicira = 0x00002320
	experimenterONF    = 0x4f4e4600

	noBuffer   = 0xffffffff
	wholeFrame = 0xffff
	anyGroup   = 0xffffffff
	allTables  = 0xff
)

// Message types.
const (
	typeHello            = 0
	typeError            = 1
	typeEchoRequest      = 2
	typeEchoReply        = 3
	typeExperimenter     = 4
	typeFeaturesRequest  = 5
	typeFeaturesReply    = 6
	typeSetConfig        = 9
	typePacketIn         = 10
	typePortStatus       = 12
	typePacketOut        = 13
	typeFlowMod          = 14
	typeGroupMod         = 15
	typeMultipartRequest = 18
	typeMultipartReply   = 19
	typeBarrierRequest   = 20
	typeBarrierReply     = 21
	typeRoleRequest      = 24
	typeRoleReply        = 25
	typeMeterMod         = 29
)

// ErrMalformed means that the switch sent a message whose lengths or type make no sense.
var ErrMalformed = errors.New("malformed OpenFlow message")

// appendHeader starts a message, whose length and xid are filled in later.
func appendHeader(b []byte, kind uint8) []byte { return append(b, version, kind, 0, 0, 0, 0, 0, 0) }

func newMessage(kind uint8, body []byte) []byte {
	return setLength(append(appendHeader(nil, kind), body...), 0)
}

func messageLength(msg []byte) int  { return int(be.Uint16(msg[2:])) }
func messageXID(msg []byte) uint32  { return be.Uint32(msg[4:]) }
func setXID(msg []byte, xid uint32) { be.PutUint32(msg[4:], xid) }

func withXID(msg []byte, xid uint32) []byte {
	setXID(msg, xid)
	return msg
}

// appendTLVHeader starts a match, an instruction or an action, whose length is filled in later.
func appendTLVHeader(b []byte, kind uint16) []byte { return append(b, byte(kind>>8), byte(kind), 0, 0) }

// setLength ends the message or TLV that began at start. Both keep their length in bytes 2 and 3.
func setLength(b []byte, start int) []byte {
	be.PutUint16(b[start+2:], uint16(len(b)-start))
	return b
}

func appendZeros(b []byte, n int) []byte { return append(b, make([]byte, n)...) }

// pad makes what began at start a multiple of 8 bytes long.
func pad(b []byte, start int) []byte { return appendZeros(b, (start-len(b))&7) }

// reader takes bytes from the front of a message. Once it has run short it is bad, and yields zeros.
type reader struct {
	rest []byte
	bad  bool
}

func (r *reader) fail()      { r.rest, r.bad = nil, true }
func (r *reader) more() bool { return len(r.rest) > 0 }
func (r *reader) skip(n int) { r.bytes(n) }

func (r *reader) bytes(n int) []byte {
	if n < 0 || n > len(r.rest) {
		r.fail()
		return nil
	}
	b := r.rest[:n:n]
	r.rest = r.rest[n:]
	return b
}

func (r *reader) u8() uint8   { return r.number(1)[0] }
func (r *reader) u16() uint16 { return be.Uint16(r.number(2)) }
func (r *reader) u32() uint32 { return be.Uint32(r.number(4)) }
func (r *reader) u64() uint64 { return be.Uint64(r.number(8)) }

var zeros [8]byte

func (r *reader) number(size int) []byte {
	if b := r.bytes(size); b != nil {
		return b
	}
	return zeros[:]
}

// text reads a NUL-padded string from a field of n bytes.
func (r *reader) text(n int) string {
	s, _, _ := bytes.Cut(r.bytes(n), []byte{0})
	return string(s)
}

// sub splits off the next n bytes. Pass the result to join after reading it.
func (r *reader) sub(n int) reader {
	b := r.bytes(n)
	return reader{b, r.bad}
}

// record splits off a structure that holds its own length at the given offset.
func (r *reader) record(lengthAt int) reader {
	peek := *r
	peek.skip(lengthAt)
	n := int(peek.u16())
	if n < lengthAt+2 {
		r.fail()
	}
	return r.sub(n)
}

func (r *reader) join(sub reader) {
	if sub.bad {
		r.fail()
	}
}
