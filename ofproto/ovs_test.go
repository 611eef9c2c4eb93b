package ofproto

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
)

func TestEncodingAgainstOfctl(t *testing.T) {
	tools := realSwitch{t: t, dir: t.TempDir()}
	for _, s := range samples {
		f := s.flow()
		wire, err := f.appendMod(nil, flowAdd, 0)
		check(t, err)
		_, got, _ := strings.Cut(tools.run("ovs-ofctl", "ofp-print", hex.EncodeToString(wire)), ": ADD ")
		want := "table:3 priority=100" + strings.Replace(s.text, " ", " cookie:0xabc idle:600 hard:900 ", 1) + "\n"
		if got != want {
			t.Errorf("ovs-ofctl reads\n%swant\n%s", got, want)
		}
		if got, want := f.String(), "cookie=0xabc, table=3, idle_timeout=600, hard_timeout=900, priority=100"+s.text; got != want {
			t.Errorf("String() is\n%s\nwant\n%s", got, want)
		}
	}
}

// expect checks that the switch has exactly these flows, which are in order of priority.
func (s *realSwitch) expect(flows []Flow) {
	s.t.Helper()
	dumped := s.dump()
	slices.SortFunc(dumped, func(a, b FlowStats) int { return cmp.Compare(a.Priority, b.Priority) })
	if len(dumped) != len(flows) {
		s.t.Fatalf("the switch has %d flows, want %d", len(dumped), len(flows))
	}
	for i, want := range flows {
		got := dumped[i].Flow
		if !bytes.Equal(got.AppendCanonical(nil), want.AppendCanonical(nil)) || got.String() != want.String() {
			s.t.Errorf("read back\n%s\nwant\n%s", got, want)
		}
	}
}

func TestFlowsRoundTrip(t *testing.T) {
	s := startSwitch(t, Handler{})
	check(t, s.commit(func(b *Batch) {
		b.AddMeter(Meter{ID: 1, Rate: 10})
		b.AddGroup(Group{ID: 1})
	}))
	flows := everyFlow()
	s.add(flows...)
	s.expect(flows)

	check(t, s.commit(func(b *Batch) {
		for _, f := range flows {
			b.DeleteFlow(f)
		}
	}))
	s.expect(nil)

	var lines []string
	for _, f := range flows {
		lines = append(lines, f.String())
	}
	s.ofctlLines("add-flows", lines...)
	s.expect(flows)

	check(t, s.commit(func(b *Batch) { b.DeleteCookie(0) }))
	s.expect(flows[:len(samples)])

	scattered := Flow{Priority: 1000, Actions: do(SetField{XXReg0, Value{5, 5}, Value{0xf0f, 1<<63 | 7}}, Note{[]byte{1, 2, 3, 4, 5, 6}})}
	s.add(scattered)
	s.expect(append(flows[:len(samples)], scattered))
}

func TestForeignFlows(t *testing.T) {
	s := startSwitch(t, Handler{})
	printable := []string{
		"table=0, priority=0 actions=NORMAL,FLOOD,ALL,CONTROLLER:128,set_queue:3,exit",
		"table=0, priority=1 actions=resubmit:3,resubmit(4,5),clear_actions,write_actions(output:1),write_metadata:0x1/0xff,goto_table:4",
		"table=0, priority=2,ip,ct_state=0x00000021/0x00000021,ct_zone=0x0005 actions=mod_nw_ttl:4,push_vlan:0x88a8,push_mpls:0x8847",
		"table=0, priority=3,ip actions=conjunction(7,1/2)",
		"table=0, priority=4 actions=encap(nsh),encap(ethernet)",
	}
	s.ofctlLines("add-flows", append(printable,
		"priority=5,ip,nw_ecn=1 actions=ct(commit,zone=1),learn(fin_idle_timeout=5),set_field:1->nw_ecn",
		"priority=6,dl_type=0x894f,nsh_spi=5,tun_flags=+oam actions=move:nsh_spi->reg0[0..23]")...)
	before := s.ofctl("dump-flows", "--no-stats", "--sort")

	var flows []Flow
	for _, f := range s.dump() {
		if i := int(f.Priority); i < len(printable) && f.String() != printable[i] {
			t.Errorf("got\n%s\nwant\n%s", f, printable[i])
		}
		flows = append(flows, f.Flow)
	}
	check(t, s.commit(func(b *Batch) {
		for _, f := range flows {
			b.DeleteFlow(f)
		}
	}))
	s.expect(nil)
	s.add(flows...)
	if after := s.ofctl("dump-flows", "--no-stats", "--sort"); after != before {
		t.Errorf("flows that were read and added again became\n%swant\n%s", after, before)
	}
}

