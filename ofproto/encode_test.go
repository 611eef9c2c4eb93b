package ofproto

import (
	"bytes"
	"fmt"
	"net/netip"
	"strings"
	"testing"
)

func TestParseMAC(t *testing.T) {
	for _, s := range []string{"00:0c:29:00:00:ab", "00-0C-29-00-00-AB", "000c.2900.00Ab", "000C290000ab"} {
		var m MAC
		if err := m.UnmarshalText([]byte(s)); err != nil || m.Uint64() != 0x000c290000ab || string(must(m.MarshalText())) != "00:0c:29:00:00:ab" {
			t.Errorf("%s gave %s, %v", s, m, err)
		}
	}
	for s, want := range map[string]string{
		"":                        "not 12 hex digits",
		"000c290000ab ":           "not 12 hex digits",
		"00:0c:29:00:00":          "5 groups, want 6",
		"00:0c:29:00:00:ab:cd:ef": "8 groups, want 6",
		"00:0c-29:00:00:ab":       "5 groups, want 6",
		"00:0c:29:00:00:zz":       `"zz" is not 2 hex digits`,
		"0:0c:29:00:00:ab":        `"0" is not 2 hex digits`,
		"000c29.00.00ab":          `"000c29" is not 4 hex digits`,
	} {
		if _, err := ParseMAC(s); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q gave %v, want %s", s, err, want)
		}
	}
}

func TestMatchReadsRegistersAtAnyWidth(t *testing.T) {
	m := Match{XXReg0.IsIP(addr6), XReg2.Is(0x1111222233334444), Reg6.Range(8, 8).Is(0xab)}
	for r, want := range map[Range]uint64{
		Reg0.All(): 0x20010db8, XReg1.All(): 1, Reg5.Range(16, 16): 0x3333, XXReg1.Range(40, 32): 0x440000ab, Reg7.All(): 0,
	} {
		if got := m.Get(r); got != want {
			t.Errorf("%s is %#x, want %#x", r, got, want)
		}
	}
}

func TestDifferentFlowsDifferCanonically(t *testing.T) {
	seen := map[string]Flow{}
	for _, f := range append(everyFlow(), Flow{}, Flow{Table: 1}, Flow{IdleTimeout: 1}, Flow{HardTimeout: 1}) {
		f.Priority = 0
		key := string(f.AppendCanonical(nil))
		if other, ok := seen[key]; ok && other.String() != f.String() {
			t.Errorf("%s and %s are canonically equal", f, other)
		}
		seen[key] = f
	}
	if !bytes.Equal(Flow{Cookie: 1}.AppendCanonical(nil), Flow{}.AppendCanonical(nil)) {
		t.Error("the cookie counts")
	}
}

func TestBatchRefusesWhatCannotBeEncoded(t *testing.T) {
	for _, c := range []sample{
		{Match{Reg1.Is(1), XReg0.Is(2)}, nil, "conditions on reg1 contradict"},
		{Match{IPv4Dst.In(netip.Prefix{})}, nil, "invalid prefix"},
		{nil, do(Goto{1}, Output{1}), "goto_table:1 can only be the last"},
		{nil, do(Clone{do(Goto{1})}), "goto_table:1 can only be the last"},
		{nil, do(Output{1}, UseMeter{1}), "meter:1 can only be the first"},
		{nil, do(nil), "action 1 is nil"},
		{nil, do(EthSrc.All().CopyTo(Reg0.All())), "wrong size"},
		{nil, do(Reg0.Range(30, 4).Load(1)), "wrong size"},
		{nil, do(EncapMPLS{1 << 20}), "wrong size"},
		{nil, do(EncapNSH{Data: make([]byte, 3)}), "wrong size"},
		{nil, do(Learn{Specs: []LearnSpec{{}}}), "wrong size"},
		{nil, do(Note{make([]byte, 1<<16)}), "64 KiB"},
	} {
		var b Batch
		b.AddFlow(c.flow())
		b.AddFlow(Flow{})
		if err := new(Conn).Commit(t.Context(), &b); !strings.Contains(fmt.Sprint(err), c.text) {
			t.Errorf("got %v, want %s", err, c.text)
		}
	}
}

var typical = Flow{
	Table: 4, Priority: 100, Cookie: 1,
	Match:   Match{ip4, IPv4Dst.IsIP(netip.MustParseAddr("10.0.0.1")), Metadata.Is(7), EthDst.IsMAC(macA)},
	Actions: do(XReg1.Range(0, 48).Load(5), Reg0.Set(3), EncapMPLS{16}, Goto{9}),
}

func TestEncodingDoesNotAllocate(t *testing.T) {
	var (
		b   Batch
		buf []byte
	)
	if n := testing.AllocsPerRun(100, func() {
		b.Reset()
		b.AddFlow(typical)
		buf = typical.AppendCanonical(buf[:0])
	}); n != 0 {
		t.Errorf("%v allocations for a flow", n)
	}
}

func BenchmarkAddFlow(b *testing.B) {
	b.ReportAllocs()
	var batch Batch
	for b.Loop() {
		if batch.AddFlow(typical); batch.Len() == 1000 {
			batch.Reset()
		}
	}
}

func BenchmarkCommit(b *testing.B) {
	for _, n := range []int{1, 10000} {
		b.Run(fmt.Sprint(n, "-flows"), func(b *testing.B) {
			s := startSwitch(b, Handler{})
			var batch Batch
			for i := range uint64(n) {
				batch.AddFlow(Flow{Match: Match{EthDst.Is(i)}, Actions: typical.Actions})
			}
			for b.Loop() {
				check(b, s.Commit(b.Context(), &batch))
			}
		})
	}
}
