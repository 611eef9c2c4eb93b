package controller

import (
	"hash/fnv"
	"slices"

	"github.com/locus-sdn/locus/ofproto"
)

// A group's id is a hash of its content, so objects that ask for equal groups
// share one without knowing of each other. Now and then two different groups
// of a switch hash to one id. That id is then contested: neither gets it, and
// each takes its next hash. So ids follow from the switch's groups alone, and
// not from the order in which they came.

// The controller owns the groups in this range, and leaves others alone.
const (
	firstGroup = 1 << 30
	lastGroup  = 2*firstGroup - 1
)

func ourGroup(g ofproto.Group) bool { return g.ID >= firstGroup && g.ID <= lastGroup }

type group struct {
	ofproto.Group
	digest uint64
}

func digestOf(g ofproto.Group) uint64 {
	h := fnv.New64a()
	h.Write(g.AppendCanonical(nil))
	return h.Sum64()
}

// contested is the ids that no group of a switch may have. It is nearly always nil.
type contested map[uint32]bool

func (c contested) idFor(digest uint64) uint32 {
	// Knuth's generator for MMIX, which visits every value.
	const multiplier, increment = 6364136223846793005, 1442695040888963407
	for ; ; digest = digest*multiplier + increment {
		if id := firstGroup + uint32((digest^digest>>32)%firstGroup); !c[id] {
			return id
		}
	}
}

// findContested needs every object that has groups on the switch. It builds them
// until no id is shared, since a group that calls another changes with that one's id.
func findContested(objects []Object, build func(Object, *Output)) contested {
	var out Output
	for {
		digests, clashes := map[uint32]uint64{}, []uint32(nil)
		for _, object := range objects {
			out.reset(object)
			build(object, &out)
			for _, g := range out.groups {
				if other, taken := digests[g.ID]; taken && other != g.digest {
					clashes = append(clashes, g.ID)
				}
				digests[g.ID] = g.digest
			}
		}
		if len(clashes) == 0 {
			return out.contested
		}
		if out.contested == nil {
			out.contested = contested{}
		}
		for _, id := range clashes {
			out.contested[id] = true
		}
	}
}

// planWithoutClash is newPlan. If an id may have become contested or free, it also plans the other objects that have groups.
func planWithoutClash(h *held, objects []Object, build func(Object, *Output)) *plan {
	p := newPlan(h, objects, build)
	if !p.clash && (len(h.contested) == 0 || len(p.uses) == 0) {
		return p
	}
	objects = slices.Clone(objects)
	for object, used := range h.uses {
		if len(used.groups) > 0 {
			objects = append(objects, object)
		}
	}
	for object := range h.rejected {
		objects = append(objects, object)
	}
	slices.Sort(objects)
	objects = slices.Compact(objects)
	h.contested = findContested(objects, build)
	return newPlan(h, objects, build)
}
