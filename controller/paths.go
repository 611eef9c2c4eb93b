package controller

import (
	"math"
	"sync"
)

// Route is how one switch reaches another.
type Route struct {
	// Ports lead to the next hops of all shortest paths, in order.
	Ports []uint32
	// Detour is a way around a single next hop: out of this port, and then out
	// of the neighbor's port Via, from where no shortest path leads back. It is
	// 0 if there is none, or if there are several next hops.
	Detour, Via uint32
}

// Route returns the shortest paths between two switches over the links that
// are up. It has no ports if there is no path.
func (t *Topology) Route(from, to string) Route { return t.RouteToNearest(from, to) }

// RouteToNearest is Route to whichever of several switches are nearest. It has no ports if from is one of them.
func (t *Topology) RouteToNearest(from string, to ...string) Route {
	g := t.paths
	g.once.Do(func() { g.build(t) })
	source, targets := g.nodes[from], make([]int, 0, 2)
	for _, name := range to {
		if target := g.nodes[name]; target != nil {
			targets = append(targets, target.index)
		}
	}
	if source == nil || len(targets) == 0 {
		return Route{}
	}
	// Links go both ways, so all of a switch's routes need only the searches from it and the switches near it.
	distance := func(n *node) uint16 {
		n.once.Do(func() { n.search(len(g.nodes)) })
		least := uint16(unreachable)
		for _, target := range targets {
			least = min(least, n.distance[target])
		}
		return least
	}

	var route Route
	hops := distance(source)
	if hops == unreachable {
		return route
	}
	for _, e := range source.edges {
		if distance(e.to) < hops {
			route.Ports = append(route.Ports, e.port)
		}
	}
	if len(route.Ports) != 1 {
		return route
	}
	best := uint16(unreachable)
	for _, e := range source.edges {
		if e.port == route.Ports[0] || distance(e.to) >= best {
			continue
		}
		for _, onward := range e.to.edges {
			if onward.to != source && distance(onward.to) < distance(e.to) {
				route.Detour, route.Via, best = e.port, onward.port, distance(e.to)
				break
			}
		}
	}
	return route
}

const unreachable = math.MaxUint16

// paths is the graph of transit switches at one moment. Readers share it, and
// whichever needs a part first computes it.
type paths struct {
	transit func(name string) bool
	once    sync.Once
	nodes   map[string]*node

	islandsOnce sync.Once
}

type node struct {
	index    int
	island   int
	edges    []edge
	once     sync.Once
	distance []uint16 // to this node, by index
}

type edge struct {
	port uint32
	to   *node
}

func (g *paths) build(t *Topology) {
	g.nodes = map[string]*node{}
	for name := range t.switches {
		if g.transit(name) {
			g.nodes[name] = &node{index: len(g.nodes)}
		}
	}
	for name, n := range g.nodes {
		for _, p := range t.switches[name].linked {
			if far := g.nodes[p.Far.Switch]; far != nil && p.Up {
				n.edges = append(n.edges, edge{p.Number, far})
			}
		}
	}
}

func (n *node) search(nodes int) {
	n.distance = make([]uint16, nodes)
	for i := range n.distance {
		n.distance[i] = unreachable
	}
	n.distance[n.index] = 0
	for queue := append(make([]*node, 0, nodes), n); len(queue) > 0; queue = queue[1:] {
		for _, e := range queue[0].edges {
			if n.distance[e.to.index] == unreachable {
				n.distance[e.to.index] = n.distance[queue[0].index] + 1
				queue = append(queue, e.to)
			}
		}
	}
}
