package location

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/locus-sdn/locus/ofproto"
)

// Prefix is a location: the first 32 bits of a ToR's MAC addresses. Zero is none.
type Prefix uint32

// SuffixBits is the width of the part of a delegate that follows its Prefix.
const SuffixBits = 16

// Delegate returns the location's address with the given suffix.
func (p Prefix) Delegate(suffix uint16) MAC {
	return ofproto.MACFrom(uint64(p)<<SuffixBits | uint64(suffix))
}

// Base returns the location's address with suffix 0.
func (p Prefix) Base() MAC { return p.Delegate(0) }

func (p Prefix) String() string {
	if p == 0 {
		return ""
	}
	return p.Base().String()[:len("00:00:00:00")]
}

// PrefixOf returns the location that a delegate belongs to.
func PrefixOf(delegate MAC) Prefix { return Prefix(delegate.Uint64() >> SuffixBits) }

func suffixOf(delegate MAC) uint16 { return uint16(delegate.Uint64()) }

// The addresses from OwnMACs to OwnMACs+2^OwnMACBits-1 are Locus's own: the first
// is the location server's and the others are its switches'. No VM may have one.
const (
	OwnMACs    = 0x0e4c4f000000
	OwnMACBits = 24
	// SwitchIDBits is how much of the end of a switch's MAC is its id.
	SwitchIDBits = 20
)

// ServerMAC is the source of the frames that the location server sends as itself.
var ServerMAC = ofproto.MACFrom(OwnMACs)

// bfdMAC is where Open vSwitch sends BFD. A link would take the packets for a VM with that address for its own.
const bfdMAC = 0x002320000001

// IsOwnMAC reports whether mac is the location server's or a switch's.
func IsOwnMAC(mac MAC) bool {
	return mac.Uint64()>>OwnMACBits == OwnMACs>>OwnMACBits || mac.Uint64() == bfdMAC
}

func parsePrefix(text string) (Prefix, error) {
	digits := strings.NewReplacer(":", "", "-", "", ".", "").Replace(strings.TrimSuffix(text, "/32"))
	if len(digits) == 12 {
		digits = strings.TrimSuffix(digits, "0000")
	}
	n, err := strconv.ParseUint(digits, 16, 32)
	prefix := Prefix(n)
	switch {
	case err != nil || len(digits) != 8:
		return 0, Refuse(Invalid, "prefix", "%q is not four bytes in hex, such as 02:11:11:11", text)
	case prefix == 0 || prefix.Base().IsMulticast():
		return 0, Refuse(Invalid, "prefix", "%q is zero or multicast; start it with 02", text)
	case IsOwnMAC(prefix.Base()):
		return 0, Refuse(Invalid, "prefix", "%q is reserved for switches' own addresses", text)
	}
	return prefix, nil
}

// FormatDPID returns a datapath id as Open vSwitch prints it.
func FormatDPID(dpid uint64) string { return fmt.Sprintf("%016x", dpid) }

func parseDPID(text string) (uint64, error) {
	digits := strings.ReplaceAll(strings.TrimPrefix(strings.ToLower(text), "0x"), ":", "")
	dpid, err := strconv.ParseUint(digits, 16, 64)
	if err != nil || dpid == 0 {
		return 0, Refuse(Invalid, "dpid", "%q is not a non-zero number of up to 16 hex digits", text)
	}
	return dpid, nil
}

func parseMAC(field, text string) (MAC, error) {
	mac, err := ofproto.ParseMAC(text)
	if err != nil {
		return MAC{}, Refuse(Invalid, field, "%v", err)
	}
	return mac, checkMAC(field, mac)
}

func checkMAC(field string, mac MAC) error {
	switch {
	case mac.IsZero() || mac.IsMulticast():
		return Refuse(Invalid, field, "%s is not a unicast address", mac)
	case IsOwnMAC(mac):
		return Refuse(Invalid, field, "%s is reserved for switches' own addresses", mac)
	}
	return nil
}

// IsHostIP reports whether a host can own ip.
func IsHostIP(ip netip.Addr) bool { return ip.IsGlobalUnicast() || ip.IsLinkLocalUnicast() }

func parseIP(field, text string) (netip.Addr, error) {
	ip, err := netip.ParseAddr(text)
	switch {
	case err != nil && strings.Contains(text, "/"):
		return ip, Refuse(Invalid, field, "%q is not an IP address; leave out the prefix length", text)
	case err != nil || ip.Zone() != "":
		return ip, Refuse(Invalid, field, "%q is not an IP address", text)
	case !IsHostIP(ip):
		return ip, Refuse(Invalid, field, "%s is not a unicast address that a host can own", text)
	}
	return ip.Unmap(), nil
}

func parseVTEP(text string) (netip.Addr, error) {
	if text == "" {
		return netip.Addr{}, nil
	}
	vtep, err := parseIP("vtep", text)
	if err == nil && LinkLocalPrefix.Contains(vtep) {
		return vtep, Refuse(Invalid, "vtep", "%s is link-local, and a tunnel needs an IPv6 address that a route leads to", vtep)
	}
	return vtep, err
}

func parseSubnet(field, text string) (netip.Prefix, error) {
	subnet, err := netip.ParsePrefix(text)
	if err != nil || subnet.Addr().Is4In6() {
		return subnet, Refuse(Invalid, field, "%q is not a prefix such as 10.1.0.0/24", text)
	}
	return subnet.Masked(), nil
}

// parseList parses each item of a list field, and refuses one that repeats.
func parseList[T comparable](field string, texts []string, parse func(field, text string) (T, error)) ([]T, error) {
	if len(texts) == 0 {
		return nil, nil
	}
	if len(texts) > MaxAddresses {
		return nil, Refuse(Invalid, field, "has %d entries, the limit is %d", len(texts), MaxAddresses)
	}
	items := make([]T, 0, len(texts))
	for i, text := range texts {
		at := field + "[" + strconv.Itoa(i) + "]"
		item, err := parse(at, text)
		if err != nil {
			return nil, err
		}
		for _, earlier := range items {
			if earlier == item {
				return nil, Refuse(Invalid, at, "%s is listed twice", text)
			}
		}
		items = append(items, item)
	}
	return items, nil
}

func texts[T fmt.Stringer](items []T) []string {
	var out []string
	for _, item := range items {
		out = append(out, item.String())
	}
	return out
}

func optionalIP(ip netip.Addr) string {
	if !ip.IsValid() {
		return ""
	}
	return ip.String()
}

// LinkLocalPrefix holds the IPv6 link-local addresses.
var LinkLocalPrefix = netip.MustParsePrefix("fe80::/10")

// LinkLocal returns the IPv6 link-local address that follows from a MAC (RFC 4291, appendix A).
func LinkLocal(mac MAC) netip.Addr {
	return netip.AddrFrom16([16]byte{0xfe, 0x80, 8: mac[0] ^ 2, mac[1], mac[2], 0xff, 0xfe, mac[3], mac[4], mac[5]})
}
