package meaning

import (
	"fmt"
	"slices"
	"strings"

	"github.com/locus-sdn/locus/ofproto"
)

// maxCalls bounds the work for one flow, since groups that call each other can multiply it.
const maxCalls = 4096

// follow returns a group, unless it is missing or leads round in a circle.
func (r *reader) follow(id uint32) (g ofproto.Group, ok bool) {
	g, ok = r.groups[id]
	r.calls++
	return g, ok && !slices.Contains(r.inside, id) && r.calls <= maxCalls
}

// inOrder returns a bucket's actions as they run. They are a set, so the one that sends the frame on comes last.
func inOrder(b ofproto.Bucket) []ofproto.Action {
	rank := func(action ofproto.Action) int {
		switch action.(type) {
		case ofproto.Output, ofproto.ToGroup, ofproto.Resubmit:
			return 1
		}
		return 0
	}
	return slices.SortedStableFunc(slices.Values(b.Actions), func(x, y ofproto.Action) int { return rank(x) - rank(y) })
}

// unchain puts the actions of each indirect group in the place of its call, so that a chain of them reads as one step.
func (r *reader) unchain(actions []ofproto.Action) []ofproto.Action {
	if !slices.ContainsFunc(actions, func(a ofproto.Action) bool { _, ok := a.(ofproto.ToGroup); return ok }) {
		return actions
	}
	var all []ofproto.Action
	for i, action := range actions {
		// What a bucket does to a frame is undone when it returns, so only the last call is the same as its actions.
		if call, ok := action.(ofproto.ToGroup); ok && i == len(actions)-1 {
			if g, ok := r.follow(call.ID); ok && g.Type == ofproto.GroupIndirect && len(g.Buckets) == 1 {
				r.inside = append(r.inside, g.ID)
				all = append(all, r.unchain(inOrder(g.Buckets[0]))...)
				r.inside = r.inside[:len(r.inside)-1]
				continue
			}
		}
		all = append(all, action)
	}
	return all
}

// group tells what a group does.
func (r *reader) group(id uint32) string {
	g, ok := r.follow(id)
	if !ok {
		return fmt.Sprint("run group ", id)
	}
	r.inside = append(r.inside, id)
	defer func() { r.inside = r.inside[:len(r.inside)-1] }()
	buckets := make([]string, len(g.Buckets))
	for i, b := range g.Buckets {
		buckets[i] = r.nested(inOrder(b))
		// A bucket that watches the port which it sends to needs no word on that.
		if b.WatchPort != 0 && !strings.Contains(buckets[i], r.port(uint64(b.WatchPort))+"]") {
			buckets[i] += " while " + r.port(uint64(b.WatchPort)) + " is live"
		}
		if b.WatchGroup != 0 {
			buckets[i] += fmt.Sprintf(" while group %d is live", b.WatchGroup)
		}
		if g.Type == ofproto.GroupSelect && b.Weight > 1 {
			buckets[i] += fmt.Sprint(" with weight ", b.Weight)
		}
	}
	switch {
	case len(buckets) == 0:
		return fmt.Sprint("run the empty group ", id)
	case g.Type == ofproto.GroupFastFailover:
		return "the first that is live of " + list(buckets, "and")
	case g.Type == ofproto.GroupSelect && len(buckets) > 1:
		return "by a hash, " + list(buckets, "or")
	case len(buckets) == 1:
		return "with a copy " + buckets[0]
	}
	return "with a copy each " + list(buckets, "and")
}

// listGroups adds the groups that some actions call to the Reading.
func (r *reader) listGroups(actions []ofproto.Action, depth int) {
	for _, action := range actions {
		switch a := action.(type) {
		case ofproto.Clone:
			r.listGroups(a.Actions, depth)
		case ofproto.ToGroup:
			g, ok := r.groups[a.ID]
			if !ok || slices.ContainsFunc(r.Groups, func(listed Group) bool { return listed.ID == a.ID }) {
				continue
			}
			// The groups that this one calls have their own lines, so there is one call left.
			r.calls = maxCalls - 1
			r.Groups = append(r.Groups, Group{g, depth, strings.Join(r.steps([]ofproto.Action{a}), "; ")})
			for _, b := range g.Buckets {
				r.listGroups(b.Actions, depth+1)
			}
		}
	}
}
