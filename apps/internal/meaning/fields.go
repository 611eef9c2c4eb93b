package meaning

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

type header struct {
	name  string
	holds pipeline.Content
}

// headers names the fields of a frame. Any other goes by its name in ovs-fields(7), and holds a number.
var headers = map[ofproto.Field]header{
	ofproto.InPort:        {"the input port", pipeline.HoldsPort},
	ofproto.EthSrc:        {"the source MAC", pipeline.HoldsMAC},
	ofproto.EthDst:        {"the destination MAC", pipeline.HoldsMAC},
	ofproto.ARPSHA:        {"ARP's sender MAC", pipeline.HoldsMAC},
	ofproto.ARPTHA:        {"ARP's target MAC", pipeline.HoldsMAC},
	ofproto.NDSLL:         {"ND's source MAC", pipeline.HoldsMAC},
	ofproto.NDTLL:         {"ND's target MAC", pipeline.HoldsMAC},
	ofproto.IPv4Src:       {"the source IP", pipeline.HoldsIP},
	ofproto.IPv6Src:       {"the source IP", pipeline.HoldsIP},
	ofproto.IPv4Dst:       {"the destination IP", pipeline.HoldsIP},
	ofproto.IPv6Dst:       {"the destination IP", pipeline.HoldsIP},
	ofproto.ARPSPA:        {"ARP's sender IP", pipeline.HoldsIP},
	ofproto.ARPTPA:        {"ARP's target IP", pipeline.HoldsIP},
	ofproto.NDTarget:      {"ND's target IP", pipeline.HoldsIP},
	ofproto.TunSrc:        {"the source VTEP", pipeline.HoldsVTEP},
	ofproto.TunIPv6Src:    {"the source VTEP", pipeline.HoldsVTEP},
	ofproto.TunDst:        {"the destination VTEP", pipeline.HoldsVTEP},
	ofproto.TunIPv6Dst:    {"the destination VTEP", pipeline.HoldsVTEP},
	ofproto.TunID:         {name: "the VNI"},
	ofproto.VLANVID:       {name: "the VLAN id"},
	ofproto.EthType:       {name: "the ethertype"},
	ofproto.ARPOp:         {name: "ARP's operation"},
	ofproto.IPProto:       {name: "the IP protocol"},
	ofproto.IPTTL:         {name: "the TTL"},
	ofproto.MPLSLabel:     {name: "the MPLS label"},
	ofproto.NSHSPI:        {name: "the NSH path"},
	ofproto.TCPSrc:        {name: "the source port"},
	ofproto.UDPSrc:        {name: "the source port"},
	ofproto.TCPDst:        {name: "the destination port"},
	ofproto.UDPDst:        {name: "the destination port"},
	ofproto.ICMPType:      {name: "the ICMP type"},
	ofproto.ICMPv6Type:    {name: "the ICMP type"},
	ofproto.ICMPCode:      {name: "the ICMP code"},
	ofproto.ICMPv6Code:    {name: "the ICMP code"},
	ofproto.NDReserved:    {name: "ND's flags"},
	ofproto.NDOptionsType: {name: "ND's option type"},
}

// term is a register or a header and a value for it, or else what some flags say of one subject.
type term struct {
	name, value string
	// yes and no are what the flags say that name is, and is not.
	yes, no []string
}

func (t term) isFlags() bool { return t.yes != nil || t.no != nil }

func (t term) clause() string {
	if t.isFlags() {
		return t.name + " is " + list(slices.Concat(t.yes, t.no), "and")
	}
	if _, err := netip.ParsePrefix(t.value); err == nil {
		return t.name + " is in " + t.value
	}
	if strings.HasPrefix(t.value, "location ") {
		return t.name + " is at " + t.value
	}
	return t.name + " is " + cmp.Or(t.value, "cleared")
}

// withFlag adds a flag to some terms, to the last one if they have the same subject.
func withFlag(terms []term, flag pipeline.Register, on bool) []term {
	subject, predicate, ok := strings.Cut(flag.Says, " is ")
	if !ok {
		subject, predicate = "flag "+flag.Name, "set"
	}
	if n := len(terms); n == 0 || !terms[n-1].isFlags() || terms[n-1].name != subject {
		terms = append(terms, term{name: subject})
	}
	if last := &terms[len(terms)-1]; on {
		last.yes = append(last.yes, predicate)
	} else {
		last.no = append(last.no, "not "+predicate)
	}
	return terms
}

// usual reports whether an alias is the usual name in the flow's table.
func (r *reader) usual(register pipeline.Register) bool {
	return slices.ContainsFunc(register.Tables, func(t controller.Table) bool { return slices.Contains(r.tables, t.ID) })
}

