package controller

import (
	"context"
	"maps"
	"slices"

	"github.com/locus-sdn/locus/ofproto"
)

// held is what a switch holds of ours, as far as the reconciler needs to know it.
type held struct {
	// flows has one entry for each flow, sorted. round is the summer's, for their check bytes.
	flows []fingerprint
	round uint8
	// unowned says that the switch has flows with cookie 0, which no one claims.
	unowned bool

	groups    map[uint32]uint64 // digests
	contested contested
	// hashing has the select groups that the switch had when it was read.
	hashing  []uint32
	meters   map[uint32]ofproto.Meter
	uses     map[Object]usage
	sweep    bool // groups or meters may be out of use
	rejected map[Object]error
}

// usage is the groups and meters that one object's flows use.
type usage struct{ groups, meters []uint32 }

func (u usage) empty() bool { return len(u.groups)+len(u.meters) == 0 }

func (u usage) equal(v usage) bool {
	return slices.Equal(u.groups, v.groups) && slices.Equal(u.meters, v.meters)
}

// of returns the flows of one object, and where they start.
func (h *held) of(object Object) (flows []fingerprint, start int) {
	start, _ = slices.BinarySearch(h.flows, fingerprintOf(object.firstCookie(), 0))
	end := start
	for end < len(h.flows) && h.flows[end].object() == object {
		end++
	}
	return h.flows[start:end], start
}

// replace swaps the flows of some objects, which are in order, for new ones, which are sorted.
func (h *held) replace(objects []Object, flows []fingerprint) {
	if len(objects) == 0 {
		return
	}
	kept := h.flows[:0]
	rest := h.flows
	for _, object := range objects {
		old, start := (&held{flows: rest}).of(object)
		kept, rest = append(kept, rest[:start]...), rest[start+len(old):]
	}
	kept = append(kept, rest...)

	// Merge from the back, in place. Spare room is an eighth, since this is most of a large controller's memory.
	n, total := len(kept), len(kept)+len(flows)
	if total > cap(kept) || total < cap(kept)/2 {
		kept = append(make([]fingerprint, 0, total+n/8), kept...)
	}
	h.flows = kept[:total]
	for i := len(flows) - 1; i >= 0; i-- {
		at, _ := slices.BinarySearch(h.flows[:n], flows[i])
		copy(h.flows[at+i+1:], h.flows[at:n])
		h.flows[at+i], n = flows[i], at
	}
}

// objects yields each object that has something on the switch. It may repeat one.
func (h *held) objects(yield func(Object)) {
	for i, f := range h.flows {
		if i == 0 || f.object() != h.flows[i-1].object() {
			yield(f.object())
		}
	}
	for object := range h.uses {
		yield(object)
	}
	for object := range h.rejected {
		yield(object)
	}
}

// unused returns the groups and meters that no object uses once changed applies.
func (h *held) unused(changed map[Object]usage) (groups, meters []uint32) {
	idleGroups, idleMeters := maps.Clone(h.groups), maps.Clone(h.meters)
	keep := func(u usage) {
		for _, id := range u.groups {
			delete(idleGroups, id)
		}
		for _, id := range u.meters {
			delete(idleMeters, id)
		}
	}
	for object, u := range h.uses {
		if _, replaced := changed[object]; !replaced {
			keep(u)
		}
	}
	for _, u := range changed {
		keep(u)
	}
	return slices.Collect(maps.Keys(idleGroups)), slices.Collect(maps.Keys(idleMeters))
}

// read replaces what is remembered by what the switch reports.
func (h *held) read(ctx context.Context, conn *ofproto.Conn, hasMeters bool) error {
	*h = held{flows: h.flows[:0], round: h.round + 1, groups: map[uint32]uint64{}, uses: map[Object]usage{}, rejected: map[Object]error{}, sweep: true}
	sums := summer{round: h.round}
	err := conn.ScanFlows(ctx, func(f ofproto.FlowStats) {
		h.unowned = h.unowned || f.Cookie == 0
		if _, _, ours := ParseCookie(f.Cookie); !ours {
			return
		}
		sum, check := sums.flow(f.Flow)
		h.flows = append(h.flows, fingerprintOf(f.Cookie, check))
		if sum != f.Cookie&sumMask {
			// Someone changed it. Counted twice it never equals what is wanted, so it is replaced.
			h.flows = append(h.flows, fingerprintOf(f.Cookie, check))
		}
	})
	if err != nil {
		return err
	}
	slices.Sort(h.flows)
	h.flows = slices.Clone(h.flows)

	groups, err := conn.Groups(ctx)
	if err != nil {
		return err
	}
	for _, g := range groups {
		if ourGroup(g) {
			h.groups[g.ID] = digestOf(g)
			if g.Type == ofproto.GroupSelect {
				h.hashing = append(h.hashing, g.ID)
			}
		}
	}
	return h.readMeters(ctx, conn, hasMeters)
}

func (h *held) readMeters(ctx context.Context, conn *ofproto.Conn, hasMeters bool) error {
	h.meters = map[uint32]ofproto.Meter{}
	if !hasMeters {
		return nil
	}
	meters, err := conn.Meters(ctx)
	for _, m := range meters {
		if m.ID <= LastMeter {
			h.meters[m.ID] = m
		}
	}
	return err
}
