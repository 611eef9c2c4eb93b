package ofproto

import "fmt"

// Action types.
const (
	actionOutput       = 0
	actionPushVLAN     = 17
	actionPopVLAN      = 18
	actionPushMPLS     = 19
	actionPopMPLS      = 20
	actionSetQueue     = 21
	actionGroup        = 22
	actionSetTTL       = 23
	actionDecTTL       = 24
	actionSetField     = 25
	actionExperimenter = 0xffff
)

// Subtypes of OVS's own actions.
const (
	nxResubmitPort   = 1
	nxMove           = 6
	nxLoad           = 7
	nxNote           = 8
	nxMultipath      = 10
	nxBundleLoad     = 13
	nxResubmit       = 14
	nxOutputField    = 15
	nxLearn          = 16
	nxExit           = 17
	nxPush           = 27
	nxPop            = 28
	nxLoadMasked     = 33
	nxConjunction    = 34
	nxClone          = 42
	nxLearnLimited   = 45
	nxEncap          = 46
	nxDecap          = 47
	nxCheckPktLarger = 49
)

// Instruction types.
const (
	instructionGoto          = 1
	instructionWriteMetadata = 2
	instructionWriteActions  = 3
	instructionApply         = 4
	instructionClear         = 5
	instructionMeter         = 6
)

// Packet types: a namespace and a type in it.
const (
	packetEthernet  = 0
	packetNextProto = 0xfffe
	packetMPLS      = 1<<16 | 0x8847
	packetNSH       = 1<<16 | 0x894f
)

const (
	ethTypeVLAN = 0x8100
	inPort16    = PortInPort & 0xffff

	// The class, type and length of each NSH property of encap.
	nshMetadataType1 = 0x0004_01_05_01_000000
	nshMetadataType2 = 0x0004_01_05_02_000000
	nshTLV           = 0x0004_02_00
	nshMaxData       = 124

	learnDeleteLearned = 1 << 1
	learnWriteResult   = 1 << 2
	learnImmediate     = 1 << 13
	learnKindShift     = 11
	learnBitsMask      = 1<<learnKindShift - 1
)

func isInstruction(a Action) bool {
	switch a := a.(type) {
	case UseMeter, Goto:
		return true
	case Unknown:
		return a.Instruction
	}
	return false
}

// appendInstructions wraps each run of plain actions in an apply-actions instruction.
func appendInstructions(b []byte, actions []Action) []byte {
	for len(actions) > 0 {
		n := 0
		for n < len(actions) && !isInstruction(actions[n]) {
			n++
		}
		if n == 0 {
			b, actions = actions[0].appendTo(b), actions[1:]
			continue
		}
		start := len(b)
		b = appendZeros(appendTLVHeader(b, instructionApply), 4)
		b, actions = setLength(appendActions(b, actions[:n]), start), actions[n:]
	}
	return b
}

func appendActions(b []byte, actions []Action) []byte {
	for _, a := range actions {
		if a != nil {
			b = a.appendTo(b)
		}
	}
	return b
}

// checkActions finds the mistakes that encoding would hide, or that the switch would report obscurely.
func checkActions(actions []Action, inFlow bool) error {
	for i, action := range actions {
		ok := true
		switch a := action.(type) {
		case nil:
			return fmt.Errorf("action %d is nil", i+1)
		case UseMeter:
			if !inFlow || i != 0 {
				return fmt.Errorf("%s can only be the first action of a flow", action)
			}
		case Goto:
			if !inFlow || i != len(actions)-1 {
				return fmt.Errorf("%s can only be the last action of a flow", action)
			}
		case Clone:
			if err := checkActions(a.Actions, false); err != nil {
				return err
			}
		case SetField:
			ok = a.Field.known() && a.Mask.andNot(a.Field.matchMask()).isZero()
		case Move:
			ok = a.Src.valid() && a.Dst.valid() && a.Src.Bits == a.Dst.Bits
		case OutputField:
			ok = a.Src.valid() && a.Src.Bits <= 64
		case Push:
			ok = a.Src.valid()
		case Pop:
			ok = a.Dst.valid()
		case Multipath:
			ok = a.Dst.valid() && a.Dst.Bits <= 64 && a.Links >= 1 && a.Links <= 1<<16
		case CheckPktLarger:
			ok = a.Dst.valid() && a.Dst.Bits == 1
		case EncapMPLS:
			ok = a.Label>>MPLSLabel.Bits() == 0
		case Encap:
			if a == (Encap{HeaderMPLS}) && !endsInGroup(actions[i+1:]) {
				return fmt.Errorf("%s can only be followed by settings and a group; use EncapMPLS", action)
			}
			ok = a.Header <= HeaderNSH
		case PickPort:
			ok = a.Dst.valid() && a.Dst.Bits >= 16 && a.Dst.Bits <= 64 && len(a.Ports) <= maxPickedPorts
		case EncapNSH:
			ok = len(a.Data) <= nshMaxData && len(a.Data)%4 == 0
		case Learn:
			ok = a.Result == Range{} || a.Result.valid() && a.Result.Bits == 1
			for _, spec := range a.Specs {
				ok = ok && spec.valid()
			}
		}
		if !ok {
			return fmt.Errorf("an operand of %s has the wrong size", action)
		}
	}
	return nil
}