// candidates yields the registers, from the best name for some bits to the worst.
func (r *reader) candidates(yield func(pipeline.Register) bool) {
	for _, fits := range []func(pipeline.Register) bool{
		r.usual,
		func(register pipeline.Register) bool { return !register.Alias },
		func(register pipeline.Register) bool { return register.Alias && register.Tables == nil },
	} {
		for _, register := range r.registers {
			if fits(register) && !yield(register) {
				return
			}
		}
	}
}

// bitsName names a range: as a whole, or as a part of the smallest thing that has it.
func (r *reader) bitsName(bits ofproto.Range) string {
	outer, name := bits.Field.All(), cmp.Or(headers[bits.Field].name, bits.Field.String())
	if isRegister(bits.Field) {
		at, found := wide(bits), false
		for register := range r.candidates {
			if w := wide(register.Range); w.Field == at.Field && isZero(andNot(maskOf(at), maskOf(w))) &&
				(w == at || !register.Alias || r.usual(register)) && (!found || w.Bits < outer.Bits) {
				bits, outer, name, found = at, w, spoken(register.Name), true
				if register.Holds == pipeline.HoldsFlag {
					name = "whether " + withFlag(nil, register, true)[0].clause()
				}
			}
		}
	}
	if bits.Field == pipeline.Network.Field && bits != pipeline.Network {
		name += "'s id"
	}
	switch first := int(bits.Offset) - int(outer.Offset); {
	case first == 0 && bits.Bits >= outer.Bits, bits == pipeline.Network.Field.Range(0, ofproto.NSHSPI.Bits()):
		return name
	case headers[bits.Field].holds == pipeline.HoldsMAC && bits == bits.Field.Range(0, location.SuffixBits):
		return name + "'s suffix"
	case isLocation(bits):
		return name + "'s location"
	case bits.Bits == 1:
		return fmt.Sprintf("bit %d of %s", first, name)
	default:
		return fmt.Sprintf("bits %d-%d of %s", first, first+int(bits.Bits)-1, name)
	}
}

// isLocation reports whether some bits are those of a MAC that can name a ToR.
func isLocation(bits ofproto.Range) bool {
	return headers[bits.Field].holds == pipeline.HoldsMAC && bits == bits.Field.Range(location.SuffixBits, pipeline.MACBits-location.SuffixBits)
}

var suffixes = map[uint64]string{location.CopySuffix: "a migration's copy", location.RedirectSuffix: "redirected"}

var wellKnown = map[ofproto.Cond]string{
	ofproto.ARPOp.Is(pipeline.ARPRequest): "request", ofproto.ARPOp.Is(pipeline.ARPReply): "reply",
	ofproto.ICMPType.Is(0): "echo reply", ofproto.ICMPv6Type.Is(129): "echo reply",
	ofproto.ICMPv6Type.Is(pipeline.NeighborAdvertisement): "neighbor advertisement",
}

// show names a value. Only an address can be given in part.
func (r *reader) show(holds pipeline.Content, bits ofproto.Range, v, mask value) string {
	switch holds {
	case pipeline.HoldsMAC:
		return r.macs(v.Lo, mask.Lo)
	case pipeline.HoldsIP:
		return r.hosts(v, mask, int(bits.Bits), isRegister(bits.Field))
	case pipeline.HoldsVTEP:
		return r.vteps(v, mask, int(bits.Bits))
	case pipeline.HoldsNetwork:
		return r.networkName(v.Lo)
	case pipeline.HoldsPort:
		return r.port(v.Lo)
	case pipeline.HoldsSwitch:
		return r.switchName(v.Lo)
	case pipeline.HoldsReason:
		return r.reason(v.Lo)
	case pipeline.HoldsTenant:
		return r.tenantName(v.Lo)
	}
	switch {
	case bits == pipeline.Suffix || bits == pipeline.WhereSuffix && r.flow.Table == pipeline.Forward.ID:
		return aside(fmt.Sprint(v.Lo), suffixes[v.Lo])
	case bits == bits.Field.All() && wellKnown[bits.Field.Is(v.Lo)] != "":
		return aside(fmt.Sprint(v.Lo), wellKnown[bits.Field.Is(v.Lo)])
	case isLocation(bits) && v.Lo != 0:
		return r.location(location.Prefix(v.Lo))
	case bits.Field == ofproto.VLANVID:
		return fmt.Sprint(v.Lo &^ ofproto.VLANPresent)
	case v.Hi != 0 || slices.Contains([]ofproto.Field{ofproto.EthType, ofproto.NDReserved, ofproto.PacketType}, bits.Field):
		return v.String()
	}
	return fmt.Sprint(v.Lo)
}

