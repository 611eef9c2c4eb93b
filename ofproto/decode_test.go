package ofproto

import (
	"fmt"
	"testing"
)

var decoders = map[string]func(*reader) any{
	"match":        func(r *reader) any { return r.match() },
	"instructions": func(r *reader) any { return r.instructions() },
	"actions":      func(r *reader) any { return r.actions(0) },
	"flow":         func(r *reader) any { return r.flowStats(Flow{}) },
	"flow-mod":     func(r *reader) any { f, _ := r.flowMod(); return f.String() + string(f.AppendCanonical(nil)) },
	"group":        func(r *reader) any { return r.groupDescription() },
	"meter":        func(r *reader) any { return r.meterConfig() },
	"meter stats":  func(r *reader) any { return r.meterStats() },
	"packet-in":    func(r *reader) any { return r.packetIn() },
	"port status":  func(r *reader) any { return r.portStatus() },
	"error":        func(r *reader) any { return r.refusal() },
}

func TestMalformedInput(t *testing.T) {
	for _, c := range []struct{ decoder, fault, wire string }{
		{"match", "shorter than its header", "0001 0002 00000000"},
		{"match", "longer than the message", "0001 0040 00000000"},
		{"match", "not OXM", "0000 0004 00000000"},
		{"match", "entry past the end", "0001 000a 80000606 0102 000000000000"},
		{"match", "no padding", "0001 000a 80000a02 0800"},
		{"instructions", "zero length", "0004 0000 00000000"},
		{"instructions", "no operand", "0001 0004"},
		{"instructions", "action past the end", "0004 0010 00000000 0000 0010 00000001"},
		{"actions", "zero length", "0000 0000 00000000"},
		{"actions", "unaligned", "0018 0006 0000"},
		{"flow", "zero length", "0000 0000"},
		{"flow", "cut short", "0008 0000 00000000"},
		{"group", "bucket of zero length", "0018 0000 00000001 0000 0000 ffffffff ffffffff 00000000"},
		{"meter", "no ID", "0004 0002"},
		{"meter stats", "cut short", "00000001 0008 0000"},
		{"packet-in", "no match", "ffffffff 0000 00 00 0000000000000000"},
		{"port status", "cut short", "00 00000000000000 00000001"},
		{"error", "no experimenter", "ffff 0001"},
	} {
		r := reader{rest: unhex(c.wire)}
		if got := decoders[c.decoder](&r); !r.bad {
			t.Errorf("%s, %s: decoded as %v", c.decoder, c.fault, got)
		}
	}
}

func TestUnknownInputIsKept(t *testing.T) {
	for _, c := range []struct{ decoder, wire, want string }{
		{"match", "0001 000a 12340202 abcd 000000000000", "oxm_1234_1=0xabcd"},
		{"match", "0001 0009 80000a01 08 00000000000000", "oxm_8000_5=0x08"},
		{"actions", "0063 0008 01020304 0018 0008 00000000", "[unknown_action(0x0063000801020304) dec_ttl]"},
		{"actions", "ffff 0008 00002320", "[unknown_action(0xffff000800002320)]"},
		{"instructions", "0063 0008 01020304", "[unknown_instruction(0x0063000801020304)]"},
		{"error", "0063 0001", "OpenFlow error (type 99, code 1)"},
		{"error", "ffff 090a 4f4e4600", "bundle failed: timeout (experimenter 0x4f4e4600, code 2314)"},
	} {
		r := reader{rest: unhex(c.wire)}
		if got := fmt.Sprint(decoders[c.decoder](&r)); r.bad || got != c.want {
			t.Errorf("%s gave %s (bad: %v), want %s", c.wire, got, r.bad, c.want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, s := range samples {
		flow := s.flow()
		f.Add(must(flow.appendMod(nil, flowAdd, 0))[headerSize:])
		f.Add(appendActions(nil, s.actions))
	}
	for _, g := range sampleGroups {
		wire := must(g.appendMod(nil, commandAdd))[headerSize:]
		be.PutUint16(wire, uint16(len(wire)))
		f.Add(wire)
	}
	f.Fuzz(func(t *testing.T, wire []byte) {
		_ = checkHello(append(appendHeader(nil, typeHello), wire...))
		for _, decode := range decoders {
			decode(&reader{rest: wire})
		}
		r := reader{rest: wire}
		actions := r.actions(0)
		if r.bad || checkActions(actions, false) != nil {
			return
		}
		r = reader{rest: appendActions(nil, actions)}
		again := r.actions(0)
		for _, a := range actions {
			_ = a.String() // fmt would hide a panic.
		}
		if first, second := ActionsString(actions), ActionsString(again); r.bad || first != second {
			t.Errorf("%s became %s", first, second)
		}
	})
}
