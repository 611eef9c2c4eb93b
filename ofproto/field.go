package ofproto

import (
	"fmt"
	"net/netip"
)

// Field is a packet header or a piece of pipeline state that flows match and set.
type Field uint8

// The fields, each after its prerequisites. Their numbers may change from one release to the next.
//
// InPort is a 32-bit port number in a match, and OVS's 16-bit one in an action. XRegN overlays Reg2N (its high half)
// and Reg2N+1, and XXRegN overlays Reg4N to Reg4N+3 in the same way.
const (
	UnknownField Field = iota // any other field that a switch reported
	PacketType
	PktMark
	ConjID
	Reg0
	Reg1
	Reg2
	Reg3
	Reg4
	Reg5
	Reg6
	Reg7
	Reg8
	Reg9
	Reg10
	Reg11
	Reg12
	Reg13
	Reg14
	Reg15
	TunID
	TunSrc
	TunDst
	TunIPv6Src
	TunIPv6Dst
	Metadata
	InPort
	VLANVID
	VLANPCP
	EthSrc
	EthDst
	EthType
	IPv6Src
	IPv6Dst
	IPv6Label
	IPv4Src
	IPv4Dst
	ARPSPA
	ARPTPA
	ARPOp
	ARPSHA
	ARPTHA
	IPProto
	IPDSCP
	IPTTL
	MPLSLabel
	MPLSTC
	MPLSBOS
	IPFrag
	TCPSrc
	TCPDst
	UDPSrc
	UDPDst
	ICMPType
	ICMPCode
	ICMPv6Type
	ICMPv6Code
	NDTarget
	NDSLL
	NDTLL
	NDReserved
	NDOptionsType
	XReg0
	XReg1
	XReg2
	XReg3
	XReg4
	XReg5
	XReg6
	XReg7
	XXReg0
	XXReg1
	XXReg2
	XXReg3
	NSHSPI
	fieldCount
)

// VLANPresent is set in [VLANVID] when the frame has a tag. VLANVID.Is(0) matches untagged frames, and
// VLANVID.Masked(VLANPresent, VLANPresent) tagged ones.
const VLANPresent = 0x1000

const (
	classNXM          = 0x0000
	classNicira       = 0x0001
	classEricsson     = 0x1000
	classBasic        = 0x8000
	classPacketRegs   = 0x8001
	classExperimenter = 0xffff

	// An OXM header is a 23-bit id (class and number), this bit, and the payload's length.
	oxmHasMask = 1 << 8
	oxmIDShift = 9
	oxmInPort  = classBasic<<16 | 4

	// An experimenter's id follows the header of a field of classExperimenter, and counts as payload.
	experimenterNSH   = 0x005ad650
	experimenterBytes = 4
)

type notation uint8

const (
	asHex notation = iota
	asDecimal
	asMAC
	asIP
	asPort
	asFrag
	asPacketType
)

type fieldInfo struct {
	id         uint32
	alias      uint32 // the older id that OVS reports inside its own actions, or 0
	size, bits uint8
	notation   notation
	name       string
	rangeName  string
}

var fields, fieldByID = describeFields()

