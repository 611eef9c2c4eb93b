package engine

import (
	"cmp"
	"slices"

	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

// Links are not the only way between switches: those with an uplink also reach each other over an ordinary network.

// joined is how uplinks join the islands that links make.
type joined struct {
	uplinked []*location.Switch
	exits    map[string]*location.Switch
	islands  map[string]int
}

var joinedOf = OfFabric(func(s State) *joined {
	j := &joined{}
	for _, sw := range s.ToRs() {
		if sw.Uplink != nil {
			j.uplinked = append(j.uplinked, sw)
		}
	}
	if len(j.uplinked) > 0 {
		j.findExits(s)
		j.rank(s)
	}
	return j
})

func (j *joined) findExits(s State) {
	best := map[int]*location.Switch{}
	for _, sw := range j.uplinked {
		island := s.Topology.Island(sw.Name)
		if other := best[island]; island != 0 && sw.Uplink.Works() && (other == nil || sw.Uplink.Segment < other.Uplink.Segment) {
			best[island] = sw
		}
	}
	j.exits = map[string]*location.Switch{}
	for sw := range s.Switches() {
		if exit := best[s.Topology.Island(sw.Name)]; exit != nil && sw.Uplink.Works() && sw.Uplink.Segment == exit.Uplink.Segment {
			j.exits[sw.Name] = sw
		} else if exit != nil {
			j.exits[sw.Name] = exit
		}
	}
}

func (j *joined) rank(s State) {
	// A set is a segment with all that is linked to it, or else an island of links.
	type set struct {
		island  int
		segment uint32
	}
	members := map[set][]string{}
	var sets []set
	for sw := range s.Switches() {
		in := set{island: s.Topology.Island(sw.Name)}
		if in.island == 0 {
			continue
		}
		if exit := j.exits[sw.Name]; exit != nil {
			in = set{segment: exit.Uplink.Segment}
		}
		if members[in] = append(members[in], sw.Name); len(members[in]) == 1 {
			sets = append(sets, in)
		}
	}
	slices.SortFunc(sets, func(a, b set) int {
		return cmp.Or(len(members[b])-len(members[a]), a.island-b.island, cmp.Compare(a.segment, b.segment))
	})
	j.islands = map[string]int{}
	for i, in := range sets {
		for _, name := range members[in] {
			j.islands[name] = i + 1
		}
	}
}

// Uplinked returns the switches that have an uplink, in order of id.
func (s State) Uplinked() []*location.Switch { return joinedOf(s).uplinked }

// Exit returns the switch by whose uplink a ToR or a core reaches the segment: itself, one that links lead to, or nil.
func (s State) Exit(name string) *location.Switch { return joinedOf(s).exits[name] }

// Island numbers the sets of transit switches that reach each other, over links or uplinks. The largest is 1. Any other switch has 0.
func (s State) Island(name string) int {
	j := joinedOf(s)
	if island, known := j.islands[name]; known {
		return island
	}
	if island := s.Topology.Island(name); island != 0 {
		return len(j.islands) + island
	}
	return 0
}

// AnswersOnUplink reports whether a switch's uplink works, and a connected switch is there to tell if it stops.
func (s State) AnswersOnUplink(name string) bool {
	sw := s.Switch(name)
	return sw != nil && sw.Uplink.Works() && slices.ContainsFunc(s.Uplinked(), func(other *location.Switch) bool {
		return other.Uplink.Works() && s.Topology.Switch(other.Name).Connected()
	})
}

// followUplinks tells the apps of the switches that a change of their uplink has killed or revived.
func (u *Update) followUplinks(changes []location.Change[location.Switch]) {
	var names []string
	for _, change := range changes {
		if sw := change.New; sw != nil && change.Old != nil && sw.Uplink != change.Old.Uplink && u.dead(sw.Name) != u.engine.wasDead[sw.Name] {
			names = append(names, sw.Name)
		}
	}
	if len(names) > 0 {
		u.Queue(func() { program{u.engine}.Changed(u.Change, controller.Events{Switches: names}) })
	}
}
