package gateway

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

// Flows cannot send a frame by themselves, or notice within a second that none comes. BFD does both.
// So a session is two patch ports of one bridge. One runs BFD, and the flows take its packets
// from the other, carry them to a member and back, and return them. The first port is live while that works.
type session struct {
	// on is the switch that has the ports, and to the member that is watched.
	// A member's session to itself watches whether it reaches any other switch.
	// The one to "" gets no answer, so it sends once a second: it is the member's clock.
	on, to string
	// overlay says that the packets cross the underlay, and not the fabric.
	overlay bool
}

func clockOf(member string) session { return session{on: member} }

const (
	portPrefix        = "locus-"
	portDigits        = 8
	bfdEnd, flowsEnd  = "b", "f"
	sessionPortLength = len(portPrefix) + portDigits + len(bfdEnd)
)

// name is unique on a server with several bridges, and short enough for OpenFlow.
func (s session) name(end string) string {
	return fmt.Sprintf("%s%0*x%s", portPrefix, portDigits, uint32(Digest(s.on, s.to, s.overlay)), end)
}

func isSessionPort(name string) bool {
	if len(name) != sessionPortLength || !strings.HasPrefix(name, portPrefix) {
		return false
	}
	digits, end := name[len(portPrefix):][:portDigits], name[len(portPrefix)+portDigits:]
	return strings.Trim(digits, "0123456789abcdef") == "" && (end == bfdEnd || end == flowsEnd)
}

// ports returns the numbers of the port that runs BFD and of the one that flows use. Both are 0 unless both exist.
func (s session) ports(state engine.State) (bfd, flows uint32) {
	bridge := state.Topology.Switch(s.on)
	a, b := bridge.PortNamed(s.name(bfdEnd)), bridge.PortNamed(s.name(flowsEnd))
	if a == nil || b == nil {
		return 0, 0
	}
	return a.Number, b.Number
}

// watchPort returns the port that is live while the session is up, or 0.
func (s session) watchPort(state engine.State) uint32 {
	bfd, _ := s.ports(state)
	return bfd
}

// isDown reports whether the session has its ports, and is not up.
func (s session) isDown(state engine.State) bool {
	port := s.watchPort(state)
	return port != 0 && !state.Topology.Switch(s.on).Port(port).Live
}

// bfdPercent is the session's interval, in percent of that of a link. A member
// that is cut off must know so before it takes the others for dead.
func (s session) bfdPercent() int {
	const own, other = 50, 75
	if s.on == s.to {
		return own
	}
	return other
}

// way is a gateway, and how some of its networks reach it.
type way struct {
	gateway *location.Gateway
	overlay bool
}

// waysOn returns the gateways that a switch sends to, with the networks of each that it hosts, by name.
func waysOn(s engine.State, name string) map[way][]string {
	var ways map[way][]string
	if !hasGateways(s) {
		return nil
	}
	for network := range s.NetworksOn(name) {
		if g, _ := s.GatewayOf(network); g != nil {
			if ways == nil {
				ways = map[way][]string{}
			}
			w := way{g, isOverlay(s, network)}
			ways[w] = append(ways[w], network)
		}
	}
	for _, networks := range ways {
		slices.Sort(networks)
	}
	return ways
}

func sortedWays(ways map[way][]string) []way {
	return slices.SortedFunc(maps.Keys(ways), func(a, b way) int {
		return cmp.Or(cmp.Compare(a.gateway.Name, b.gateway.Name), cmp.Compare(ways[a][0], ways[b][0]))
	})
}

func hasGateways(s engine.State) bool {
	for range s.Gateways() {
		return true
	}
	return false
}

func isOverlay(s engine.State, network string) bool { return s.Network(network).Mode == location.VXLAN }

// sessions returns those that a switch needs for one way.
func (w way) sessions(on string) (sessions []session) {
	for _, m := range w.gateway.Members {
		if len(w.gateway.Members) > 1 && (m.Switch != on || len(outsideSegments(w.gateway)) > 0) {
			sessions = append(sessions, session{on, m.Switch, w.overlay})
		}
	}
	return sessions
}

// sessionsOn returns all that a switch needs.
func sessionsOn(s engine.State, name string) (sessions []session) {
	ways := waysOn(s, name)
	for _, w := range sortedWays(ways) {
		sessions = append(sessions, w.sessions(name)...)
	}
	if g := s.GatewayOn(name); g != nil && len(outsideSegments(g)) > 0 {
		sessions = append(sessions, clockOf(name))
	}
	return sessions
}

func (s session) specs() []engine.PortSpec {
	end := func(own, peer string, percent int) engine.PortSpec {
		return engine.PortSpec{Name: s.name(own), Type: "patch", Options: map[string]string{"peer": s.name(peer)}, BFDPercent: percent}
	}
	return []engine.PortSpec{end(bfdEnd, flowsEnd, s.bfdPercent()), end(flowsEnd, bfdEnd, 0)}
}

func wantedPorts(s engine.State, sw *location.Switch) (ports []engine.PortSpec) {
	if sw == nil {
		return nil
	}
	for _, session := range sessionsOn(s, sw.Name) {
		ports = append(ports, session.specs()...)
	}
	return ports
}

// closeSessionPort keeps the ports of a session that is no longer needed from passing for a host's.
func closeSessionPort(_ *engine.Site, port *controller.Port, out *controller.Output) {
	if isSessionPort(port.Name) {
		out.Add(Classify.Flow(controller.Top+1, When(fromPort(port.Number))))
	}
}

// refuseSessionPorts keeps VMs and outside links off the names of those ports.
func refuseSessionPorts(_ engine.State, tx *location.Tx) error {
	const why = "%q is the kind of name that Locus gives a gateway's BFD ports; choose another port"
	changes := tx.Changes()
	for _, change := range changes.VMs {
		if vm := change.New; vm != nil && isSessionPort(vm.Port) {
			return location.Refuse(location.Invalid, "port", why, vm.Port)
		} else if vm != nil && vm.Destination != nil && isSessionPort(vm.Destination.Port) {
			return location.Refuse(location.Invalid, "port", why, vm.Destination.Port)
		}
	}
	for _, change := range changes.Gateways {
		if change.New == nil {
			continue
		}
		for i, link := range outsideSegments(change.New) {
			if isSessionPort(link.Port) {
				return location.Refuse(location.Invalid, fmt.Sprintf("outside[%d].port", i), why, link.Port)
			}
		}
	}
	return nil
}