func describeFields() (*[256]fieldInfo, map[uint32]Field) {
	all := &[256]fieldInfo{
		PacketType:    {classBasic<<7 | 44, 0, 4, 32, asPacketType, "packet_type", "OXM_OF_PACKET_TYPE"},
		PktMark:       {classNicira<<7 | 33, 0, 4, 32, asHex, "pkt_mark", "NXM_NX_PKT_MARK"},
		ConjID:        {classNicira<<7 | 37, 0, 4, 32, asDecimal, "conj_id", "NXM_NX_CONJ_ID"},
		TunID:         {classBasic<<7 | 38, classNicira<<7 | 16, 8, 64, asHex, "tun_id", "NXM_NX_TUN_ID"},
		TunSrc:        {classNicira<<7 | 31, 0, 4, 32, asIP, "tun_src", "NXM_NX_TUN_IPV4_SRC"},
		TunDst:        {classNicira<<7 | 32, 0, 4, 32, asIP, "tun_dst", "NXM_NX_TUN_IPV4_DST"},
		TunIPv6Src:    {classNicira<<7 | 109, 0, 16, 128, asIP, "tun_ipv6_src", "NXM_NX_TUN_IPV6_SRC"},
		TunIPv6Dst:    {classNicira<<7 | 110, 0, 16, 128, asIP, "tun_ipv6_dst", "NXM_NX_TUN_IPV6_DST"},
		Metadata:      {classBasic<<7 | 2, 0, 8, 64, asHex, "metadata", "OXM_OF_METADATA"},
		InPort:        {classNXM << 7, 0, 2, 16, asPort, "in_port", "NXM_OF_IN_PORT"},
		VLANVID:       {classBasic<<7 | 6, 0, 2, 12, asDecimal, "vlan_vid", "OXM_OF_VLAN_VID"},
		VLANPCP:       {classBasic<<7 | 7, 0, 1, 3, asDecimal, "vlan_pcp", "OXM_OF_VLAN_PCP"},
		EthSrc:        {classBasic<<7 | 4, classNXM<<7 | 2, 6, 48, asMAC, "eth_src", "NXM_OF_ETH_SRC"},
		EthDst:        {classBasic<<7 | 3, classNXM<<7 | 1, 6, 48, asMAC, "eth_dst", "NXM_OF_ETH_DST"},
		EthType:       {classBasic<<7 | 5, classNXM<<7 | 3, 2, 16, asHex, "eth_type", "NXM_OF_ETH_TYPE"},
		IPv6Src:       {classBasic<<7 | 26, classNicira<<7 | 19, 16, 128, asIP, "ipv6_src", "NXM_NX_IPV6_SRC"},
		IPv6Dst:       {classBasic<<7 | 27, classNicira<<7 | 20, 16, 128, asIP, "ipv6_dst", "NXM_NX_IPV6_DST"},
		IPv6Label:     {classBasic<<7 | 28, classNicira<<7 | 27, 4, 20, asHex, "ipv6_label", "NXM_NX_IPV6_LABEL"},
		IPv4Src:       {classBasic<<7 | 11, classNXM<<7 | 7, 4, 32, asIP, "ip_src", "NXM_OF_IP_SRC"},
		IPv4Dst:       {classBasic<<7 | 12, classNXM<<7 | 8, 4, 32, asIP, "ip_dst", "NXM_OF_IP_DST"},
		ARPSPA:        {classBasic<<7 | 22, classNXM<<7 | 16, 4, 32, asIP, "arp_spa", "NXM_OF_ARP_SPA"},
		ARPTPA:        {classBasic<<7 | 23, classNXM<<7 | 17, 4, 32, asIP, "arp_tpa", "NXM_OF_ARP_TPA"},
		ARPOp:         {classBasic<<7 | 21, classNXM<<7 | 15, 2, 16, asDecimal, "arp_op", "NXM_OF_ARP_OP"},
		ARPSHA:        {classBasic<<7 | 24, classNicira<<7 | 17, 6, 48, asMAC, "arp_sha", "NXM_NX_ARP_SHA"},
		ARPTHA:        {classBasic<<7 | 25, classNicira<<7 | 18, 6, 48, asMAC, "arp_tha", "NXM_NX_ARP_THA"},
		IPProto:       {classBasic<<7 | 10, classNXM<<7 | 6, 1, 8, asDecimal, "nw_proto", "NXM_OF_IP_PROTO"},
		IPDSCP:        {classBasic<<7 | 8, 0, 1, 6, asDecimal, "ip_dscp", "OXM_OF_IP_DSCP"},
		IPTTL:         {classNicira<<7 | 29, 0, 1, 8, asDecimal, "nw_ttl", "NXM_NX_IP_TTL"},
		MPLSLabel:     {classBasic<<7 | 34, 0, 4, 20, asDecimal, "mpls_label", "OXM_OF_MPLS_LABEL"},
		MPLSTC:        {classBasic<<7 | 35, 0, 1, 3, asDecimal, "mpls_tc", "OXM_OF_MPLS_TC"},
		MPLSBOS:       {classBasic<<7 | 36, 0, 1, 1, asDecimal, "mpls_bos", "OXM_OF_MPLS_BOS"},
		IPFrag:        {classNicira<<7 | 26, 0, 1, 2, asFrag, "nw_frag", "NXM_NX_IP_FRAG"},
		TCPSrc:        {classBasic<<7 | 13, classNXM<<7 | 9, 2, 16, asDecimal, "tcp_src", "NXM_OF_TCP_SRC"},
		TCPDst:        {classBasic<<7 | 14, classNXM<<7 | 10, 2, 16, asDecimal, "tcp_dst", "NXM_OF_TCP_DST"},
		UDPSrc:        {classBasic<<7 | 15, classNXM<<7 | 11, 2, 16, asDecimal, "udp_src", "NXM_OF_UDP_SRC"},
		UDPDst:        {classBasic<<7 | 16, classNXM<<7 | 12, 2, 16, asDecimal, "udp_dst", "NXM_OF_UDP_DST"},
		ICMPType:      {classBasic<<7 | 19, classNXM<<7 | 13, 1, 8, asDecimal, "icmp_type", "NXM_OF_ICMP_TYPE"},
		ICMPCode:      {classBasic<<7 | 20, classNXM<<7 | 14, 1, 8, asDecimal, "icmp_code", "NXM_OF_ICMP_CODE"},
		ICMPv6Type:    {classBasic<<7 | 29, classNicira<<7 | 21, 1, 8, asDecimal, "icmpv6_type", "NXM_NX_ICMPV6_TYPE"},
		ICMPv6Code:    {classBasic<<7 | 30, classNicira<<7 | 22, 1, 8, asDecimal, "icmpv6_code", "NXM_NX_ICMPV6_CODE"},
		NDTarget:      {classBasic<<7 | 31, classNicira<<7 | 23, 16, 128, asIP, "nd_target", "NXM_NX_ND_TARGET"},
		NDSLL:         {classBasic<<7 | 32, classNicira<<7 | 24, 6, 48, asMAC, "nd_sll", "NXM_NX_ND_SLL"},
		NDTLL:         {classBasic<<7 | 33, classNicira<<7 | 25, 6, 48, asMAC, "nd_tll", "NXM_NX_ND_TLL"},
		NDReserved:    {classEricsson<<7 | 1, 0, 4, 32, asDecimal, "nd_reserved", "ERICOXM_OF_ICMPV6_ND_RESERVED"},
		NDOptionsType: {classEricsson<<7 | 2, 0, 1, 8, asDecimal, "nd_options_type", "ERICOXM_OF_ICMPV6_ND_OPTIONS_TYPE"},
		NSHSPI:        {classExperimenter<<7 | 4, 0, 4, 24, asHex, "nsh_spi", "NXOXM_NSH_SPI"},
	}
	registers := func(first, last Field, id uint32, size uint8, name, rangeName string) {
		for i := range last - first + 1 {
			n := uint32(i)
			all[first+i] = fieldInfo{id + n, 0, size, 8 * size, asHex, fmt.Sprint(name, n), fmt.Sprint(rangeName, n)}
		}
	}
	registers(Reg0, Reg15, classNicira<<7, 4, "reg", "NXM_NX_REG")
	registers(XReg0, XReg7, classPacketRegs<<7, 8, "xreg", "OXM_OF_PKT_REG")
	registers(XXReg0, XXReg3, classNicira<<7|111, 16, "xxreg", "NXM_NX_XXREG")

	byID := make(map[uint32]Field)
	for f := UnknownField + 1; f < fieldCount; f++ {
		byID[all[f].id] = f
		if alias := all[f].alias; alias != 0 {
			byID[alias] = f
		}
	}
	return all, byID
}

