package location

import (
	"fmt"
	"net/netip"
	"slices"
)

func describeTable(tenant string) string {
	if tenant == "" {
		return "the default table"
	}
	return fmt.Sprintf("tenant %q", tenant)
}

// String names the segment for a person.
func (s *Segment) String() string {
	if s.Network != "" {
		return fmt.Sprintf("network %q", s.Network)
	}
	return fmt.Sprintf("port %q %s", s.Port, describeVLAN(s.VLAN))
}

// connect adds the routes to the subnets of the segment that is added next.
func (g *Gateway) connect(field string, s *Segment) error {
	for _, subnet := range s.Subnets {
		for _, r := range g.Routes {
			if r.Tenant == s.Tenant && r.To.Overlaps(subnet) {
				other := s
				if r.Segment < len(g.Segments) {
					other = &g.Segments[r.Segment]
				}
				return Refuse(Conflict, field, "subnet %s of %s overlaps %s of %s in %s", subnet, s, r.To, other, describeTable(s.Tenant))
			}
		}
		g.Routes = append(g.Routes, Route{Tenant: s.Tenant, To: subnet, Segment: len(g.Segments)})
	}
	return nil
}

// maxNextHops bounds the routes to one prefix.
const maxNextHops = 8

func (g *Gateway) addRoute(spec RouteSpec) (err error) {
	route := Route{Tenant: spec.Tenant}
	if route.To, err = parseSubnet("to", spec.To); err != nil {
		return err
	}
	if route.Via, err = parseIP("via", spec.Via); err != nil {
		return err
	}
	if route.To.Addr().Is4() != route.Via.Is4() {
		return Refuse(Invalid, "via", "%s and %s are of different IP versions", route.Via, route.To)
	}
	var candidates []int
	var earlier []Route
	for _, r := range g.Routes {
		switch {
		case r.Tenant != route.Tenant:
		case r.To == route.To && r.Via.IsValid() && r.Via != route.Via:
			earlier = append(earlier, r)
		case r.To == route.To:
			return Refuse(Conflict, "to", "%s has a route to %s already", describeTable(r.Tenant), r.To)
		case r.Via.IsValid():
		case usable(r.To, route.Via), LinkLocalPrefix.Contains(route.Via) && r.To.Addr().Is6() && g.Segments[r.Segment].Port != "":
			candidates = append(candidates, r.Segment)
		}
	}
	switch candidates = slices.Compact(candidates); {
	case len(candidates) == 0:
		return Refuse(Invalid, "via", "%s is on no network or outside link of %s", route.Via, describeTable(route.Tenant))
	case len(candidates) > 1:
		return Refuse(Invalid, "via", "%s is link-local, and %s has several outside links; use a global address", route.Via, describeTable(route.Tenant))
	case g.Segments[candidates[0]].uses(route.Via):
		return Refuse(Invalid, "via", "%s is the gateway's own address", route.Via)
	}
	route.Segment, route.Backup = candidates[0], len(earlier) > 0
	if len(earlier) == maxNextHops {
		return Refuse(Conflict, "to", "%s has %d routes to %s already, which is the limit", describeTable(route.Tenant), maxNextHops, route.To)
	}
	if route.Backup && g.Segments[earlier[0].Segment].Port == "" || route.Backup && g.Segments[route.Segment].Port == "" {
		return Refuse(Conflict, "to", "%s has a route to %s already; a backup needs both next hops on outside links, where they are watched",
			describeTable(route.Tenant), route.To)
	}
	g.Routes = append(g.Routes, route)
	return nil
}

// DependsOnDefault reports whether a route is a subnet of a tenant's network, and the tenant has no default route for its IP version.
func (g *Gateway) DependsOnDefault(r Route) bool {
	return r.Tenant != "" && !r.Via.IsValid() && g.Segments[r.Segment].Network != "" && !slices.ContainsFunc(g.Routes, func(other Route) bool {
		return other.To.Bits() == 0 && other.Tenant == r.Tenant && other.To.Addr().Is4() == r.To.Addr().Is4()
	})
}

// share opens the default table to the subnets that need it, where a reply could be for no other.
func (g *Gateway) share() {
	var users []*Route
	for i, r := range g.Routes {
		if r.Tenant == "" && !r.Via.IsValid() || g.DependsOnDefault(r) {
			users = append(users, &g.Routes[i])
		}
	}
	for _, r := range users {
		r.Shared = r.Tenant != "" && !slices.ContainsFunc(users, func(other *Route) bool { return other != r && other.To.Overlaps(r.To) })
	}
}

// SourceFor returns the address from which a member speaks to ip in a tenant's table:
// the one on the segment that leads there. It is zero if there is no route.
func (g *Gateway) SourceFor(member, tenant string, ip netip.Addr) netip.Addr {
	var best *Route
	for i, r := range g.Routes {
		if r.Tenant == tenant && r.To.Contains(ip) && (best == nil || r.To.Bits() > best.To.Bits()) {
			best = &g.Routes[i]
		}
	}
	if best == nil {
		return netip.Addr{}
	}
	s := &g.Segments[best.Segment]
	own := slices.Concat(s.Virtual, s.Real[member])
	for _, subnet := range s.Subnets {
		if subnet.Contains(ip) || subnet.Contains(best.Via) || subnet.Addr().Is6() && LinkLocalPrefix.Contains(best.Via) {
			return ipIn(subnet, own)
		}
	}
	return netip.Addr{}
}