func TestGroupsRoundTrip(t *testing.T) {
	s := startSwitch(t, Handler{})
	dump := func() []Group {
		groups := must(s.Groups(testContext(t)))
		slices.SortFunc(groups, func(a, b Group) int { return cmp.Compare(a.ID, b.ID) })
		return groups
	}
	same := func(a, b Group) bool {
		return a.ID == b.ID && bytes.Equal(a.AppendCanonical(nil), b.AppendCanonical(nil))
	}
	expect := func(want []Group) {
		t.Helper()
		if got := dump(); !slices.EqualFunc(got, want, same) {
			t.Fatalf("got\n%v\nwant\n%v", got, want)
		}
	}
	check(t, s.commit(func(b *Batch) {
		for _, g := range sampleGroups {
			b.AddGroup(Group{ID: g.ID})
			b.ModifyGroup(g)
		}
	}))
	expect(sampleGroups)

	s.ofctl("mod-group", strings.Replace(sampleGroups[2].String(), "bucket=", "bucket=weight:0,", 1))
	if edited := dump()[2]; same(edited, sampleGroups[2]) {
		t.Errorf("a weight of 0 went unnoticed in %s", edited)
	}

	var lines []string
	check(t, s.commit(func(b *Batch) {
		for _, g := range sampleGroups {
			b.DeleteGroup(g.ID)
			lines = append(lines, g.String())
		}
	}))
	expect(nil)
	s.ofctlLines("add-groups", lines...)
	expect(sampleGroups)
}

func TestMeters(t *testing.T) {
	arrived := make(chan PacketIn, 100)
	s, ctx := startSwitch(t, Handler{PacketIn: func(p PacketIn) { arrived <- p }}), testContext(t)
	if n := must(s.MaxMeters(ctx)); n == 0 {
		t.Error("MaxMeters is 0")
	}
	want := []Meter{{1, 1, 1}, {2, 50, 0}, {3, 7, 8}, {ID: 4}}
	check(t, s.commit(func(b *Batch) {
		b.AddFlow(Flow{Actions: do(UseMeter{1}, Output{PortController})})
		b.AddMeter(Meter{1, 100, 100})
		b.ModifyMeter(want[0])
		b.AddMeter(want[1])
	}))
	s.ofctl("add-meter", want[2].String())
	s.ofctl("add-meter", "meter=4 kbps bands=type=drop rate=1000")
	got := must(s.Meters(ctx))
	if slices.SortFunc(got, func(a, b Meter) int { return cmp.Compare(a.ID, b.ID) }); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}

	const sent = 100
	for range sent {
		check(t, s.PacketOut(PortController, frame, Output{PortTable}))
	}
	stats := must(s.MeterStats(ctx))
	first := stats[slices.IndexFunc(stats, func(m MeterStats) bool { return m.ID == 1 })]
	if first.Flows != 1 || first.Packets != sent || first.Bytes != sent*uint64(len(frame)) || first.Dropped == 0 {
		t.Errorf("after %d packets the meter has %+v", sent, first)
	}

	unmetered := Flow{Actions: do(Output{1})}
	check(t, s.commit(func(b *Batch) {
		b.DeleteMeter(1)
		b.AddFlow(unmetered)
	}))
	s.expect([]Flow{unmetered})
	if got := must(s.Meters(ctx)); len(got) != len(want)-1 {
		t.Errorf("after a delete the meters are %v", got)
	}
}

