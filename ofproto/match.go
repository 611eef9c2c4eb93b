package ofproto

import (
	"errors"
	"fmt"
	"slices"
	"unique"
)

// Cond requires the bits of a field that are set in Mask to equal those of Value. A zero Mask requires nothing.
type Cond struct {
	Field       Field
	Value, Mask Value

	raw unique.Handle[string] // the OXM entry of an UnknownField
}

// Match is a set of conditions, in any order, that must all hold.
type Match []Cond

// Value returns what the match requires of f, with zero for the bits that it leaves open.
// Registers can be read at any width, however they were written.
func (m Match) Value(f Field) Value {
	var v Value
	if first, n := f.registers(); n > 0 {
		for i := range Field(n) {
			v = v.shiftLeft(32).or(m.Value(first + i))
		}
		return v
	}
	for _, c := range m {
		if c.Field == f {
			v = v.or(c.Value.and(c.Mask))
		} else if first, n := c.Field.registers(); f >= first && f < first+Field(n) {
			v = v.or(c.register(int(f - first)).Value)
		}
	}
	return v
}

// Get returns the bits of [Match.Value] that lie in r. For InPort.All() it is the whole 32-bit port number.
func (m Match) Get(r Range) uint64 {
	v := m.Value(r.Field)
	if r == InPort.All() {
		return v.Lo
	}
	return v.and(r.mask()).shiftRight(int(r.Offset)).Lo
}

// register returns the share of a condition on a wide register that falls on the i'th register under it.
func (c Cond) register(i int) Cond {
	first, n := c.Field.registers()
	shift := 32 * (n - 1 - i)
	mask := c.Mask.shiftRight(shift).and(ones(32))
	return Cond{Field: first + Field(i), Value: c.Value.shiftRight(shift).and(mask), Mask: mask}
}

// canonical returns the known conditions as OVS would report them: one for each field, in field order. It builds
// them in buf, which must be empty. The result is usable for printing even when there is an error.
func (m Match) canonical(buf Match) (_ Match, err error) {
	add := func(c Cond) {
		var ok bool
		if buf, ok = buf.merge(c); !ok {
			err = fmt.Errorf("the conditions on %s contradict each other", c.Field)
		}
	}
	for _, c := range m {
		switch _, n := c.Field.registers(); {
		case n > 0:
			for i := range n {
				add(c.register(i))
			}
		case c.Field.known():
			add(c)
		case c.raw == unique.Handle[string]{}:
			err = errors.New("a condition has no field, or an invalid prefix")
		}
	}
	// Any header field already implies Ethernet, and OVS then leaves the packet type out.
	if len(buf) > 0 && buf[0] == PacketType.Is(packetEthernet) && buf[len(buf)-1].Field >= VLANVID {
		buf = buf[1:]
	}
	return buf, err
}

// merge adds c to the sorted match m, and reports whether the two can both hold.
func (m Match) merge(c Cond) (Match, bool) {
	c.Mask = c.Mask.and(c.Field.matchMask())
	c.Value = c.Value.and(c.Mask)
	if c.Mask.isZero() {
		return m, true
	}
	if c.Field == InPort {
		c.Value.Lo = uint64(widenPort(uint32(c.Value.Lo)))
	}
	i := len(m)
	for i > 0 && m[i-1].Field >= c.Field {
		i--
	}
	if i == len(m) {
		return append(m, c), true
	}
	if m[i].Field != c.Field {
		return slices.Insert(m, i, c), true
	}
	old := &m[i]
	agree := old.Value.and(c.Mask) == c.Value.and(old.Mask)
	old.Value, old.Mask = old.Value.or(c.Value), old.Mask.or(c.Mask)
	return m, agree
}

const (
	matchTypeOXM = 1
	// usualConds is how many conditions are handled without the heap.
	usualConds = 10
)

func (m Match) appendTo(b []byte) ([]byte, error) {
	var buf [usualConds]Cond
	conds, err := m.canonical(buf[:0])
	start := len(b)
	b = appendTLVHeader(b, matchTypeOXM)
	for i := range conds {
		c := &conds[i]
		header := c.Field.header()
		if c.Field == InPort {
			header = oxmInPort
		}
		b = appendOXM(b, header, c.Value, c.Mask, c.Mask != c.Field.matchMask())
	}
	for i := range m {
		if raw := m[i].raw; raw != (unique.Handle[string]{}) {
			b = append(b, raw.Value()...)
		}
	}
	return pad(setLength(b, start), start), err
}

func appendOXM(b []byte, header uint32, value, mask Value, masked bool) []byte {
	size := int(uint8(header))
	if !masked {
		return value.appendTo(appendOXMHeader(b, header), size)
	}
	b = appendOXMHeader(b, header+uint32(size)|oxmHasMask)
	return mask.appendTo(value.appendTo(b, size), size)
}

func appendOXMHeader(b []byte, header uint32) []byte {
	if header>>16 == classExperimenter {
		return be.AppendUint32(be.AppendUint32(b, header+experimenterBytes), experimenterNSH)
	}
	return be.AppendUint32(b, header)
}

func (r *reader) match() Match {
	var buf [usualConds]Cond
	return append(Match(nil), r.appendMatch(buf[:0])...)
}

func (r *reader) appendMatch(m Match) Match {
	kind, length := r.u16(), int(r.u16())
	entries := r.sub(length - 4)
	r.skip(-length & 7)
	if kind != matchTypeOXM {
		r.fail()
	}
	for entries.more() {
		m = append(m, entries.oxm())
	}
	r.join(entries)
	return m
}

// oxm reads one entry of a match, or the operand of an action that sets a field.
func (r *reader) oxm() Cond {
	whole := r.rest
	header := r.u32()
	payload := r.bytes(int(uint8(header)))
	if r.bad {
		return Cond{}
	}
	whole = whole[:4+len(payload)]
	f := fieldByID[header>>oxmIDShift]
	if header>>16 == classExperimenter {
		if len(payload) >= experimenterBytes && be.Uint32(payload) == experimenterNSH {
			payload = payload[experimenterBytes:]
		} else {
			f = UnknownField
		}
	}
	size := f.size()
	if header == oxmInPort {
		f, size = InPort, len(payload)
	}
	switch masked := header&oxmHasMask != 0; {
	case f.known() && !masked && len(payload) == size:
		return Cond{Field: f, Value: valueOf(payload), Mask: f.matchMask()}
	case f.known() && masked && len(payload) == 2*size:
		return Cond{Field: f, Value: valueOf(payload[:size]), Mask: valueOf(payload[size:])}
	}
	return Cond{raw: unique.Make(string(whole))}
}
