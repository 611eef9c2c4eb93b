package ofproto

import (
	"fmt"
	"math/bits"
	"strings"
)

// ActionsString returns a list of actions in ovs-ofctl syntax. An empty list is "drop".
func ActionsString(actions []Action) string {
	if len(actions) == 0 {
		return "drop"
	}
	parts := make([]string, len(actions))
	for i, a := range actions {
		parts[i] = fmt.Sprint(a)
	}
	return strings.Join(parts, ",")
}

func (a OutputField) String() string { return "output:" + a.Src.String() }
func (a Move) String() string        { return fmt.Sprintf("move:%s->%s", a.Src, a.Dst) }
func (a Push) String() string        { return "push:" + a.Src.String() }
func (a Pop) String() string         { return "pop:" + a.Dst.String() }
func (a Resubmit) String() string    { return fmt.Sprintf("resubmit(,%d)", a.Table) }
func (a Clone) String() string       { return "clone(" + ActionsString(a.Actions) + ")" }
func (a ToGroup) String() string     { return fmt.Sprintf("group:%d", a.ID) }
func (PushVLAN) String() string      { return "push_vlan:0x8100" }
func (PopVLAN) String() string       { return "pop_vlan" }
func (a PopMPLS) String() string     { return fmt.Sprintf("pop_mpls:0x%04x", a.EthType) }
func (DecTTL) String() string        { return "dec_ttl" }
func (Decap) String() string         { return "decap()" }
func (DecapEthernet) String() string { return "decap(packet_type(ns=0,type=0))" }
func (a UseMeter) String() string    { return fmt.Sprintf("meter:%d", a.ID) }
func (a Goto) String() string        { return fmt.Sprintf("goto_table:%d", a.Table) }

func (a Output) String() string {
	switch port := widenPort(a.Port); {
	case port == PortController:
		return fmt.Sprintf("CONTROLLER:%d", wholeFrame)
	case port >= PortInPort:
		return portString(port)
	}
	return fmt.Sprintf("output:%d", a.Port)
}

func (a SetField) String() string {
	value, mask, masked := a.operands()
	// ovs-ofctl takes no mask in a set_field of most numeric fields.
	if notation := fields[a.Field].notation; masked && (notation == asDecimal || notation == asPort || a.Field == NSHSPI) {
		if r := a.Field.Range(bits.TrailingZeros64(mask.Lo), bits.OnesCount64(mask.Lo)); r.mask() == mask {
			return fmt.Sprintf("load:%s->%s", value.shiftRight(int(r.Offset)), r)
		}
	}
	return fmt.Sprintf("set_field:%s->%s", a.Field.format(value, mask, masked), a.Field)
}

func (a EncapMPLS) String() string {
	if a.Label == 0 {
		return "encap(mpls),encap(ethernet)"
	}
	return fmt.Sprintf("encap(mpls),%s,encap(ethernet)", MPLSLabel.Set(uint64(a.Label)))
}

func (a EncapNSH) String() string {
	return fmt.Sprintf("encap(nsh(md_type=2,tlv(0x%04x,%d,0x%x)))", a.Class, a.Type, a.Data)
}

func (a CheckPktLarger) String() string {
	return fmt.Sprintf("check_pkt_larger(%d)->%s", a.Size, a.Dst)
}

func (a Note) String() string {
	return "note:" + strings.ReplaceAll(fmt.Sprintf("% x", a.Data), " ", ".")
}

func (a Multipath) String() string {
	algorithm := nameOf(int(a.Algorithm), "modulo_n", "hash_threshold", "hrw", "iter_hash")
	return fmt.Sprintf("multipath(%s,%d,%s,%d,%d,%s)", a.Fields.name(), a.Basis, algorithm, a.Links, a.Arg, a.Dst)
}

func (h HashFields) name() string {
	return nameOf(int(h), "eth_src", "symmetric_l4", "symmetric_l3l4", "symmetric_l3l4+udp", "nw_src", "nw_dst", "symmetric_l3")
}