func isAddress(holds pipeline.Content) bool {
	return holds == pipeline.HoldsMAC || holds == pipeline.HoldsIP || holds == pipeline.HoldsVTEP
}

// address takes all that is known of an address, and names it. It returns "" if nothing is.
func (r *reader) address(f facts, holds pipeline.Content, bits ofproto.Range) string {
	v, mask := f.some(bits)
	if isZero(mask) {
		return ""
	}
	f.forget(bits)
	return r.show(holds, bits, v, mask)
}

// terms tells all that is left of some facts. They are a match, unless they are loads.
func (r *reader) terms(f facts, loads bool) (terms []term) {
	if f.empty() {
		return nil
	}
	var quiet []ofproto.Range
	if loads {
		terms, quiet = r.records(f)
	}
	add := func(register pipeline.Register, name string) {
		v, mask := f.some(register.Range)
		f.forget(register.Range)
		switch {
		case isZero(v) && slices.ContainsFunc(quiet, func(q ofproto.Range) bool { return overlap(q, register.Range) }):
		case register.Holds == pipeline.HoldsFlag:
			terms = withFlag(terms, register, !isZero(v))
		default:
			terms = append(terms, term{name: name, value: r.show(register.Holds, register.Range, v, mask)})
		}
	}
	for register := range r.candidates {
		// A match on a MAC's location is told as that, before an alias can take some of its bits.
		_, mask := f.some(register.Range)
		byLocation := !loads && register.Holds == pipeline.HoldsMAC && mask == andNot(ones(pipeline.MACBits), ones(location.SuffixBits))
		if byLocation || register.Holds != pipeline.HoldsRecord && f.has(register.Range) {
			add(register, spoken(register.Name))
		}
	}
	for register := range r.candidates {
		if _, mask := f.some(register.Range); !loads && !isZero(mask) && isAddress(register.Holds) {
			add(register, spoken(register.Name))
		}
	}
	for i := range f {
		k := &f[i]
		if h, all := headers[k.field], whole(k.field); !isRegister(k.field) && !isZero(k.mask) && (f.has(all) || !loads && isAddress(h.holds)) {
			add(pipeline.Register{Range: all, Holds: h.holds}, r.bitsName(all))
		}
		for !isZero(k.mask) {
			bits := r.nextRun(*k)
			// A load of a wide register also zeroes the bits that nothing uses.
			if loads && len(terms) > 0 && isRegister(k.field) && !r.declared(bits) && f.takeIf(bits, 0) {
				continue
			}
			add(pipeline.Register{Range: bits}, r.bitsName(bits))
		}
	}
	return terms
}

func (r *reader) declared(bits ofproto.Range) bool {
	return slices.ContainsFunc(r.registers, func(register pipeline.Register) bool { return overlap(register.Range, bits) })
}

func overlap(a, b ofproto.Range) bool {
	a, b = wide(a), wide(b)
	return a.Field == b.Field && !isZero(and(maskOf(a), maskOf(b)))
}

// nextRun returns the lowest run of known bits. In a register it stops at each edge of a declared one,
// and of the 32-bit ones that ovs-ofctl prints.
func (r *reader) nextRun(k known) ofproto.Range {
	offset, width := firstRun(k.mask)
	if !isRegister(k.field) {
		return k.field.Range(offset, width)
	}
	for _, register := range r.registers {
		if w := wide(register.Range); w.Field == k.field && !register.Alias {
			for _, edge := range []int{int(w.Offset), int(w.Offset) + int(w.Bits)} {
				if edge > offset {
					width = min(width, edge-offset)
				}
			}
		}
	}
	for reg := ofproto.Reg0; reg <= ofproto.Reg15; reg++ {
		if w := wide(reg.All()); overlap(w, k.field.Range(offset, 1)) {
			return reg.Range(offset-int(w.Offset), min(width, int(w.Offset)+int(w.Bits)-offset))
		}
	}
	return k.field.Range(offset, width)
}

// records finds the registers of many parts that are loaded whole. Their parts that are zero go without saying.
func (r *reader) records(f facts) (terms []term, quiet []ofproto.Range) {
	for _, register := range r.registers {
		v, ok := f.peek(register.Range)
		if !ok || register.Holds != pipeline.HoldsRecord {
			continue
		}
		if quiet = append(quiet, register.Range); v == 0 {
			terms = append(terms, term{name: spoken(register.Name)})
		} else if register.Field == pipeline.NextHop {
			terms = append(terms, r.nextHop(f)...)
		}
	}
	return terms, quiet
}
