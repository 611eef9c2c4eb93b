// Package zone finds the paths of a fabric with districts. Each district is a
// zone, and so is all that lies outside them. Only a boundary is in two. A path
// keeps to one zone, and with no district that is the whole fabric.
//
// It may import the engine and what that imports.
package zone

import (
	"iter"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

// Outside names the zone of the switches that are in no district, and of the boundaries.
const Outside = ""

type zones struct {
	parts map[string]*controller.Topology
	// districts are those with a boundary, in order.
	districts []string
	// entrances has, for each, the boundaries that reach the most of its racks.
	entrances map[string][]string
	owners    []*location.Switch
}

var zonesOf = engine.OfFabric(func(s engine.State) *zones {
	z := &zones{parts: map[string]*controller.Topology{}, entrances: map[string][]string{}}
	part := func(district string) {
		z.parts[district] = s.Topology.Part(func(name string) bool { return s.Faces(s.Switch(name), district) })
	}
	for _, district := range s.Districts() {
		if len(s.Boundaries(district)) > 0 {
			part(district)
			z.districts = append(z.districts, district)
			z.entrances[district] = entrances(s, district, z.parts[district])
		}
	}
	if len(z.districts) > 0 {
		part(Outside)
		z.owners = slices.DeleteFunc(slices.Clone(s.ToRs()), func(tor *location.Switch) bool { return s.DistrictOf(tor) != Outside })
		for _, district := range z.districts {
			z.owners = append(z.owners, s.Boundaries(district)[0])
		}
	}
	return z
})

func entrances(s engine.State, district string, part *controller.Topology) (best []string) {
	racks := map[int]int{} // by island
	for _, sw := range s.InDistrict(district) {
		if island := part.Island(sw.Name); sw.Role == location.ToR && island != 0 {
			racks[island]++
		}
	}
	most := 0
	for _, boundary := range s.Boundaries(district) {
		switch n := racks[part.Island(boundary.Name)]; {
		case n > most:
			best, most = []string{boundary.Name}, n
		case n == most:
			best = append(best, boundary.Name)
		}
	}
	return best
}

// Paths returns the topology as the traffic of one zone may use it.
func Paths(s engine.State, zone string) *controller.Topology {
	if part := zonesOf(s).parts[zone]; part != nil {
		return part
	}
	return s.Topology
}

// Owners returns the switches whose prefixes are the locations of the zone Outside: its ToRs, and one boundary of each district.
func Owners(s engine.State) []*location.Switch {
	if z := zonesOf(s); len(z.districts) > 0 {
		return z.owners
	}
	return s.ToRs()
}

// Route returns a switch's way to a ToR. It has no ports for a ToR of another district, whose location the switch does not know.
func Route(site *engine.Site, tor *location.Switch) controller.Route {
	switch zone := site.DistrictOf(tor); {
	case zone == Outside:
		return outward(site, tor.Name)
	case zone == site.District():
		return Paths(site.State, zone).Route(site.Self.Name, tor.Name)
	}
	return controller.Route{}
}

// Districts yields the location of each district, with the way to it if there is one. The way to the switch's own leads up to its boundary.
func Districts(site *engine.Site) iter.Seq2[location.Prefix, controller.Route] {
	return func(yield func(location.Prefix, controller.Route) bool) {
		z := zonesOf(site.State)
		for _, district := range z.districts {
			var route controller.Route
			if district != site.District() {
				if route = outward(site, z.entrances[district]...); len(route.Ports) == 0 {
					route = outward(site, names(site.Boundaries(district))...)
				}
			} else if !site.Is(location.Boundary) {
				route = z.parts[district].RouteToNearest(site.Self.Name, names(site.Boundaries(district))...)
			}
			if len(route.Ports) > 0 && !yield(site.DistrictLocation(district), route) {
				return
			}
		}
	}
}

// outward returns the way to the nearest of some switches of the zone Outside.
// From within a district it leads to those of its boundaries that have one.
func outward(site *engine.Site, to ...string) controller.Route {
	outside, own := Paths(site.State, Outside), site.District()
	route := outside.RouteToNearest(site.Self.Name, to...)
	if own == Outside || len(route.Ports) > 0 {
		return route
	}
	var exits []string
	for _, boundary := range site.Boundaries(own) {
		if len(outside.RouteToNearest(boundary.Name, to...).Ports) > 0 {
			exits = append(exits, boundary.Name)
		}
	}
	return Paths(site.State, own).RouteToNearest(site.Self.Name, exits...)
}

func names(switches []*location.Switch) []string {
	list := make([]string, len(switches))
	for i, sw := range switches {
		list[i] = sw.Name
	}
	return list
}