func (f Field) known() bool    { return f > UnknownField && f < fieldCount }
func (f Field) size() int      { return int(fields[f].size) }
func (f Field) header() uint32 { return fields[f].id<<oxmIDShift | uint32(fields[f].size) }

// matchMask has the bits that a match can test.
func (f Field) matchMask() Value {
	switch f {
	case InPort:
		return ones(32)
	case VLANVID:
		return ones(13)
	default:
		return ones(f.Bits())
	}
}

// registers returns the 32-bit registers that f overlays, the most significant first. For other fields n is 0.
func (f Field) registers() (first Field, n int) {
	switch {
	case f >= XReg0 && f <= XReg7:
		return Reg0 + 2*(f-XReg0), 2
	case f >= XXReg0 && f <= XXReg3:
		return Reg0 + 4*(f-XXReg0), 4
	}
	return f, 0
}

// String returns the field's name in ovs-fields(7).
func (f Field) String() string {
	if !f.known() {
		return "unknown_field"
	}
	return fields[f].name
}

// Bits returns the width that actions see: 16 for [InPort], and 12 for [VLANVID].
func (f Field) Bits() int { return int(fields[f].bits) }

// Is matches the whole field.
func (f Field) Is(v uint64) Cond { return Cond{Field: f, Value: Value{Lo: v}, Mask: f.matchMask()} }

