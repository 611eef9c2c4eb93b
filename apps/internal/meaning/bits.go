package meaning

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
	"slices"

	"github.com/locus-sdn/locus/ofproto"
)

type value = ofproto.Value

func and(a, b value) value    { return value{Hi: a.Hi & b.Hi, Lo: a.Lo & b.Lo} }
func or(a, b value) value     { return value{Hi: a.Hi | b.Hi, Lo: a.Lo | b.Lo} }
func andNot(a, b value) value { return value{Hi: a.Hi &^ b.Hi, Lo: a.Lo &^ b.Lo} }
func isZero(v value) bool     { return v == value{} }
func count(v value) int       { return bits.OnesCount64(v.Hi) + bits.OnesCount64(v.Lo) }

func left(v value, n int) value {
	if n >= 64 {
		return value{Hi: v.Lo << (n - 64)}
	}
	return value{Hi: v.Hi<<n | v.Lo>>(64-n), Lo: v.Lo << n}
}

func right(v value, n int) value {
	if n >= 64 {
		return value{Lo: v.Hi >> (n - 64)}
	}
	return value{Hi: v.Hi >> n, Lo: v.Lo>>n | v.Hi<<(64-n)}
}

func ones(n int) value { return right(value{Hi: ^uint64(0), Lo: ^uint64(0)}, 128-n) }

// firstRun returns the lowest run of set bits in a mask that is not zero.
func firstRun(mask value) (offset, width int) {
	zeros := func(v value) int {
		if v.Lo != 0 {
			return bits.TrailingZeros64(v.Lo)
		}
		return 64 + bits.TrailingZeros64(v.Hi)
	}
	offset = zeros(mask)
	return offset, zeros(andNot(ones(128), right(mask, offset)))
}

// ipOf reads 32 bits as IPv4, and 128 as IPv6.
func ipOf(v value, width int) netip.Addr {
	var b [16]byte
	binary.BigEndian.PutUint64(b[:], v.Hi)
	binary.BigEndian.PutUint64(b[8:], v.Lo)
	ip, _ := netip.AddrFromSlice(b[len(b)-width/8:])
	return ip
}

// wide returns the same bits in the widest register that overlays them, so that all views of a register compare equal.
func wide(r ofproto.Range) ofproto.Range {
	var first ofproto.Field
	switch f := r.Field; {
	case f >= ofproto.Reg0 && f <= ofproto.Reg15:
		first = ofproto.Reg0
	case f >= ofproto.XReg0 && f <= ofproto.XReg7:
		first = ofproto.XReg0
	default:
		return r
	}
	// The register with the lowest number is the most significant.
	n, width := int(r.Field-first), r.Field.Bits()
	each := ofproto.XXReg0.Bits() / width
	return (ofproto.XXReg0 + ofproto.Field(n/each)).Range(int(r.Offset)+(each-1-n%each)*width, int(r.Bits))
}

func maskOf(r ofproto.Range) value { return left(ones(int(r.Bits)), int(r.Offset)) }

// isRegister reports whether a field is pipeline state, which only a declaration gives a meaning.
func isRegister(f ofproto.Field) bool {
	f = wide(f.All()).Field
	return f == ofproto.Metadata || f >= ofproto.XXReg0 && f <= ofproto.XXReg3
}

// whole is the range that a match on all of a field covers.
func whole(f ofproto.Field) ofproto.Range {
	return f.Range(0, count(f.Is(0).Mask))
}

// known is some bits of one field.
type known struct {
	field       ofproto.Field
	value, mask value
}

// facts is what a match requires, or what a run of actions loads. Each phrase
// takes out the bits that it has told, and what is left is told plainly. So nothing is lost.
type facts []known

func (f *facts) put(field ofproto.Field, v, mask value) {
	at := wide(field.All())
	v, mask = left(and(v, mask), int(at.Offset)), left(mask, int(at.Offset))
	if k := f.of(at.Field); k != nil {
		k.value, k.mask = or(andNot(k.value, mask), v), or(k.mask, mask)
	} else {
		*f = append(*f, known{at.Field, v, mask})
	}
}

func (f *facts) load(a ofproto.SetField) {
	if isZero(a.Mask) {
		a.Mask = maskOf(whole(a.Field))
	}
	f.put(a.Field, a.Value, a.Mask)
}

func (f facts) of(field ofproto.Field) *known {
	if i := slices.IndexFunc(f, func(k known) bool { return k.field == field }); i >= 0 {
		return &f[i]
	}
	return nil
}

// some returns the bits of a range that are known, and which those are.
func (f facts) some(r ofproto.Range) (v, mask value) {
	r = wide(r)
	k := f.of(r.Field)
	if k == nil {
		return v, mask
	}
	mask = and(k.mask, maskOf(r))
	return right(and(k.value, mask), int(r.Offset)), right(mask, int(r.Offset))
}

// peek returns a range of up to 64 bits, if all of it is known.
func (f facts) peek(r ofproto.Range) (uint64, bool) {
	v, mask := f.some(r)
	return v.Lo, mask == ones(int(r.Bits))
}

func (f facts) has(r ofproto.Range) bool {
	_, ok := f.peek(r)
	return ok
}

func (f facts) is(r ofproto.Range, want uint64) bool {
	v, ok := f.peek(r)
	return ok && v == want
}

func (f facts) forget(r ofproto.Range) {
	if r = wide(r); f.of(r.Field) != nil {
		k := f.of(r.Field)
		k.value, k.mask = andNot(k.value, maskOf(r)), andNot(k.mask, maskOf(r))
	}
}

func (f facts) take(r ofproto.Range) (uint64, bool) {
	v, ok := f.peek(r)
	if ok {
		f.forget(r)
	}
	return v, ok
}

func (f facts) takeIf(r ofproto.Range, want uint64) bool {
	ok := f.is(r, want)
	if ok {
		f.forget(r)
	}
	return ok
}

func (f facts) empty() bool {
	return !slices.ContainsFunc(f, func(k known) bool { return !isZero(k.mask) })
}

// required returns a match as facts, and apart from them the conditions on fields that ofproto does not know.
func required(match ofproto.Match) (f facts, others []string) {
	for _, c := range match {
		if c.Field == ofproto.UnknownField {
			others = append(others, c.String())
		} else {
			f.put(c.Field, c.Value, and(c.Mask, maskOf(whole(c.Field))))
		}
	}
	return f, others
}

// loaded returns what the first actions of a list set, and the rest of the list.
func loaded(actions []ofproto.Action) (f facts, rest []ofproto.Action) {
	for ; len(actions) > 0; actions = actions[1:] {
		set, ok := actions[0].(ofproto.SetField)
		if !ok {
			break
		}
		f.load(set)
	}
	return f, actions
}