func TestRefusedCommitChangesNothing(t *testing.T) {
	s := startSwitch(t, Handler{})
	kept := Flow{Cookie: 1, Actions: do(UseMeter{1})}
	check(t, s.commit(func(b *Batch) {
		b.AddMeter(Meter{ID: 1, Rate: 1})
		b.AddGroup(Group{ID: 1})
		b.AddFlow(kept)
	}))
	for want, spoil := range map[string]func(*Batch){
		"add flow table=0, priority=0,tp_dst=80 actions=drop: bad match: missing prerequisite": func(b *Batch) {
			b.AddFlow(Flow{Match: Match{TCPDst.Is(80)}})
		},
		"actions=group:9: bad action: no such group":                 func(b *Batch) { b.AddFlow(Flow{Actions: do(ToGroup{9})}) },
		"add group group_id=1,type=all: group change failed: group ": func(b *Batch) { b.AddGroup(Group{ID: 1}) },
		"rate=5: meter change failed: unknown meter":                 func(b *Batch) { b.ModifyMeter(Meter{ID: 9, Rate: 5}) },
	} {
		err := s.commit(func(b *Batch) {
			b.DeleteMeter(1)
			b.DeleteCookie(1)
			spoil(b)
			b.AddFlow(Flow{Priority: 2})
		})
		if _, ok := errors.AsType[*Error](err); !ok || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
		s.expect([]Flow{kept})
	}
}

func TestLargeConcurrentCommits(t *testing.T) {
	s := startSwitch(t, Handler{})
	const batches, each = 4, 2500
	flows, done := make([]Flow, batches*each), make(chan error)
	for i := range flows {
		flows[i] = Flow{Priority: uint16(i), Match: Match{Reg0.Is(uint64(i))}, Actions: do(Output{1})}
	}
	for part := range slices.Chunk(flows, each) {
		var b Batch
		for _, f := range part {
			b.AddFlow(f)
		}
		go func() { done <- s.Commit(t.Context(), &b) }()
	}
	for range batches {
		check(t, receive(t, done))
	}
	s.expect(flows)
}

func TestSwitchFacts(t *testing.T) {
	changes, refusals := make(chan PortStatus, 100), make(chan error, 1)
	s := startSwitch(t, Handler{PortStatus: func(p PortStatus) { changes <- p }, PacketOutError: func(err error) { refusals <- err }})
	ctx := testContext(t)
	if id := must(s.DPID(ctx)); id != 0xab {
		t.Errorf("DPID is %#x", id)
	}
	if d := must(s.Description(ctx)); d.Hardware != "Open vSwitch" || d.Datapath != "None" {
		t.Errorf("Description is %+v", d)
	}

	await := func(want PortStatus) {
		t.Helper()
		for got := (PortStatus{}); got != want; {
			got = receive(t, changes)
		}
	}
	s.run("ovs-vsctl", "add-port", "br0", "p7", "--", "set", "interface", "p7", "type=internal", "ofport_request=7", fmt.Sprintf("mac=%q", macA))
	s.ofctl("mod-port", "p7", "up")
	port := Port{Number: 7, Name: "p7", MAC: macA, Live: true}
	await(PortStatus{Port: port})
	var ports []Port
	check(t, s.Ports(ctx, func(p []Port) { ports = p }))
	if len(ports) != 2 || !slices.Contains(ports, port) {
		t.Errorf("the ports are %+v", ports)
	}
	s.ofctl("mod-port", "p7", "down")
	port.Down, port.Live = true, false
	await(PortStatus{Port: port})
	s.run("ovs-vsctl", "del-port", "p7")
	await(PortStatus{Deleted: true, Port: port})

	check(t, s.PacketOut(PortController, frame, ToGroup{9}))
	if err := receive(t, refusals); !strings.Contains(err.Error(), "no such group") {
		t.Errorf("a packet-out to a missing group gave %v", err)
	}

	check(t, s.SetRole(ctx, RoleMaster, 5))
	if err := s.SetRole(ctx, RoleSlave, 4); !strings.Contains(fmt.Sprint(err), "stale generation") {
		t.Errorf("an old generation gave %v", err)
	}
	check(t, s.SetRole(ctx, RoleSlave, 6))
	if err := s.commit(func(b *Batch) { b.AddFlow(Flow{}) }); !strings.Contains(fmt.Sprint(err), "is a slave") {
		t.Errorf("a slave's commit gave %v", err)
	}
}

