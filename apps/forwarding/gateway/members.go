package gateway

import (
	"fmt"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

// silent holds the members that do not answer over the underlay.
var silent engine.Var[map[string]bool]

// setSilent touches nothing.
func setSilent(u *engine.Update, member string, is bool) {
	switch members := silent.In(u.State); {
	case !is:
		delete(*members, member)
	case *members == nil:
		*members = map[string]bool{member: true}
	default:
		(*members)[member] = true
	}
}

func isSilent(s engine.State, member string) bool { return (*silent.In(s))[member] }

// memberFault returns why a gateway's member cannot carry a network's traffic, or "".
// A lost control connection is no fault.
func memberFault(s engine.State, member, network string) string {
	g, segment := s.GatewayOf(network)
	bridge, overlay := s.Topology.Switch(member), s.Network(network).Mode == location.VXLAN
	switch {
	case bridge == nil || s.Switch(member) == nil:
		return "the switch has never connected"
	case s.SeatOf(member, network).Location.IsZero() && overlay:
		return "it has no VTEP"
	case s.SeatOf(member, network).Location.IsZero():
		return "it has no link to a ToR"
	case overlay && bridge.PortNamed(location.TunnelPort) == nil:
		return "it has no tunnel port"
	case overlay && isSilent(s, member):
		return "it does not answer over the underlay"
	case !overlay && cutOff(s, bridge):
		return "its links to the fabric are down"
	}
	return outsideFault(s, g, member, segment.Tenant)
}

// outsideFault returns why a member cannot take a tenant's traffic to the outside, or "".
func outsideFault(s engine.State, g *location.Gateway, member, tenant string) string {
	for _, link := range linksOf(g, tenant) {
		if port := s.Topology.Switch(member).PortNamed(link.Port); port == nil || port.Down || port.Linked() {
			return fmt.Sprintf("its outside port %q is missing, down or a link to another switch", link.Port)
		}
	}
	for _, h := range lostHops(s, g, member) {
		i := slices.IndexFunc(g.Members, func(m location.Member) bool { return answersOf(s, m.Switch).alive[h.hop] })
		if i >= 0 && serves(g, h.segment, tenant) {
			return fmt.Sprintf("next hop %s on %s does not answer it, but answers %s", h.ip, h.segment, g.Members[i].Switch)
		}
	}
	return ""
}

// serves reports whether a tenant's packets may leave by an outside link.
func serves(g *location.Gateway, link *location.Segment, tenant string) bool {
	return link.Tenant == tenant || link.Tenant == "" && sharesDefault(g, tenant)
}

// linksOf returns the outside links that serve a tenant.
func linksOf(g *location.Gateway, tenant string) (links []location.Segment) {
	all := outsideSegments(g)
	for i := range all {
		if serves(g, &all[i], tenant) {
			links = append(links, all[i])
		}
	}
	return links
}

func sharesDefault(g *location.Gateway, tenant string) bool {
	return slices.ContainsFunc(g.Routes, func(r location.Route) bool { return r.Shared && r.Tenant == tenant })
}

// cutOff reports whether a switch has an uplink or links toward the core, and all are down. One that has lost a port counts as down.
func cutOff(s engine.State, bridge *controller.Switch) (cut bool) {
	if uplink := s.Switch(bridge.Name).Uplink; uplink.Works() {
		return false
	} else if uplink != nil {
		cut = true
	}
	for _, far := range bridge.FormerLinks() {
		cut = cut || s.Role(far.Switch) != location.Hypervisor
	}
	for _, port := range bridge.Linked() {
		if s.Role(port.Far.Switch) != location.Hypervisor {
			if cut = !port.Up; !cut {
				break
			}
		}
	}
	return cut
}

// memberState returns Pending, Active or Down, and the reason unless it is Active.
func memberState(s engine.State, g *location.Gateway, member string) (state, reason string) {
	for _, segment := range g.Segments {
		// A reply to a write may describe a gateway that the next write has replaced.
		if s.SeatOf(member, segment.Network) == nil {
			continue
		}
		if reason = memberFault(s, member, segment.Network); s.Topology.Switch(member) == nil {
			return engine.Pending, reason
		} else if reason != "" {
			return engine.Down, reason
		}
	}
	return engine.Active, ""
}

// gatewayWarnings says what a gateway cannot do as it is declared, and how to fix that.
func gatewayWarnings(s engine.State, g *location.Gateway) (warnings []string) {
	hasDefaults := slices.ContainsFunc(g.Routes, func(r location.Route) bool { return r.Tenant == "" })
	for _, r := range g.Routes {
		if hasDefaults && !r.Shared && g.DependsOnDefault(r) {
			warnings = append(warnings, fmt.Sprintf("subnet %s of tenant %q cannot use the default table, because another user of it overlaps; "+
				"give the tenant an outside link and a default route of its own", r.To, r.Tenant))
		}
	}
	for _, segment := range g.Segments {
		if !g.VTEP.IsValid() && segment.Network != "" && len(s.UnmanagedVTEPs(segment.Network)) > 0 && !s.Network(segment.Network).UnderlayGroup.IsValid() {
			warnings = append(warnings, fmt.Sprintf("network %q has unmanaged VTEPs, which reach a gateway only at its virtual VTEP; set vtep", segment.Network))
		}
	}
	for _, segment := range g.Segments[:len(g.Declared.Networks)] {
		if network := s.Network(segment.Network); network != nil && network.Mode != location.VXLAN && len(unclaimed("").searched(s, network)) > maxSearched {
			warnings = append(warnings, fmt.Sprintf("network %q may have unregistered hosts on over %d switches, and a member asks only that many by itself; "+
				"register the hosts, or split the network", network.Name, maxSearched))
		}
	}
	if links := len(outsideSegments(g)); links > maxElected && len(g.Members) > 1 {
		warnings = append(warnings, fmt.Sprintf("it has %d outside links, and the virtual addresses of only the first %d move without the controller; "+
			"give the other tenants a second gateway", links, maxElected))
	}
	if _, all := probedHops(g); !all {
		warnings = append(warnings, fmt.Sprintf("only the first %d of its next hops outside are watched; give the other tenants a second gateway", maxProbed))
	}
	return warnings
}
