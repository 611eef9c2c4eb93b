package ofproto

import (
	"cmp"
	"fmt"
	"math/bits"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"unique"
)

// String returns the flow as ovs-ofctl add-flow takes it.
func (f Flow) String() string {
	var s strings.Builder
	if f.Cookie != 0 {
		fmt.Fprintf(&s, "cookie=%#x, ", f.Cookie)
	}
	fmt.Fprintf(&s, "table=%d, ", f.Table)
	if f.IdleTimeout != 0 {
		fmt.Fprintf(&s, "idle_timeout=%d, ", f.IdleTimeout)
	}
	if f.HardTimeout != 0 {
		fmt.Fprintf(&s, "hard_timeout=%d, ", f.HardTimeout)
	}
	fmt.Fprintf(&s, "priority=%d", f.Priority)
	if match := f.Match.String(); match != "" {
		s.WriteString("," + match)
	}
	return s.String() + " actions=" + ActionsString(f.Actions)
}

// String returns the group as ovs-ofctl add-group takes it.
func (g Group) String() string {
	s := fmt.Sprintf("group_id=%d,type=%s", g.ID, g.Type)
	for _, b := range g.Buckets {
		s += ",bucket="
		if weight := g.weight(b); g.Type == GroupSelect && weight != 1 {
			s += fmt.Sprintf("weight:%d,", weight)
		}
		if b.WatchPort != 0 {
			s += "watch_port:" + portString(b.WatchPort) + ","
		}
		if b.WatchGroup != 0 {
			s += fmt.Sprintf("watch_group:%d,", b.WatchGroup)
		}
		s += "actions=" + ActionsString(b.Actions)
	}
	return s
}

// String returns the ovs-ofctl name.
func (t GroupType) String() string { return nameOf(int(t), "all", "select", "indirect", "ff") }

// String returns the meter as ovs-ofctl add-meter takes it.
func (m Meter) String() string {
	if m.Burst == 0 {
		return fmt.Sprintf("meter=%d pktps stats bands=type=drop rate=%d", m.ID, m.Rate)
	}
	return fmt.Sprintf("meter=%d pktps burst stats bands=type=drop rate=%d burst_size=%d", m.ID, m.Rate, m.Burst)
}

func nameOf(i int, names ...string) string {
	if i < len(names) {
		return names[i]
	}
	return strconv.Itoa(i)
}

type protocol struct{ ethType, ipProto uint64 }

var protocolNames = map[protocol]string{
	{0x0800, 0}: "ip", {0x0800, 1}: "icmp", {0x0800, 6}: "tcp", {0x0800, 17}: "udp", {0x0800, 132}: "sctp",
	{0x86dd, 0}: "ipv6", {0x86dd, 58}: "icmp6", {0x86dd, 6}: "tcp6", {0x86dd, 17}: "udp6", {0x86dd, 132}: "sctp6",
	{0x0806, 0}: "arp", {0x8035, 0}: "rarp", {0x8847, 0}: "mpls", {0x8848, 0}: "mplsm",
}

// matchNames has the fields that ovs-ofctl calls by an older name in a match.
var matchNames = map[Field]string{
	EthSrc: "dl_src", EthDst: "dl_dst", IPv4Src: "nw_src", IPv4Dst: "nw_dst", VLANPCP: "dl_vlan_pcp",
	TCPSrc: "tp_src", TCPDst: "tp_dst", UDPSrc: "tp_src", UDPDst: "tp_dst",
	ICMPv6Type: "icmp_type", ICMPv6Code: "icmp_code",
}

// String returns the match in ovs-ofctl syntax. It is empty for a match on anything.
func (m Match) String() string {
	conds, _ := m.canonical(nil) // A bad match is printed in the error about it.
	p := protocol{conds.Value(EthType).Lo, conds.Value(IPProto).Lo}
	if protocolNames[p] == "" {
		p.ipProto = 0
	}
	shorthand := protocolNames[p]

	var parts []string
	early := 0
	for _, c := range conds {
		if shorthand != "" && (c.Field == EthType || c.Field == IPProto && p.ipProto != 0) {
			continue
		}
		if parts = append(parts, c.String()); c.Field < Reg0 {
			early++
		}
	}
	if shorthand != "" {
		parts = slices.Insert(parts, early, shorthand)
	}
	for _, c := range m {
		if !c.Field.known() {
			parts = append(parts, c.String())
		}
	}
	return strings.Join(parts, ",")
}

