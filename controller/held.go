package controller

import (
	"context"
	"maps"
	"slices"

	"github.com/locus-sdn/locus/ofproto"
)

// held is what a switch holds of ours, as far as the reconciler needs to know it.
type held struct {
	// cookies has one entry for each flow, sorted.
	cookies []uint64
	// unowned says that the switch has flows with cookie 0, which no one claims.
	unowned bool

	groups   map[uint32]uint64 // digests
	meters   map[uint32]ofproto.Meter
	uses     map[Object]usage
	sweep    bool // groups or meters may be out of use
	rejected map[Object]error
}

// usage is the groups and meters that one object's flows use.
type usage struct{ groups, meters []uint32 }

func (u usage) empty() bool { return len(u.groups)+len(u.meters) == 0 }

// of returns the cookies of one object, and where they start.
func (h *held) of(object Object) (cookies []uint64, start int) {
	start, _ = slices.BinarySearch(h.cookies, object.firstCookie())
	end := start
	for end < len(h.cookies) && objectOf(h.cookies[end]) == object {
		end++
	}
	return h.cookies[start:end], start
}

// replace swaps the cookies of some objects, which are in order, for new ones, which are sorted.
func (h *held) replace(objects []Object, cookies []uint64) {
	if len(objects) == 0 {
		return
	}
	kept := h.cookies[:0]
	rest := h.cookies
	for _, object := range objects {
		old, start := (&held{cookies: rest}).of(object)
		kept, rest = append(kept, rest[:start]...), rest[start+len(old):]
	}
	kept = append(kept, rest...)

	// Merge from the back, in place. Spare room is an eighth, since this is most of a large controller's memory.
	n, total := len(kept), len(kept)+len(cookies)
	if total > cap(kept) || total < cap(kept)/2 {
		kept = append(make([]uint64, 0, total+n/8), kept...)
	}
	h.cookies = kept[:total]
	for i := len(cookies) - 1; i >= 0; i-- {
		at, _ := slices.BinarySearch(h.cookies[:n], cookies[i])
		copy(h.cookies[at+i+1:], h.cookies[at:n])
		h.cookies[at+i], n = cookies[i], at
	}
}

// objects yields each object that has something on the switch. It may repeat one.
func (h *held) objects(yield func(Object)) {
	for i, cookie := range h.cookies {
		if i == 0 || objectOf(cookie) != objectOf(h.cookies[i-1]) {
			yield(objectOf(cookie))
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
	*h = held{cookies: h.cookies[:0], groups: map[uint32]uint64{}, uses: map[Object]usage{}, rejected: map[Object]error{}, sweep: true}
	var sums summer
	err := conn.ScanFlows(ctx, func(f ofproto.FlowStats) {
		_, _, ours := ParseCookie(f.Cookie)
		switch {
		case f.Cookie == 0:
			h.unowned = true
		case ours && sums.intact(f.Flow):
			h.cookies = append(h.cookies, f.Cookie)
		case ours:
			// Someone changed it. Counted twice it never equals what is wanted, so it is replaced.
			h.cookies = append(h.cookies, f.Cookie, f.Cookie)
		}
	})
	if err != nil {
		return err
	}
	slices.Sort(h.cookies)
	h.cookies = slices.Clone(h.cookies)

	groups, err := conn.Groups(ctx)
	if err != nil {
		return err
	}
	for _, g := range groups {
		if ourGroup(g) {
			h.groups[g.ID] = digestOf(g)
		}
	}
	return h.readMeters(ctx, conn, hasMeters)
}

func ourGroup(g ofproto.Group) bool { return g.ID >= firstGroup && g.ID <= lastGroup }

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