// Masked matches the bits that are set in mask.
func (f Field) Masked(v, mask uint64) Cond {
	return Cond{Field: f, Value: Value{Lo: v & mask}, Mask: Value{Lo: mask}}
}

// IsMAC matches one Ethernet address.
func (f Field) IsMAC(m MAC) Cond { return f.Is(m.Uint64()) }

// IsIP matches one IP address.
func (f Field) IsIP(ip netip.Addr) Cond {
	return Cond{Field: f, Value: IPValue(ip), Mask: f.matchMask()}
}

// In matches the addresses in p. A field that is wider than the address holds it in its low bits.
// An invalid prefix gives a condition that [Conn.Commit] refuses.
func (f Field) In(p netip.Prefix) Cond {
	if !p.IsValid() {
		return Cond{}
	}
	width := p.Addr().BitLen()
	mask := ones(width).andNot(ones(width - p.Bits()))
	return Cond{Field: f, Value: IPValue(p.Addr()).and(mask), Mask: mask}
}

// Set overwrites the whole field.
func (f Field) Set(v uint64) Action { return SetField{f, Value{Lo: v}, f.matchMask()} }

// SetMAC overwrites the whole field with an Ethernet address.
func (f Field) SetMAC(m MAC) Action { return f.Set(m.Uint64()) }

// SetIP overwrites the whole field with an IP address.
func (f Field) SetIP(ip netip.Addr) Action { return SetField{f, IPValue(ip), f.matchMask()} }

// All returns the range that covers the field.
func (f Field) All() Range { return f.Range(0, f.Bits()) }

// Range returns some bits of the field. Offset 0 is the least significant.
func (f Field) Range(offset, bits int) Range { return Range{f, uint8(offset), uint8(bits)} }

// Range is a run of bits in a field.
type Range struct {
	Field        Field
	Offset, Bits uint8
}

// Is matches the range.
func (r Range) Is(v uint64) Cond {
	if r == InPort.All() {
		return InPort.Is(v)
	}
	return Cond{Field: r.Field, Value: r.place(v), Mask: r.mask()}
}

// Load overwrites the range, and leaves the rest of the field alone.
func (r Range) Load(v uint64) Action { return SetField{r.Field, r.place(v), r.mask()} }

// CopyTo copies the range to another of the same width.
func (r Range) CopyTo(dst Range) Action { return Move{r, dst} }

// String returns the ovs-ofctl form, such as NXM_NX_REG0[0..15].
func (r Range) String() string {
	name := fields[r.Field].rangeName
	switch {
	case r == r.Field.All():
		return name + "[]"
	case r.Bits == 1:
		return fmt.Sprintf("%s[%d]", name, r.Offset)
	}
	return fmt.Sprintf("%s[%d..%d]", name, r.Offset, int(r.Offset)+int(r.Bits)-1)
}

func (r Range) mask() Value          { return ones(int(r.Bits)).shiftLeft(int(r.Offset)) }
func (r Range) place(v uint64) Value { return Value{Lo: v}.shiftLeft(int(r.Offset)).and(r.mask()) }
func (r Range) valid() bool          { return r.Bits > 0 && int(r.Offset)+int(r.Bits) <= r.Field.Bits() }

// packed returns the offset and width as OVS's older actions carry them.
func (r Range) packed() uint16 { return uint16(r.Offset)<<6 | uint16(r.Bits-1)&63 }