func (a Learn) String() string {
	parts := []string{fmt.Sprintf("table=%d", a.Table)}
	option := func(set bool, format string, args ...any) {
		if set {
			parts = append(parts, fmt.Sprintf(format, args...))
		}
	}
	option(a.IdleTimeout != 0, "idle_timeout=%d", a.IdleTimeout)
	option(a.HardTimeout != 0, "hard_timeout=%d", a.HardTimeout)
	option(true, "priority=%d", a.Priority)
	option(a.DeleteLearned, "delete_learned")
	option(a.Cookie != 0, "cookie=%#x", a.Cookie)
	option(a.Limit != 0, "limit=%d", a.Limit)
	option(a.Result != Range{}, "result_dst=%s", a.Result)
	for _, spec := range a.Specs {
		parts = append(parts, spec.String())
	}
	return "learn(" + strings.Join(parts, ",") + ")"
}

// String returns the ovs-ofctl form.
func (s LearnSpec) String() string {
	var operand fmt.Stringer = s.Src
	if s.immediate() {
		operand = s.Value.and(ones(int(s.Dst.Bits)))
	}
	switch {
	case s.Kind == LearnOutput:
		return fmt.Sprintf("output:%s", operand)
	case s.Kind == LearnLoad:
		return fmt.Sprintf("load:%s->%s", operand, s.Dst)
	case s.Src == s.Dst:
		return s.Dst.String()
	}
	return fmt.Sprintf("%s=%s", s.Dst, operand)
}

// String returns the ovs-ofctl form of what is common in other controllers' flows, and the raw bytes of the rest.
func (a Unknown) String() string {
	r := reader{rest: a.Raw}
	kind := uint16(r.u32() >> 16)
	describe, what := r.foreignAction, "action"
	if a.Instruction {
		describe, what = r.foreignInstruction, "instruction"
	}
	if s := describe(kind); s != "" && !r.bad {
		return s
	}
	return fmt.Sprintf("unknown_%s(0x%x)", what, a.Raw)
}

func (r *reader) foreignInstruction(kind uint16) string {
	r.skip(4)
	switch kind {
	case instructionWriteMetadata:
		value, mask := Value{Lo: r.u64()}, Value{Lo: r.u64()}
		return "write_metadata:" + Metadata.format(value, mask, mask != Metadata.matchMask())
	case instructionWriteActions:
		return "write_actions(" + ActionsString(r.actions(0)) + ")"
	case instructionClear:
		return "clear_actions"
	}
	return ""
}

func (r *reader) foreignAction(kind uint16) string {
	switch kind {
	case actionOutput:
		return fmt.Sprintf("%s:%d", portString(r.u32()), r.u16())
	case actionPushVLAN:
		return fmt.Sprintf("push_vlan:0x%04x", r.u16())
	case actionPushMPLS:
		return fmt.Sprintf("push_mpls:0x%04x", r.u16())
	case actionSetQueue:
		return fmt.Sprintf("set_queue:%d", r.u32())
	case actionSetTTL:
		return fmt.Sprintf("mod_nw_ttl:%d", r.u8())
	case actionSetField:
		if name, value, _ := strings.Cut(r.oxm().String(), "="); !r.bad {
			return "set_field:" + value + "->" + name
		}
	case actionExperimenter:
		if r.u32() == experimenterNicira {
			return r.foreignNiciraAction()
		}
	}
	return ""
}

func (r *reader) foreignNiciraAction() string {
	switch r.u16() {
	case nxResubmitPort:
		return "resubmit:" + portString(uint32(r.u16()))
	case nxResubmit:
		port, table := portString(uint32(r.u16())), r.u8()
		if table == allTables {
			return "resubmit:" + port
		}
		return fmt.Sprintf("resubmit(%s,%d)", port, table)
	case nxExit:
		return "exit"
	case nxConjunction:
		clause, clauses := int(r.u8())+1, r.u8()
		return fmt.Sprintf("conjunction(%d,%d/%d)", r.u32(), clause, clauses)
	case nxEncap:
		r.skip(2)
		if r.u32() == packetNSH && !r.more() {
			return "encap(nsh)"
		}
	case nxDecap:
		r.skip(2)
		return fmt.Sprintf("decap(packet_type(ns=%d,type=%#x))", r.u16(), r.u16())
	}
	return ""
}
