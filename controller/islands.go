package controller

import (
	"cmp"
	"iter"
	"maps"
	"slices"
)

// Island numbers the sets of transit switches that reach each other over the links
// that are up. The largest is 1. A switch that paths may not run through has 0.
func (t *Topology) Island(name string) int {
	g := t.paths
	g.once.Do(func() { g.build(t) })
	g.islandsOnce.Do(g.findIslands)
	if n := g.nodes[name]; n != nil {
		return n.island
	}
	return 0
}

func (g *paths) findIslands() {
	var islands [][]*node
	seen := make([]bool, len(g.nodes))
	for _, name := range slices.Sorted(maps.Keys(g.nodes)) {
		first := g.nodes[name]
		if seen[first.index] {
			continue
		}
		seen[first.index] = true
		island := []*node{first}
		for i := 0; i < len(island); i++ {
			for _, e := range island[i].edges {
				if !seen[e.to.index] {
					seen[e.to.index], island = true, append(island, e.to)
				}
			}
		}
		islands = append(islands, island)
	}
	slices.SortStableFunc(islands, func(a, b []*node) int { return cmp.Compare(len(b), len(a)) })
	for i, island := range islands {
		for _, n := range island {
			n.island = i + 1
		}
	}
}

// FormerLinks yields, in order, the names of the ports that had a link and have none now, each
// with the end that it led to. Such a port may have gone. They are remembered across restarts.
func (s *Switch) FormerLinks() iter.Seq2[string, LinkEnd] {
	return func(yield func(string, LinkEnd) bool) {
		if s == nil {
			return
		}
		for _, port := range slices.Sorted(maps.Keys(s.former)) {
			if !yield(port, s.former[port]) {
				return
			}
		}
	}
}

// Unlink removes a port's link for good, if it has one. Call it when the port has been given another use.
func (ch *Change) Unlink(end LinkEnd) {
	sw := ch.Switch(end.Switch)
	if p := sw.PortNamed(end.Port); p.Linked() {
		ch.unlink(sw, p)
		ch.ForgetLink(sw.former[p.Name])
	}
	ch.ForgetLink(end)
}

// ForgetLink takes a port off its switch's [Switch.FormerLinks].
func (ch *Change) ForgetLink(end LinkEnd) {
	if sw := ch.Switch(end.Switch); sw != nil && sw.former[end.Port] != (LinkEnd{}) {
		delete(sw.former, end.Port)
		ch.controller.memory.mark(sw.Name)
	}
}
