package controller

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/locus-sdn/locus/ofproto"
)

func emptyHeld() *held {
	return &held{groups: map[uint32]uint64{}, meters: map[uint32]ofproto.Meter{}, uses: map[Object]usage{}}
}

func toPort(port uint32) ofproto.Flow {
	return Table{ID: 1}.Flow(Normal, ofproto.Match{ofproto.InPort.Is(uint64(port))}, ofproto.Output{Port: port})
}

func TestPlanSendsOnlyTheDifference(t *testing.T) {
	const seed, objects = 1, 20
	random := rand.New(rand.NewPCG(seed, seed))
	h, ports := emptyHeld(), map[Object][]uint32{}
	build := func(object Object, out *Output) {
		for _, port := range ports[object] {
			out.Add(toPort(port))
		}
	}
	for step := range 500 {
		var touched []Object
		var difference int
		for object := range Object(objects) {
			if random.IntN(4) > 0 {
				continue
			}
			var next []uint32
			for port := range uint32(4) {
				wanted := random.IntN(2) == 0
				if wanted {
					next = append(next, port)
				}
				if wanted != slices.Contains(ports[object], port) {
					difference++
				}
			}
			touched, ports[object] = append(touched, object), next
		}
		p := newPlan(h, touched, build)
		if p.batch.Len() != difference {
			t.Fatalf("step %d sends %d changes for a difference of %d", step, p.batch.Len(), difference)
		}
		p.done()

		var all []Object
		for object := range Object(objects) {
			all = append(all, object)
		}
		if fresh := newPlan(emptyHeld(), all, build); !slices.Equal(h.flows, fresh.flows) {
			t.Fatalf("step %d remembers %x, a fresh computation gives %x", step, h.flows, fresh.flows)
		}
	}
}

func TestSharedGroupGoesWithItsLastUser(t *testing.T) {
	h, users := emptyHeld(), map[Object]bool{1: true, 2: true}
	apply := func(objects ...Object) {
		p := newPlan(h, objects, func(object Object, out *Output) {
			if users[object] {
				out.Group(ofproto.GroupAll, ofproto.Bucket{Actions: []ofproto.Action{ofproto.Output{Port: 1}}})
			}
		})
		p.sweep(slices.Clone)
		p.done()
	}
	apply(1, 2)
	for _, step := range []struct {
		leaves Object
		groups int
	}{{1, 1}, {2, 0}} {
		users[step.leaves] = false
		if apply(step.leaves); len(h.groups) != step.groups {
			t.Errorf("after user %d left there are %d groups, want %d", step.leaves, len(h.groups), step.groups)
		}
	}
}

func TestCookieNamesItsOwnerAndShowsAnEdit(t *testing.T) {
	out := Output{App: 9}
	out.reset(Kind(3).Object(1<<idBits - 1))
	out.Add(toPort(1))
	f := out.flows[0]
	if object, app, ours := ParseCookie(f.Cookie); object.Kind() != 3 || object.ID() != 1<<idBits-1 || app != 9 || !ours {
		t.Errorf("cookie %#x reads as %v, %v, %v", f.Cookie, object, app, ours)
	}
	if _, _, ours := ParseCookie(0xdeadbeef); ours {
		t.Error("a foreign cookie counts as ours")
	}
	edited := f
	edited.Actions = nil
	if !out.sums.intact(f) || out.sums.intact(edited) {
		t.Error("the checksum does not tell the flow from an edited one")
	}
}

func TestInboxServesPortsInTurn(t *testing.T) {
	from := func(port uint64) ofproto.PacketIn {
		return ofproto.PacketIn{Match: ofproto.Match{ofproto.InPort.Is(port)}}
	}
	var in inbox
	for range 10 * MaxQueuedPerPort {
		in.put(from(1))
	}
	in.put(from(2))
	var order []uint32
	for p, ok := in.take(); ok; p, ok = in.take() {
		order = append(order, InPort(p))
	}
	if len(order) != MaxQueuedPerPort+1 || order[1] != 2 {
		t.Errorf("served %v, want the flood capped and port 2 second", order)
	}
}
