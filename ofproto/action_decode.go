package ofproto

import "bytes"

// maxNesting is how deep clones are decoded. It is OVS's own limit.
const maxNesting = 100

// instructions reads to the end of r.
func (r *reader) instructions() []Action { return r.appendInstructions(nil) }

func (r *reader) appendInstructions(actions []Action) []Action {
	for r.more() {
		body := r.record(2)
		raw := body.rest
		kind := body.u16()
		body.skip(2)
		switch operand := body.u32(); kind {
		case instructionGoto:
			actions = append(actions, Goto{uint8(operand >> 24)})
		case instructionMeter:
			actions = append(actions, UseMeter{operand})
		case instructionApply:
			actions = body.appendActions(actions, 0)
		default:
			actions = append(actions, Unknown{bytes.Clone(raw), true})
		}
		r.join(body)
	}
	return actions
}

// actions reads to the end of r. Only a broken length is an error: an action whose operands make no sense is Unknown.
func (r *reader) actions(depth int) []Action { return r.appendActions(nil, depth) }

func (r *reader) appendActions(actions []Action, depth int) []Action {
	for r.more() {
		if a, ok := r.encapMPLS(); ok {
			actions = append(actions, a)
			continue
		}
		body := r.record(2)
		raw := body.rest
		if len(raw)%8 != 0 {
			r.fail()
		}
		a := body.action(depth)
		if a == nil || body.bad {
			a = Unknown{Raw: bytes.Clone(raw)}
		}
		actions = append(actions, a)
	}
	return actions
}

var encapMPLSStart = appendRetype(nil, nxEncap, packetMPLS)

// encapMPLS takes the two or three actions of an EncapMPLS, if they come next.
func (r *reader) encapMPLS() (EncapMPLS, bool) {
	rest, ok := bytes.CutPrefix(r.rest, encapMPLSStart)
	if !ok {
		return EncapMPLS{}, false
	}
	next := reader{rest: rest}
	next.skip(8)
	for _, a := range []EncapMPLS{{}, {next.u32()}} {
		if rest, ok := bytes.CutPrefix(r.rest, a.appendTo(nil)); ok {
			r.rest = rest
			return a, true
		}
	}
	return EncapMPLS{}, false
}

// action reads one whole action. It returns nil when no type expresses all that the action says.
func (r *reader) action(depth int) Action {
	kind := r.u16()
	r.skip(2)
	switch kind {
	case actionOutput:
		if port, length := r.u32(), r.u16(); port != PortController || length == wholeFrame {
			return Output{port}
		}
	case actionPushVLAN:
		if r.u16() == ethTypeVLAN {
			return PushVLAN{}
		}
	case actionPopVLAN:
		return PopVLAN{}
	case actionPopMPLS:
		return PopMPLS{r.u16()}
	case actionGroup:
		return ToGroup{r.u32()}
	case actionDecTTL:
		return DecTTL{}
	case actionSetField:
		return r.setField()
	case actionExperimenter:
		if r.u32() == experimenterNicira {
			return r.niciraAction(depth)
		}
	}
	return nil
}

func (r *reader) niciraAction(depth int) Action {
	switch subtype := r.u16(); subtype {
	case nxMove:
		bits, from, to := r.u16(), r.u16(), r.u16()
		return Move{r.fieldRange(from, bits), r.fieldRange(to, bits)}
	case nxLoad:
		return r.packedRange().Load(r.u64())
	case nxLoadMasked:
		return r.setField()
	case nxNote:
		return Note{bytes.Clone(r.rest)}
	case nxMultipath:
		a := Multipath{Fields: HashFields(r.u16()), Basis: r.u16()}
		r.skip(2)
		a.Algorithm, a.Links, a.Arg = Algorithm(r.u16()), int(r.u16())+1, r.u32()
		r.skip(2)
		a.Dst = r.packedRange()
		return a
	case nxResubmit:
		if r.u16() == inPort16 {
			return Resubmit{r.u8()}
		}
	case nxOutputField:
		if src := r.packedRange(); r.u16() == wholeFrame {
			return OutputField{src}
		}
	case nxLearn, nxLearnLimited:
		return r.learn(subtype == nxLearnLimited)
	case nxPush:
		return Push{r.stackRange()}
	case nxPop:
		return Pop{r.stackRange()}
	case nxClone:
		if r.skip(6); depth < maxNesting {
			return Clone{r.actions(depth + 1)}
		}
	case nxEncap:
		if a, ok := encapByWire[string(r.rest)]; ok {
			return a
		}
		return r.encapNSH()
	case nxBundleLoad:
		return r.pickPort()
	case nxDecap:
		r.skip(2)
		switch r.u32() {
		case packetNextProto:
			return Decap{}
		case packetEthernet:
			return DecapEthernet{}
		}
	case nxOutputTruncated:
		return OutputTruncated{uint32(r.u16()), r.u32()}
	case nxCheckPktLarger:
		return CheckPktLarger{r.u16(), r.fieldRange(r.u16(), 1)}
	}
	return nil
}

