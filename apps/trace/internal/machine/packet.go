// Package machine runs a frame through a switch's flows and groups, as Open
// vSwitch would. It works on the frame's bytes, so it needs to know nothing of
// what the flows mean.
//
// It may import ofproto.
package machine

import (
	"encoding/binary"
	"maps"
	"slices"

	"github.com/locus-sdn/locus/ofproto"
)

// Packet is a frame and the state that goes with it through one switch.
type Packet struct {
	// Frame's checksums are not kept up to date.
	Frame []byte
	// state has the fields that are not in the frame. Registers are kept as XXRegs.
	state map[ofproto.Field]ofproto.Value
	stack []ofproto.Value
	// bare is the type of a packet that has lost its Ethernet header, or 0.
	bare uint16
}

// NewPacket returns a frame as it arrives on a port.
func NewPacket(frame []byte, inPort uint32) *Packet {
	return &Packet{Frame: slices.Clone(frame), state: map[ofproto.Field]ofproto.Value{ofproto.InPort: {Lo: uint64(inPort)}}}
}

func (p *Packet) clone() *Packet {
	return &Packet{slices.Clone(p.Frame), maps.Clone(p.state), slices.Clone(p.stack), p.bare}
}

const (
	typeIPv4 = 0x0800
	typeARP  = 0x0806
	typeRARP = 0x8035
	typeVLAN = 0x8100
	typeIPv6 = 0x86dd
	typeMPLS = 0x8847
	typeNSH  = 0x894f

	macsBytes  = 12
	tagBytes   = 4
	labelBytes = 4
	ipv6Bytes  = 40
	// ndBytes is the length of a solicitation or advertisement up to its options.
	ndBytes = 24
)

var be = binary.BigEndian

func (p *Packet) word(at int) uint16 {
	if at+2 > len(p.Frame) {
		return 0
	}
	return be.Uint16(p.Frame[at:])
}

func (p *Packet) tagged() bool { return p.bare == 0 && p.word(macsBytes) == typeVLAN }

// network returns the type and the offset of what follows the Ethernet header and its first tag.
func (p *Packet) network() (kind uint16, at int) {
	switch {
	case p.bare != 0:
		return p.bare, 0
	case p.tagged():
		return p.word(macsBytes + tagBytes), macsBytes + tagBytes + 2
	}
	return p.word(macsBytes), macsBytes + 2
}

// span is a run of bits, counted from the start of a header.
type span struct{ bit, bits int }

func bytesAt(offset, n int) span { return span{8 * offset, 8 * n} }

// networkFields has each field of the network headers, by their type.
var networkFields = map[uint16]map[ofproto.Field]span{
	typeIPv4: {
		ofproto.IPDSCP: {8, 6}, ofproto.IPTTL: bytesAt(8, 1), ofproto.IPProto: bytesAt(9, 1),
		ofproto.IPv4Src: bytesAt(12, 4), ofproto.IPv4Dst: bytesAt(16, 4),
	},
	typeIPv6: {
		ofproto.IPDSCP: {4, 6}, ofproto.IPv6Label: {12, 20}, ofproto.IPProto: bytesAt(6, 1), ofproto.IPTTL: bytesAt(7, 1),
		ofproto.IPv6Src: bytesAt(8, 16), ofproto.IPv6Dst: bytesAt(24, 16),
	},
	typeARP:  arpFields,
	typeRARP: arpFields,
	typeNSH:  {ofproto.NSHSPI: bytesAt(4, 3)},
	typeMPLS: {ofproto.MPLSLabel: {0, 20}, ofproto.MPLSTC: {20, 3}, ofproto.MPLSBOS: {23, 1}},
}

var arpFields = map[ofproto.Field]span{
	ofproto.ARPOp: bytesAt(6, 2), ofproto.ARPSHA: bytesAt(8, 6), ofproto.ARPSPA: bytesAt(14, 4),
	ofproto.ARPTHA: bytesAt(18, 6), ofproto.ARPTPA: bytesAt(24, 4),
}

// transportFields needs no protocol, because a flow that uses one of them also matches its protocol.
var transportFields = map[ofproto.Field]span{
	ofproto.TCPSrc: bytesAt(0, 2), ofproto.TCPDst: bytesAt(2, 2), ofproto.UDPSrc: bytesAt(0, 2), ofproto.UDPDst: bytesAt(2, 2),
	ofproto.ICMPType: bytesAt(0, 1), ofproto.ICMPCode: bytesAt(1, 1), ofproto.ICMPv6Type: bytesAt(0, 1), ofproto.ICMPv6Code: bytesAt(1, 1),
	ofproto.NDReserved: bytesAt(4, 4), ofproto.NDTarget: bytesAt(8, 16),
	ofproto.NDOptionsType: bytesAt(ndBytes, 1), ofproto.NDSLL: bytesAt(ndBytes+2, 6), ofproto.NDTLL: bytesAt(ndBytes+2, 6),
}

