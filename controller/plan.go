package controller

import (
	"maps"
	"slices"
	"sync"

	"github.com/locus-sdn/locus/ofproto"
)

// plan is the difference between what some objects should have on a switch and what they have.
type plan struct {
	held    *held
	objects []Object
	// clash says that a group's id is, or was, that of a different group.
	clash bool
	batch ofproto.Batch
	added []uint64 // the cookies of the first flows that the batch adds
	// deletions counts the batch's deletions of an object's flows.
	deletions int

	// What held becomes once the switch has taken the batch.
	changed    []Object
	flows      []fingerprint
	groups     map[uint32]uint64
	meters     []ofproto.Meter
	uses       map[Object]usage
	swept      bool
	goneGroups []uint32
	goneMeters []uint32
}

// Plans share their working memory.
var (
	outputs = sync.Pool{New: func() any { return new(Output) }}
	batches = sync.Pool{New: func() any { return new(ofproto.Batch) }}
)

// newPlan builds each object, in order, and compares it with what is held.
func newPlan(h *held, objects []Object, build func(Object, *Output)) *plan {
	p := &plan{held: h, objects: objects, batch: *batches.Get().(*ofproto.Batch), groups: map[uint32]uint64{}, uses: map[Object]usage{}}
	out := outputs.Get().(*Output)
	defer outputs.Put(out)
	out.contested, out.sums.round = h.contested, h.round
	for _, object := range objects {
		out.reset(object)
		build(object, out)
		p.addResources(out)
		p.addFlows(out)
	}
	return p
}

func (p *plan) addResources(out *Output) {
	var used usage
	for _, g := range out.groups {
		used.groups = append(used.groups, g.ID)
		digest, exists := p.groups[g.ID]
		if !exists {
			digest, exists = p.held.groups[g.ID]
		}
		if !exists {
			p.batch.AddGroup(g.Group)
		} else if digest != g.digest {
			p.batch.ModifyGroup(g.Group)
			p.clash = true
		}
		p.groups[g.ID] = g.digest
	}
	for _, m := range out.meters {
		used.meters = append(used.meters, m.ID)
		if old, exists := p.held.meters[m.ID]; !exists {
			p.batch.AddMeter(m)
		} else if old != m {
			p.batch.ModifyMeter(m)
		}
		p.meters = append(p.meters, m)
	}
	if !used.equal(p.held.uses[out.object]) {
		p.uses[out.object] = used
	}
}

// addFlows walks the wanted and the held flows together. Flows whose
// checksums collide share a cookie, so they are replaced together.
func (p *plan) addFlows(out *Output) {
	slices.Sort(out.order)
	wanted := out.order
	have, _ := p.held.of(out.object)
	same := func(want position, got fingerprint) bool { return out.fingerprint(want) == got }
	before := p.batch.Len()
	for len(wanted)+len(have) > 0 {
		cookie := ^uint64(0)
		if len(wanted) > 0 {
			cookie = out.at(wanted[0]).Cookie
		}
		if len(have) > 0 {
			cookie = min(cookie, have[0].cookie())
		}
		var want, got int
		for want < len(wanted) && out.at(wanted[want]).Cookie == cookie {
			want++
		}
		for got < len(have) && have[got].cookie() == cookie {
			got++
		}
		if !slices.EqualFunc(wanted[:want], have[:got], same) {
			if got > 0 {
				p.batch.DeleteCookie(cookie)
				p.deletions++
			}
			for _, f := range wanted[:want] {
				if p.batch.AddFlow(*out.at(f)); len(p.added) < smallBatch {
					p.added = append(p.added, cookie)
				}
			}
		}
		wanted, have = wanted[want:], have[got:]
	}
	if p.batch.Len() > before {
		p.changed = append(p.changed, out.object)
		for _, f := range out.order {
			p.flows = append(p.flows, out.fingerprint(f))
		}
	}
}

// smallBatch is the size up to which a batch's round trips cost more than its flows.
const smallBatch = 64

// fewFlows reports whether the batch is small, sound, and changes nothing but objects' flows.
func (p *plan) fewFlows() bool {
	changes := p.batch.Len()
	return changes <= smallBatch && changes == len(p.added)+p.deletions && p.batch.Err() == nil
}

// position is the part of a flow's fingerprint that differs within its object, and
// then the flow's index in an Output. It is cheaper to sort than the flow.
type position uint64

const indexBits = idBits + kindBits

func positionOf(f fingerprint, index int) position { return position(f)<<indexBits | position(index) }

func (o *Output) at(p position) *ofproto.Flow { return &o.flows[p&(1<<indexBits-1)] }

func (o *Output) fingerprint(p position) fingerprint {
	return fingerprintOf(o.object.firstCookie(), 0) | fingerprint(p>>indexBits)
}

// sweep also removes what belongs to no object. It comes last, because deleting
// a group or a meter deletes the flows that use it.
func (p *plan) sweep(spare func(gone []uint32) []uint32) {
	p.swept = true
	if p.held.unowned {
		p.batch.DeleteCookie(0)
	}
	if !p.held.sweep && len(p.uses) == 0 {
		return
	}
	p.goneGroups, p.goneMeters = p.held.unused(p.uses)
	p.goneGroups = spare(p.goneGroups)
	for _, id := range p.goneGroups {
		p.batch.DeleteGroup(id)
	}
	for _, id := range p.goneMeters {
		p.batch.DeleteMeter(id)
	}
}

// done records that the switch has taken the batch, which is then empty.
func (p *plan) done() {
	p.batch.Reset()
	batches.Put(new(p.batch))
	p.batch = ofproto.Batch{}

	h := p.held
	h.replace(p.changed, p.flows)
	maps.Copy(h.groups, p.groups)
	for _, m := range p.meters {
		h.meters[m.ID] = m
	}
	for object, used := range p.uses {
		if h.uses[object] = used; used.empty() {
			delete(h.uses, object)
		}
	}
	for _, id := range p.goneGroups {
		delete(h.groups, id)
	}
	for _, id := range p.goneMeters {
		delete(h.meters, id)
	}
	if h.sweep = !p.swept; p.swept {
		h.unowned = false
	}
}