// String returns the condition in ovs-ofctl syntax. An [UnknownField] is shown by its OXM class and number.
func (c Cond) String() string {
	if c.raw != (unique.Handle[string]{}) {
		return rawOXMString([]byte(c.raw.Value()))
	}
	mask := c.Mask.and(c.Field.matchMask())
	value, masked := c.Value.and(mask), mask != c.Field.matchMask()
	switch {
	case c == PacketType.Is(packetEthernet):
		return "eth"
	case c.Field == EthType:
		return fmt.Sprintf("dl_type=0x%04x", value.Lo)
	case c.Field == VLANVID && !masked && value.Lo&VLANPresent != 0:
		return fmt.Sprintf("dl_vlan=%d", value.Lo&^VLANPresent)
	case c.Field == VLANVID:
		return fmt.Sprintf("vlan_tci=0x%04x/0x%04x", value.Lo, mask.Lo)
	}
	return cmp.Or(matchNames[c.Field], c.Field.String()) + "=" + c.Field.format(value, mask, masked)
}

// foreignFields names the numeric fields that are common in other controllers' flows.
var foreignFields = map[uint32]string{
	classBasic<<7 | 9: "nw_ecn", classBasic<<7 | 17: "sctp_src", classBasic<<7 | 18: "sctp_dst",
	classNicira<<7 | 34: "tcp_flags", classNicira<<7 | 105: "ct_state", classNicira<<7 | 106: "ct_zone",
	classNicira<<7 | 107: "ct_mark", classNicira<<7 | 108: "ct_label",
}

func rawOXMString(entry []byte) string {
	header, payload := be.Uint32(entry), entry[4:]
	name := cmp.Or(foreignFields[header>>oxmIDShift], fmt.Sprintf("oxm_%04x_%d", header>>16, header>>oxmIDShift&0x7f))
	if half := len(payload) / 2; header&oxmHasMask != 0 && header>>16 != classExperimenter {
		return fmt.Sprintf("%s=0x%x/0x%x", name, payload[:half], payload[half:])
	}
	return fmt.Sprintf("%s=0x%x", name, payload)
}

var fragNames = map[[2]uint64]string{
	{0, 1}: "no", {0, 3}: "no", {1, 1}: "yes", {1, 3}: "first", {3, 3}: "later", {2, 2}: "later", {0, 2}: "not_later",
}

func (f Field) format(value, mask Value, masked bool) string {
	show := Value.String
	switch fields[f].notation {
	case asHex:
	case asDecimal:
		if !masked {
			return strconv.FormatUint(value.Lo, 10)
		}
	case asMAC:
		show = func(v Value) string { return MACFrom(v.Lo).String() }
	case asIP:
		show = func(v Value) string {
			ip, _ := netip.AddrFromSlice(v.appendTo(nil, f.size()))
			return ip.String()
		}
		n := bits.OnesCount64(mask.Hi) + bits.OnesCount64(mask.Lo)
		if masked && mask == ones(n).shiftLeft(f.Bits()-n) {
			return fmt.Sprintf("%s/%d", show(value), n)
		}
	case asPort:
		if !masked {
			return portString(uint32(value.Lo))
		}
	case asFrag:
		if name, ok := fragNames[[2]uint64{value.Lo, mask.Lo}]; ok {
			return name
		}
	case asPacketType:
		return fmt.Sprintf("(%d,%s)", value.Lo>>16, Value{Lo: value.Lo & 0xffff})
	}
	if masked {
		return show(value) + "/" + show(mask)
	}
	return show(value)
}

// String returns the value in hexadecimal, or 0.
func (v Value) String() string {
	switch {
	case v.Hi != 0:
		return fmt.Sprintf("%#x%016x", v.Hi, v.Lo)
	case v.Lo != 0:
		return fmt.Sprintf("%#x", v.Lo)
	}
	return "0"
}

func portString(port uint32) string {
	if port = widenPort(port); port >= PortInPort {
		return nameOf(int(port-PortInPort), "IN_PORT", "TABLE", "NORMAL", "FLOOD", "ALL", "CONTROLLER", "LOCAL", "ANY")
	}
	return strconv.FormatUint(uint64(port), 10)
}