// locate finds a field in the frame.
func (p *Packet) locate(field ofproto.Field) (at span, ok bool) {
	kind, header := p.network()
	switch field {
	case ofproto.EthDst:
		at, ok = bytesAt(0, 6), p.bare == 0
	case ofproto.EthSrc:
		at, ok = bytesAt(6, 6), p.bare == 0
	case ofproto.VLANPCP:
		at, ok = span{8 * (macsBytes + 2), 3}, p.tagged()
	case ofproto.VLANVID:
		at, ok = span{8*(macsBytes+2) + 4, 12}, p.tagged()
	default:
		if at, ok = networkFields[kind][field]; !ok && (kind == typeIPv4 || kind == typeIPv6) {
			at, ok = transportFields[field]
			if kind == typeIPv4 {
				header += 4 * int(p.word(header)>>8&0xf)
			} else {
				header += ipv6Bytes
			}
		}
		at.bit += 8 * header
	}
	return at, ok && at.bit+at.bits <= 8*len(p.Frame)
}

// register returns the XXReg that holds a register, and the offset in it.
func register(field ofproto.Field) (wide ofproto.Field, offset int, ok bool) {
	var index, perWide int
	switch {
	case field >= ofproto.Reg0 && field <= ofproto.Reg15:
		index, perWide = int(field-ofproto.Reg0), 4
	case field >= ofproto.XReg0 && field <= ofproto.XReg7:
		index, perWide = int(field-ofproto.XReg0), 2
	default:
		return field, 0, false
	}
	return ofproto.XXReg0 + ofproto.Field(index/perWide), (perWide - 1 - index%perWide) * field.Bits(), true
}

func bit(v ofproto.Value, i int) uint64 {
	if i >= 64 {
		return v.Hi >> (i - 64) & 1
	}
	return v.Lo >> i & 1
}

func setBit(v *ofproto.Value, i int, to uint64) {
	word := &v.Lo
	if i >= 64 {
		word, i = &v.Hi, i-64
	}
	*word = *word&^(1<<i) | to<<i
}

func extract(v ofproto.Value, offset, bits int) (part ofproto.Value) {
	for i := range bits {
		setBit(&part, i, bit(v, offset+i))
	}
	return part
}

func deposit(v ofproto.Value, offset, bits int, part ofproto.Value) ofproto.Value {
	for i := range bits {
		setBit(&v, offset+i, bit(part, i))
	}
	return v
}

// Get returns a field. One that the packet lacks is zero.
func (p *Packet) Get(field ofproto.Field) (v ofproto.Value) {
	if wide, offset, ok := register(field); ok {
		return extract(p.state[wide], offset, field.Bits())
	}
	if field == ofproto.EthType {
		kind, _ := p.network()
		return ofproto.Value{Lo: uint64(kind)}
	}
	at, ok := p.locate(field)
	if !ok {
		return p.state[field]
	}
	for i := range at.bits {
		n := at.bit + at.bits - 1 - i
		setBit(&v, i, uint64(p.Frame[n/8]>>(7-n%8)&1))
	}
	if field == ofproto.VLANVID {
		v.Lo |= ofproto.VLANPresent
	}
	return v
}

// Set overwrites a field.
func (p *Packet) Set(field ofproto.Field, v ofproto.Value) {
	if wide, offset, ok := register(field); ok {
		p.state[wide] = deposit(p.state[wide], offset, field.Bits(), v)
		return
	}
	at, ok := p.locate(field)
	if !ok {
		p.state[field] = v
		return
	}
	for i := range at.bits {
		n := at.bit + at.bits - 1 - i
		p.Frame[n/8] = p.Frame[n/8]&^(0x80>>(n%8)) | byte(bit(v, i))<<(7-n%8)
	}
}

// Read returns some bits of a field.
func (p *Packet) Read(r ofproto.Range) ofproto.Value {
	return extract(p.Get(r.Field), int(r.Offset), int(r.Bits))
}

func (p *Packet) write(r ofproto.Range, v ofproto.Value) {
	p.Set(r.Field, deposit(p.Get(r.Field), int(r.Offset), int(r.Bits), v))
}
