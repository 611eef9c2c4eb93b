package ofproto

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net"
	"net/netip"
	"strings"
)

// MAC is an Ethernet address.
type MAC [6]byte

// MACFrom returns the address in the low 48 bits of v.
func MACFrom(v uint64) MAC {
	return MAC{byte(v >> 40), byte(v >> 32), byte(v >> 24), byte(v >> 16), byte(v >> 8), byte(v)}
}

// ParseMAC reads an address in colon, dash, dotted (000c.2900.0001) or bare form, in either case.
func ParseMAC(s string) (MAC, error) {
	groups, want := []string{s}, 1
	if i := strings.IndexAny(s, ":-."); i >= 0 {
		groups, want = strings.Split(s, s[i:i+1]), 6
		if s[i] == '.' {
			want = 3
		}
	}
	if len(groups) != want {
		return MAC{}, fmt.Errorf("%q is not a MAC address: it has %d groups, want %d", s, len(groups), want)
	}
	var m MAC
	size := len(m) / want
	for i, group := range groups {
		b, err := hex.DecodeString(group)
		if err != nil || len(b) != size {
			return MAC{}, fmt.Errorf("%q is not a MAC address: %q is not %d hex digits", s, group, 2*size)
		}
		copy(m[i*size:], b)
	}
	return m, nil
}

// String returns the lower-case colon form.
func (m MAC) String() string { return net.HardwareAddr(m[:]).String() }

// MarshalText returns the lower-case colon form.
func (m MAC) MarshalText() ([]byte, error) { return []byte(m.String()), nil }

// UnmarshalText accepts what [ParseMAC] does.
func (m *MAC) UnmarshalText(text []byte) error {
	parsed, err := ParseMAC(string(text))
	if err == nil {
		*m = parsed
	}
	return err
}

// Uint64 returns the address as a 48-bit number.
func (m MAC) Uint64() uint64 { return uint64(be.Uint16(m[:]))<<32 | uint64(be.Uint32(m[2:])) }

// IsZero reports whether every bit is zero.
func (m MAC) IsZero() bool { return m == MAC{} }

// IsMulticast reports whether m is a group address, broadcast included.
func (m MAC) IsMulticast() bool { return m[0]&1 != 0 }

// Value is the content of a field, or a mask for one: up to 128 bits.
type Value struct{ Hi, Lo uint64 }

// IPValue returns ip as a number. An IPv4 address takes the low 32 bits.
func IPValue(ip netip.Addr) Value {
	b := ip.As16()
	if ip.Is4() {
		return Value{Lo: uint64(be.Uint32(b[12:]))}
	}
	return Value{be.Uint64(b[:]), be.Uint64(b[8:])}
}

var be = binary.BigEndian

// ones returns a value whose low n bits are set.
func ones(n int) Value {
	if n > 64 {
		return Value{1<<(n-64) - 1, 1<<64 - 1}
	}
	return Value{Lo: 1<<n - 1}
}

func (v Value) isZero() bool         { return v == Value{} }
func (v Value) and(w Value) Value    { return Value{v.Hi & w.Hi, v.Lo & w.Lo} }
func (v Value) or(w Value) Value     { return Value{v.Hi | w.Hi, v.Lo | w.Lo} }
func (v Value) andNot(w Value) Value { return Value{v.Hi &^ w.Hi, v.Lo &^ w.Lo} }

func (v Value) shiftLeft(n int) Value {
	if n >= 64 {
		return Value{Hi: v.Lo << (n - 64)}
	}
	return Value{v.Hi<<n | v.Lo>>(64-n), v.Lo << n}
}

func (v Value) shiftRight(n int) Value {
	if n >= 64 {
		return Value{Lo: v.Hi >> (n - 64)}
	}
	return Value{v.Hi >> n, v.Lo>>n | v.Hi<<(64-n)}
}

// appendTo appends the low size bytes of v, at most 16, in network order.
func (v Value) appendTo(b []byte, size int) []byte {
	var all [16]byte
	be.PutUint64(all[:], v.Hi)
	be.PutUint64(all[8:], v.Lo)
	return append(b, all[len(all)-size:]...)
}

func valueOf(b []byte) (v Value) {
	for _, c := range b {
		v = Value{v.Hi<<8 | v.Lo>>56, v.Lo<<8 | uint64(c)}
	}
	return v
}