var frame = append(unhex("020000000002 020000000001 0800 4500002e 00000000 40fd0000 0a000001 0a000002"), make([]byte, 26)...)

func unhex(s string) []byte { return must(hex.DecodeString(strings.ReplaceAll(s, " ", ""))) }

func TestWrapRecipes(t *testing.T) {
	const wrap, wrap2, wrap3, unwrap, unwrap2, deliver = 0, 1, 2, 3, 4, 5
	address := do(EthDst.SetMAC(macB), EthSrc.SetMAC(macA), Output{PortController})
	reread := func(next uint8) []Action { return do(EncapMPLS{}, Decap{}, DecapEthernet{}, Goto{next}) }
	for name, recipe := range map[string]struct {
		header string
		flows  []Flow
	}{
		"mpls": {"8847 00112140", []Flow{
			{Table: wrap, Actions: append(do(EncapMPLS{0x112}), address...)},
			{Table: unwrap, Match: Match{EthType.Is(0x8847), MPLSLabel.Is(0x112)}, Actions: do(Decap{}, DecapEthernet{}, Goto{deliver})},
		}},
		"802.1ah": {"88e7 00011234", []Flow{
			{Table: wrap, Actions: append(do(EncapNSH{0x1000, 10, unhex("88b5 000000000000 000000000000 88e7 00011234")}), reread(wrap2)...)},
			{Table: wrap2, Match: Match{EthType.Is(0x88b5)}, Actions: append(do(Decap{}), reread(wrap3)...)},
			{Table: wrap3, Match: Match{EthType.Is(0x88e7)}, Actions: address},
			{Table: unwrap, Match: Match{EthType.Is(0x88e7)}, Actions: do(Decap{}, EncapMPLS{}, PopMPLS{0x8100}, Goto{unwrap2})},
			{Table: unwrap2, Match: Match{VLANVID.Is(VLANPresent | 1), EthType.Is(0x1234)}, Actions: append(do(PopVLAN{}, Decap{}), reread(deliver)...)},
		}},
	} {
		t.Run(name, func(t *testing.T) {
			arrived := make(chan PacketIn, 1)
			s := startSwitch(t, Handler{PacketIn: func(p PacketIn) { arrived <- p }})
			mac := XReg1.Range(0, 48)
			flows := append(recipe.flows, Flow{Table: deliver, Cookie: 77, Actions: do(
				EthSrc.All().CopyTo(mac), Metadata.Set(9), XXReg2.SetIP(addr6), Output{PortController})})
			for i := range flows {
				flows[i].Priority = uint16(i)
			}
			s.add(flows...)
			s.expect(flows)

			check(t, s.PacketOut(PortLocal, frame, Output{PortTable}))
			wrapped := receive(t, arrived).Frame
			if want := slices.Concat(macB[:], macA[:], unhex(recipe.header), frame); !bytes.Equal(wrapped, want) {
				t.Fatalf("wrapped to\n%x, want\n%x", wrapped, want)
			}
			check(t, s.PacketOut(PortLocal, wrapped, Resubmit{unwrap}))
			p := receive(t, arrived)
			if !bytes.Equal(p.Frame, frame) {
				t.Errorf("unwrapped to\n%x, want\n%x", p.Frame, frame)
			}
			if p.Table != deliver || p.Cookie != 77 || p.Match.Get(InPort.All()) != PortLocal || p.Match.Get(mac) != 0x020000000001 ||
				p.Match.Get(Metadata.All()) != 9 || p.Match.Value(XXReg2) != IPValue(addr6) || p.Match.Get(Reg0.All()) != 0 {
				t.Errorf("the packet-in has table %d, cookie %d and match %s", p.Table, p.Cookie, p.Match)
			}
		})
	}
}