func (r *reader) setField() Action {
	// The 32-bit in_port is another field to OVS, and would not encode back as it came.
	if peek := *r; peek.u32() == oxmInPort {
		return nil
	}
	c := r.oxm()
	if !c.Field.known() || c.Mask.and(ones(c.Field.Bits())).isZero() {
		return nil
	}
	return SetField{c.Field, c.Value, c.Mask.and(c.Field.matchMask())}
}

func (r *reader) field() Field {
	header := r.u32()
	if header>>16 == classExperimenter && r.u32() != experimenterNSH {
		return UnknownField
	}
	return fieldByID[header>>oxmIDShift]
}

func (r *reader) checkedRange(f Field, offset, bits uint16) Range {
	if bits == 0 || int(offset)+int(bits) > f.Bits() {
		r.fail()
		return Range{}
	}
	return f.Range(int(offset), int(bits))
}

func (r *reader) fieldRange(offset, bits uint16) Range {
	return r.checkedRange(r.field(), offset, bits)
}

func (r *reader) packedRange() Range {
	packed := r.u16()
	return r.fieldRange(packed>>6, packed&63+1)
}

func (r *reader) stackRange() Range {
	offset := r.u16()
	return r.checkedRange(r.field(), offset, r.u16())
}

func (r *reader) encapNSH() Action {
	if r.u16() != 0 || r.u32() != packetNSH || r.u64() != nshMetadataType2 || r.u32()&^0xff != nshTLV {
		return nil
	}
	a := EncapNSH{r.u16(), r.u8(), bytes.Clone(r.bytes(int(r.u8())))}
	if len(r.rest) >= 8 || len(a.Data) > nshMaxData {
		return nil
	}
	return a
}

func (r *reader) learn(limited bool) Action {
	a := Learn{IdleTimeout: r.u16(), HardTimeout: r.u16(), Priority: r.u16(), Cookie: r.u64()}
	flags := r.u16()
	a.DeleteLearned, a.Table = flags&learnDeleteLearned != 0, r.u8()
	r.skip(1)
	hasResult := limited && flags&learnWriteResult != 0
	if hasResult {
		flags &^= learnWriteResult
	}
	if finTimeouts := r.u32(); finTimeouts != 0 || flags&^learnDeleteLearned != 0 {
		return nil
	}
	if limited {
		a.Limit = r.u32()
		offset := r.u16()
		if r.skip(2); hasResult {
			a.Result = r.fieldRange(offset, 1)
		}
	}
	for r.more() {
		header := r.u16()
		if header == 0 {
			break
		}
		bits := header & learnBitsMask
		spec := LearnSpec{Kind: LearnKind(header &^ learnImmediate >> learnKindShift)}
		if header&learnImmediate != 0 {
			spec.Value = valueOf(r.bytes(immediateSize(int(bits))))
		} else {
			spec.Src = r.checkedRange(r.field(), r.u16(), bits)
		}
		if spec.Kind != LearnOutput {
			spec.Dst = r.checkedRange(r.field(), r.u16(), bits)
		}
		if !spec.valid() {
			return nil
		}
		a.Specs = append(a.Specs, spec)
	}
	return a
}
