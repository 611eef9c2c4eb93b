package engine

import (
	"fmt"
	"slices"

	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

// SetSilent records whether a gateway's member has stopped answering over the underlay. It touches nothing.
func (u *Update) SetSilent(member string, silent bool) {
	if !silent {
		delete(u.engine.silent, member)
		return
	}
	if u.engine.silent == nil {
		u.engine.silent = map[string]bool{}
	}
	u.engine.silent[member] = true
}

// Silent reports what SetSilent recorded.
func (s State) Silent(member string) bool { return s.engine.silent[member] }

// MemberFault returns why a gateway's member cannot carry a network's traffic, or "".
// A lost control connection is no fault.
func (s State) MemberFault(member, network string) string {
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
	case overlay && s.engine.silent[member]:
		return "it does not answer over the underlay"
	case !overlay && s.cutOff(bridge):
		return "its links to the fabric are down"
	}
	for _, link := range g.Segments[len(g.Declared.Networks):] {
		if link.Tenant != segment.Tenant && (link.Tenant != "" || !sharesDefault(g, segment.Tenant)) {
			continue
		}
		if port := bridge.PortNamed(link.Port); port == nil || port.Down || port.Linked() {
			return fmt.Sprintf("its outside port %q is missing, down or a link to another switch", link.Port)
		}
	}
	return ""
}

func sharesDefault(g *location.Gateway, tenant string) bool {
	return slices.ContainsFunc(g.Routes, func(r location.Route) bool { return r.Shared && r.Tenant == tenant })
}

// cutOff reports whether a switch has links toward the core, and all are down.
func (s State) cutOff(bridge *controller.Switch) (cut bool) {
	for _, port := range bridge.Linked() {
		if s.Role(port.Far.Switch) != location.Hypervisor {
			if cut = !port.Up; !cut {
				break
			}
		}
	}
	return cut
}

// MemberState returns Pending, Active or Down, and the reason unless it is Active.
func (s State) MemberState(g *location.Gateway, member string) (state, reason string) {
	for _, segment := range g.Segments {
		// A reply to a write may describe a gateway that the next write has replaced.
		if s.SeatOf(member, segment.Network) == nil {
			continue
		}
		if reason = s.MemberFault(member, segment.Network); s.Topology.Switch(member) == nil {
			return Pending, reason
		} else if reason != "" {
			return Down, reason
		}
	}
	return Active, ""
}

// GatewayWarnings says what a gateway cannot do as it is declared, and how to fix that.
func (s State) GatewayWarnings(g *location.Gateway) (warnings []string) {
	hasDefaults := slices.ContainsFunc(g.Routes, func(r location.Route) bool { return r.Tenant == "" })
	for _, r := range g.Routes {
		if hasDefaults && !r.Shared && g.DependsOnDefault(r) {
			warnings = append(warnings, fmt.Sprintf("subnet %s of tenant %q cannot use the default table, because another user of it overlaps; "+
				"give the tenant an outside link and a default route of its own", r.To, r.Tenant))
		}
	}
	for _, segment := range g.Segments {
		if !g.VTEP.IsValid() && segment.Network != "" && len(s.UnmanagedVTEPs(segment.Network)) > 0 {
			warnings = append(warnings, fmt.Sprintf("network %q has unmanaged VTEPs, which reach a gateway only at its virtual VTEP; set vtep", segment.Network))
		}
	}
	return warnings
}
