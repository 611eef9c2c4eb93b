package meaning

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"

	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// What a feature might declare, with no word of it in this package.
var (
	audit   = Declared.Table(253, "audit", "is a test's own")
	witness = Declared.Alias("witness-mac", SenderDelegate, HoldsMAC, audit)
	watched = Declared.Flag("watched", ofproto.Reg10, 31)
)

func emptyWorld(t *testing.T) World {
	t.Helper()
	store, err := location.OpenBolt(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { store.Close() })
	d, err := location.Open(store, nil)
	if err == nil {
		_, err = d.Update(func(tx *location.Tx) error { return tx.PutNetwork("blue", location.NetworkSpec{}) })
	}
	if err != nil {
		t.Fatal(err)
	}
	return World{d, &controller.Topology{}}
}

func read(w World, f ofproto.Flow, groups ...ofproto.Group) Reading {
	d := NewDump(&Declared, "hv1", groups)
	d.Add(f)
	return d.Read(w, f, nil)
}

func do(actions ...ofproto.Action) []ofproto.Action { return actions }

func TestFlowsInWords(t *testing.T) {
	w, ip := emptyWorld(t), netip.MustParseAddr("10.1.0.2")
	blue := In(w.Network("blue"))
	for want, flows := range map[string][]ofproto.Flow{
		"blue 10.1.0.2 is 52:54:00:00:00:02": {
			Locate.Flow(1, When(blue, AddressIs(ip)), Target.Set(0x1525400000002)),
			Locate.Flow(1, When(blue, ofproto.XReg0.Is(0), ofproto.Reg2.Is(0xffff), ofproto.Reg3.Is(0x0a010002)), ofproto.Reg6.Set(0x15254), ofproto.Reg7.Set(2)),
			Locate.Flow(1, When(blue, AddressIs(ip)), ofproto.XXReg1.Range(0, 49).Load(0x1525400000002)),
		},
		"blue 10.1.0.2 is 52:54:00:00:00:02, for ARP, if it is from the fabric; the target is a router; run audit": {
			Locate.Flow(1, When(blue, AddressIs(ip), IsARP, FromFabric.On()), Target.Set(0x3525400000002), audit.Call()),
		},
		"a frame, if the target is known and not a router: drop as no-path (no working link leads to the destination's location)": {
			audit.Flow(1, When(TargetRouter.Off(), Known.On()), NoPath.Drop()...),
		},
		"a frame, if flag watched is not set: set the witness MAC to 00:00:00:00:00:07": {audit.Flow(1, When(watched.Off()), witness.Load(7))},
		"a frame in unknown network 9, if bits 26-29 of reg10 is 3: drop": {
			audit.Flow(1, When(Network.Is(9), ofproto.Reg10.Range(26, 4).Is(3))),
		},
		"a frame, if the outer destination is 02:33:33:33:00:00/ff:ff:ff:ff:00:00: drop": {
			audit.Flow(1, When(NextHop.Range(location.SuffixBits, 32).Is(0x02333333))),
		},
		"any frame: send to the bridge's own MAC learning (NORMAL) and unknown port 5": {
			Classify.Otherwise(ofproto.Output{Port: ofproto.PortNormal}, ofproto.Output{Port: 5}),
		},
	} {
		for _, f := range flows {
			if got := read(w, f).Text; got != want {
				t.Errorf("%s\n got %s\nwant %s", f, got, want)
			}
		}
	}
}

func indirect(id uint32, actions ...ofproto.Action) ofproto.Group {
	return ofproto.Group{ID: id, Type: ofproto.GroupIndirect, Buckets: []ofproto.Bucket{{Actions: actions}}}
}

func TestGroupsAreFollowed(t *testing.T) {
	w, call := emptyWorld(t), func(id uint32) ofproto.Action { return ofproto.ToGroup{ID: id} }
	r := read(w, audit.Otherwise(call(1)), indirect(1, ofproto.Decap{}, call(2)), indirect(2, ofproto.DecapEthernet{}, Arrive.Call()))
	if r.Text != "any frame: unwrap; run arrive" || len(r.Groups) != 2 || r.Groups[1].ID != 2 || r.Groups[1].Depth != 1 {
		t.Errorf("a chain reads %+v", r)
	}
	r = read(w, audit.Otherwise(call(1)), indirect(1, call(2), AddNSH, ofproto.NSHSPI.Set(7)), indirect(2, AddEthernet, Uplink.Call()))
	if r.Text != "any frame: wrap in nsh with path 7; run uplink" || r.Groups[0].Text != "add a header of nsh with path 7; run group 2" {
		t.Errorf("a chain whose bucket is out of order reads %+v", r)
	}
	if r := read(w, audit.Otherwise(call(1), call(9)), indirect(1, call(1))); len(r.Groups) != 1 || !strings.HasSuffix(r.Text, "run group 9") {
		t.Errorf("a circle and a missing group read %+v", r)
	}
	var doubling []ofproto.Group
	for id := range uint32(40) {
		doubling = append(doubling, indirect(id, call(id+1), call(id+1)))
	}
	if r := read(w, audit.Otherwise(call(0)), doubling...); len(r.Groups) != len(doubling) {
		t.Errorf("%d of %d groups are listed", len(r.Groups), len(doubling))
	}
}