// appendShort appends an action or instruction whose operands fit in four bytes.
func appendShort(b []byte, kind uint16, operand uint32) []byte {
	return be.AppendUint64(b, uint64(kind)<<48|8<<32|uint64(operand))
}

// appendNicira starts one of OVS's own actions, and follows its header with 16-bit operands.
func appendNicira(b []byte, subtype uint16, operands ...uint16) []byte {
	b = be.AppendUint32(appendTLVHeader(b, actionExperimenter), experimenterNicira)
	b = be.AppendUint16(b, subtype)
	for _, operand := range operands {
		b = be.AppendUint16(b, operand)
	}
	return b
}

func endAction(b []byte, start int) []byte { return setLength(pad(b, start), start) }

func (f Field) appendHeader(b []byte) []byte { return appendOXMHeader(b, f.header()) }

func (a Output) appendTo(b []byte) []byte {
	out := be.AppendUint32(appendTLVHeader(b, actionOutput), widenPort(a.Port))
	if widenPort(a.Port) == PortController {
		out = be.AppendUint16(out, wholeFrame)
	} else {
		out = be.AppendUint16(out, 0)
	}
	return endAction(out, len(b))
}

func (a OutputField) appendTo(b []byte) []byte {
	out := a.Src.Field.appendHeader(appendNicira(b, nxOutputField, a.Src.packed()))
	return endAction(be.AppendUint16(out, wholeFrame), len(b))
}

// operands returns the value and mask as they go on the wire.
func (a SetField) operands() (value, mask Value, masked bool) {
	all := ones(a.Field.Bits())
	mask = a.Mask.and(all)
	if masked = mask != all && !a.Mask.isZero(); masked {
		return a.Value.and(mask), mask, true
	}
	value = a.Value.and(all)
	if a.Field == VLANVID {
		value.Lo |= VLANPresent
	}
	return value, all, false
}

// A masked write uses reg_load2, which OVS reports as it was sent. It would split any other form into several loads.
func (a SetField) appendTo(b []byte) []byte {
	start := len(b)
	value, mask, masked := a.operands()
	if masked {
		b = appendNicira(b, nxLoadMasked)
	} else {
		b = appendTLVHeader(b, actionSetField)
	}
	return endAction(appendOXM(b, a.Field.header(), value, mask, masked), start)
}

func (a Move) appendTo(b []byte) []byte {
	out := appendNicira(b, nxMove, uint16(a.Src.Bits), uint16(a.Src.Offset), uint16(a.Dst.Offset))
	return endAction(a.Dst.Field.appendHeader(a.Src.Field.appendHeader(out)), len(b))
}

func appendStack(b []byte, subtype uint16, r Range) []byte {
	out := r.Field.appendHeader(appendNicira(b, subtype, uint16(r.Offset)))
	return endAction(be.AppendUint16(out, uint16(r.Bits)), len(b))
}

func (a Push) appendTo(b []byte) []byte { return appendStack(b, nxPush, a.Src) }
func (a Pop) appendTo(b []byte) []byte  { return appendStack(b, nxPop, a.Dst) }

func (a Resubmit) appendTo(b []byte) []byte {
	return endAction(append(appendNicira(b, nxResubmit, inPort16), a.Table), len(b))
}

func (a Clone) appendTo(b []byte) []byte {
	return endAction(appendActions(pad(appendNicira(b, nxClone), len(b)), a.Actions), len(b))
}

func (a ToGroup) appendTo(b []byte) []byte { return appendShort(b, actionGroup, a.ID) }
func (PushVLAN) appendTo(b []byte) []byte  { return appendShort(b, actionPushVLAN, ethTypeVLAN<<16) }
func (PopVLAN) appendTo(b []byte) []byte   { return appendShort(b, actionPopVLAN, 0) }
func (a PopMPLS) appendTo(b []byte) []byte {
	return appendShort(b, actionPopMPLS, uint32(a.EthType)<<16)
}
func (DecTTL) appendTo(b []byte) []byte     { return appendShort(b, actionDecTTL, 0) }
func (a UseMeter) appendTo(b []byte) []byte { return appendShort(b, instructionMeter, a.ID) }
func (a Goto) appendTo(b []byte) []byte     { return appendShort(b, instructionGoto, uint32(a.Table)<<24) }
func (a Unknown) appendTo(b []byte) []byte  { return append(b, a.Raw...) }

