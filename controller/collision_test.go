package controller

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/locus-sdn/locus/ofproto"
)

// collide returns two seeded random numbers that hash to the same value.
func collide(seed uint64, hash func(uint64) uint64) (a, b uint64) {
	random, seen := rand.New(rand.NewPCG(seed, seed)), map[uint64]uint64{}
	for {
		b = random.Uint64()
		if a, found := seen[hash(b)]; found {
			return a, b
		}
		seen[hash(b)] = b
	}
}

func setting(value uint64) []ofproto.Action { return []ofproto.Action{ofproto.Metadata.Set(value)} }

func matching(value uint64) ofproto.Flow {
	return Table{ID: 1}.Flow(Normal, ofproto.Match{ofproto.Metadata.Is(value)})
}

func doing(value uint64) ofproto.Flow { return Table{ID: 1}.Flow(Normal, nil, setting(value)...) }

func sumOf(flow func(uint64) ofproto.Flow) func(uint64) uint64 {
	var sums summer
	return func(value uint64) uint64 {
		sum, _ := sums.flow(flow(value))
		return sum
	}
}

// changesFor applies a plan for one object's flows, and returns the size of its batch.
func changesFor(h *held, flows ...ofproto.Flow) int {
	p := newPlan(h, []Object{1}, func(_ Object, out *Output) { out.Add(flows...) })
	defer p.done()
	return p.batch.Len()
}

func TestEqualChecksumsHideNoChange(t *testing.T) {
	oldAction, newAction := collide(1, sumOf(doing))
	a, b := collide(2, sumOf(matching))
	for name, c := range map[string]struct {
		before, after []ofproto.Flow
		changes       int
	}{
		"other actions":        {[]ofproto.Flow{doing(oldAction)}, []ofproto.Flow{doing(newAction)}, 2},
		"another match":        {[]ofproto.Flow{matching(a), toPort(1)}, []ofproto.Flow{matching(b), toPort(1)}, 2},
		"one of two goes":      {[]ofproto.Flow{matching(a), matching(b)}, []ofproto.Flow{matching(b)}, 2},
		"a second comes":       {[]ofproto.Flow{matching(a)}, []ofproto.Flow{matching(a), matching(b)}, 3},
		"two in another order": {[]ofproto.Flow{matching(a), matching(b)}, []ofproto.Flow{matching(b), matching(a)}, 0},
	} {
		h := emptyHeld()
		changesFor(h, c.before...)
		if got := changesFor(h, c.after...); got != c.changes {
			t.Errorf("%s: %d changes, want %d", name, got, c.changes)
		}
	}
}

func TestAnAuditTellsApartWhatTheLastCheckCouldNot(t *testing.T) {
	var sums summer
	a, b := collide(1, func(value uint64) uint64 { return uint64(fingerprintOf(sums.flow(doing(value)))) })
	for round, want := range []int{0, 2} {
		h := emptyHeld()
		h.round = uint8(round)
		changesFor(h, doing(a))
		if got := changesFor(h, doing(b)); got != want {
			t.Errorf("round %d: %d changes, want %d", round, got, want)
		}
	}
}

func TestGroupsWithOneHashKeepApart(t *testing.T) {
	content := func(value uint64) ofproto.Group {
		return ofproto.Group{Type: ofproto.GroupIndirect, Buckets: []ofproto.Bucket{{Actions: setting(value)}}}
	}
	usualID := func(value uint64) uint64 { return uint64(contested(nil).idFor(digestOf(content(value)))) }
	a, b := collide(1, usualID)
	const bystander = 7

	// Each object has a flow for each of its values, which calls a group that calls that value's group.
	values := map[Object][]uint64{}
	build := func(object Object, out *Output) {
		for _, value := range values[object] {
			inner := out.Group(ofproto.GroupIndirect, content(value).Buckets...)
			out.Add(Table{ID: uint8(object)}.Flow(Normal, matching(value).Match, out.Group(ofproto.GroupAll, ofproto.Bucket{Actions: []ofproto.Action{inner}})))
		}
	}
	apply := func(h *held, objects ...Object) {
		p := planWithoutClash(h, objects, build)
		p.sweep(slices.Clone)
		p.done()
	}

	h, random := emptyHeld(), rand.New(rand.NewPCG(1, 1))
	for step := range 300 {
		object := Object(random.IntN(3))
		values[object] = slices.DeleteFunc([]uint64{a, b, bystander}, func(uint64) bool { return random.IntN(3) > 0 })
		apply(h, object)

		inUse := slices.Compact(slices.Sorted(slices.Values(slices.Concat(values[0], values[1], values[2]))))
		if len(h.groups) != 2*len(inUse) {
			t.Fatalf("step %d: %d groups for %v", step, len(h.groups), values)
		}
		for _, value := range inUse {
			collides := value != bystander && slices.Contains(inUse, a) && slices.Contains(inUse, b)
			if digest := digestOf(content(value)); !slices.Contains(slices.Collect(maps.Values(h.groups)), digest) {
				t.Fatalf("step %d: the group of %d was overwritten", step, value)
			} else if !collides && h.groups[uint32(usualID(value))] != digest {
				t.Fatalf("step %d: the group of %d collides with none, and has not its usual id", step, value)
			}
		}
		fresh := emptyHeld()
		if apply(fresh, 0, 1, 2); !maps.Equal(h.groups, fresh.groups) || !slices.Equal(h.flows, fresh.flows) {
			t.Fatalf("step %d: %v differ from a fresh computation", step, values)
		}
	}
}