// TestNoBitGoesUntold flips each bit that a flow matches, and each that it loads. The words must change.
func TestNoBitGoesUntold(t *testing.T) {
	w := emptyWorld(t)
	blue, ip := In(w.Network("blue")), AddressIs(netip.MustParseAddr("10.1.0.2"))
	seat := When(ofproto.InPort.Is(3), Subject.Is(0x525400000001))
	for _, f := range []ofproto.Flow{
		Locate.Flow(1, When(blue, ip), Target.Set(0x5525400000002), TargetDelegate.Field.Set(0x023333330000)),
		Find.Flow(1, When(blue, Subject.Is(2)), NextHop.Set(Found.Bit(true)|Remote.Bit(true)|0x023333330000)),
		Find.Flow(1, When(blue, Subject.Is(2)), NextHop.Set(Found.Bit(true)|Local.Bit(true)|OwnMAC.Bit(true)|3)),
		Find.Flow(1, When(blue, Subject.Is(2)), ToHypervisor(&location.Switch{ID: 4}, 2)),
		Sender.Flow(1, And(seat, InVLAN.Is(0)), Network.Field.Set(1), Origin.Set(0)),
		Owns.Flow(1, And(seat, blue, ip), Owned.Set()),
		Members.Flow(1, When(blue, Part.Is(0)), ToHypervisor(&location.Switch{ID: 4}, 2), Downlink.Call()),
		Route.Flow(1, When(At(0x02333333), HasVLAN(5)), NextHop.Set(0x10003), Bounce.Call()),
		Inspect.Flow(1, IsND(NeighborSolicitation), Do(LoadAddress(ofproto.IPv4Src), ForgedIP.Drop()...)...),
	} {
		before := read(w, f).Text
		eachBit := func(mask value, change func(bit value) ofproto.Flow) {
			for i := range 128 {
				if bit := left(value{Lo: 1}, i); !isZero(and(mask, bit)) && read(w, change(bit)).Text == before {
					t.Errorf("these both read %q:\n%s\n%s", before, f, change(bit))
				}
			}
		}
		flip := func(v, bit value) value { return value{Hi: v.Hi ^ bit.Hi, Lo: v.Lo ^ bit.Lo} }
		for i, c := range f.Match {
			eachBit(c.Mask, func(bit value) ofproto.Flow {
				g := f
				g.Match = slices.Clone(f.Match)
				g.Match[i].Value = flip(c.Value, bit)
				return g
			})
		}
		for i, action := range f.Actions {
			if set, ok := action.(ofproto.SetField); ok && set.Field != Address.Field {
				eachBit(maskOf(whole(set.Field)), func(bit value) ofproto.Flow {
					g := f
					g.Actions = slices.Clone(f.Actions)
					g.Actions[i] = ofproto.SetField{Field: set.Field, Value: flip(set.Value, bit), Mask: or(set.Mask, bit)}
					if isZero(set.Mask) {
						g.Actions[i] = ofproto.SetField{Field: set.Field, Value: flip(set.Value, bit)}
					}
					return g
				})
			}
		}
	}
}

func TestAnyFlowHasWords(t *testing.T) {
	w, random := emptyWorld(t), rand.New(rand.NewPCG(1, 1))
	bits := func() ofproto.Range {
		field := ofproto.PacketType + ofproto.Field(random.IntN(int(ofproto.XXReg3)))
		if random.IntN(2) == 0 {
			return field.All()
		}
		offset := random.IntN(field.Bits())
		return field.Range(offset, 1+random.IntN(field.Bits()-offset))
	}
	for range 5000 {
		f := ofproto.Flow{Table: Declared.Tables()[random.IntN(len(Declared.Tables()))].ID}
		for range random.IntN(4) {
			v := random.Uint64() >> random.IntN(64)
			f.Match = append(f.Match, bits().Is(v))
			choices := do(bits().Load(v), bits().CopyTo(bits()), ofproto.Resubmit{Table: uint8(v)}, ofproto.PushVLAN{}, ofproto.Push{Src: bits()},
				ofproto.EncapNSH{Data: make([]byte, v%32)}, ofproto.Learn{Specs: []ofproto.LearnSpec{{Kind: ofproto.LearnKind(v % 3), Dst: bits()}}})
			f.Actions = append(f.Actions, choices[random.IntN(len(choices))], choices[random.IntN(len(choices))])
		}
		if text := read(w, f).Text; text == "" || strings.Contains(text, "%!") {
			t.Fatalf("%s reads %q", f, text)
		}
	}
}