func (a Note) appendTo(b []byte) []byte {
	return endAction(append(appendNicira(b, nxNote), a.Data...), len(b))
}

// appendRetype appends an encap or a decap that has no properties.
func appendRetype(b []byte, subtype uint16, packetType uint32) []byte {
	return endAction(be.AppendUint32(appendNicira(b, subtype, 0), packetType), len(b))
}

func (Decap) appendTo(b []byte) []byte         { return appendRetype(b, nxDecap, packetNextProto) }
func (DecapEthernet) appendTo(b []byte) []byte { return appendRetype(b, nxDecap, packetEthernet) }

func (a EncapMPLS) appendTo(b []byte) []byte {
	b = appendRetype(b, nxEncap, packetMPLS)
	if a.Label != 0 {
		b = SetField{Field: MPLSLabel, Value: Value{Lo: uint64(a.Label)}}.appendTo(b)
	}
	return appendRetype(b, nxEncap, packetEthernet)
}

func (a EncapNSH) appendTo(b []byte) []byte {
	out := be.AppendUint64(appendRetype(b, nxEncap, packetNSH), nshMetadataType2)
	out = be.AppendUint32(out, nshTLV|uint32(8+(len(a.Data)+7)&^7))
	out = append(be.AppendUint16(out, a.Class), a.Type, byte(len(a.Data)))
	return endAction(append(out, a.Data...), len(b))
}

func (a Multipath) appendTo(b []byte) []byte {
	out := appendNicira(b, nxMultipath, uint16(a.Fields), a.Basis, 0, uint16(a.Algorithm), uint16(a.Links-1))
	out = be.AppendUint32(be.AppendUint32(out, a.Arg), uint32(a.Dst.packed()))
	return endAction(a.Dst.Field.appendHeader(out), len(b))
}

func (a CheckPktLarger) appendTo(b []byte) []byte {
	return endAction(a.Dst.Field.appendHeader(appendNicira(b, nxCheckPktLarger, a.Size, uint16(a.Dst.Offset))), len(b))
}

func (a Learn) appendTo(b []byte) []byte {
	start := len(b)
	subtype, flags := uint16(nxLearn), uint16(0)
	hasResult := a.Result != Range{}
	if a.Limit != 0 || hasResult {
		subtype = nxLearnLimited
	}
	if a.DeleteLearned {
		flags = learnDeleteLearned
	}
	if hasResult {
		flags |= learnWriteResult
	}
	b = be.AppendUint64(appendNicira(b, subtype, a.IdleTimeout, a.HardTimeout, a.Priority), a.Cookie)
	b = appendZeros(append(be.AppendUint16(b, flags), a.Table), 5)
	if subtype == nxLearnLimited {
		b = appendZeros(be.AppendUint16(be.AppendUint32(b, a.Limit), uint16(a.Result.Offset)), 2)
	}
	if hasResult {
		b = a.Result.Field.appendHeader(b)
	}
	for _, spec := range a.Specs {
		b = spec.appendTo(b)
	}
	return endAction(b, start)
}

func (s LearnSpec) immediate() bool { return s.Src == Range{} }

func (s LearnSpec) valid() bool {
	if s.Kind == LearnOutput {
		return s.Src.valid()
	}
	return s.Kind < LearnOutput && s.Dst.valid() && (s.immediate() || s.Src.valid() && s.Src.Bits == s.Dst.Bits)
}

func (s LearnSpec) appendTo(b []byte) []byte {
	kind := uint16(s.Kind) << learnKindShift
	if s.immediate() {
		bits := min(int(s.Dst.Bits), 128)
		b = be.AppendUint16(b, kind|learnImmediate|uint16(bits))
		b = s.Value.and(ones(bits)).appendTo(b, immediateSize(bits))
	} else {
		b = be.AppendUint16(b, kind|uint16(s.Src.Bits))
		b = be.AppendUint16(s.Src.Field.appendHeader(b), uint16(s.Src.Offset))
	}
	if s.Kind == LearnOutput {
		return b
	}
	return be.AppendUint16(s.Dst.Field.appendHeader(b), uint16(s.Dst.Offset))
}

func immediateSize(bits int) int { return (bits + 15) / 16 * 2 }
