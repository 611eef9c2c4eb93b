// Package pathmtu says how large a packet the links, underlays and ports of a fabric carry.
// An MTU of 0 is one that is not known, and limits nothing.
//
// It may import the engine and what that imports, and no app.
package pathmtu

import (
	"cmp"
	"sync"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

const (
	// Ethernet is what a VM's port and an underlay are taken to carry while nothing is known of them.
	Ethernet = 1500
	// IPv6 is the least that IPv6 works with.
	IPv6 = 1280
)

// Least returns the smallest of the MTUs that are known, or 0.
func Least(mtus ...int) (least int) {
	for _, mtu := range mtus {
		if mtu > 0 && (least == 0 || mtu < least) {
			least = mtu
		}
	}
	return least
}

// Less returns what an MTU leaves beside a header.
func Less(mtu, header int) int {
	if mtu == 0 {
		return 0
	}
	return mtu - header
}

// core is what is known of the links between ToRs and cores.
type core struct {
	least   int
	uniform bool
	paths   sync.Map // from a ToR's name to its func() map[string]int
}

var coreOf = engine.OfFabric(func(s engine.State) *core {
	c, mtus := &core{}, map[int]bool{}
	for bridge := range s.Topology.Switches() {
		for _, port := range bridge.Linked() {
			if s.IsTransit(bridge.Name) && s.IsTransit(port.Far.Switch) {
				c.least, mtus[port.MTU] = Least(c.least, port.MTU), true
			}
		}
	}
	if least := Segment(s); least > 0 {
		c.least, mtus[least] = Least(c.least, least), true
	}
	c.uniform = len(mtus) <= 1
	return c
})

// Segment returns the least MTU of the uplinks.
func Segment(s engine.State) (least int) {
	for _, sw := range s.Uplinked() {
		least = Least(least, sw.Uplink.MTU)
	}
	return least
}

// Core returns the least MTU of the uplinks and the links between ToRs and cores, and whether all have the same.
// A link that is down counts, because it may return at any time.
func Core(s engine.State) (least int, uniform bool) {
	c := coreOf(s)
	return c.least, c.uniform
}

// From returns, for each ToR and core that a ToR can reach within its zone, the least MTU on any shortest path to it.
func From(s engine.State, tor string) map[string]int {
	search, _ := coreOf(s).paths.LoadOrStore(tor, sync.OnceValue(func() map[string]int {
		mtus, hops := map[string]int{tor: 0}, map[string]int{tor: 0}
		for queue := []string{tor}; len(queue) > 0; queue = queue[1:] {
			near := queue[0]
			for _, port := range s.Topology.Switch(near).Linked() {
				far := port.Far.Switch
				if !port.Up || !s.IsTransit(far) || !s.Faces(s.Switch(far), s.DistrictOf(s.Switch(tor))) {
					continue
				}
				if _, seen := hops[far]; !seen {
					hops[far], queue = hops[near]+1, append(queue, far)
				}
				if hops[far] > hops[near] {
					mtus[far] = Least(mtus[far], mtus[near], port.MTU)
				}
			}
		}
		return mtus
	}))
	return search.(func() map[string]int)()
}

// fabric returns the least MTU of the links that a network's frames may cross, after any failure.
func fabric(s engine.State, network *location.Network) int {
	least, _ := Core(s)
	for name := range s.FirstHops(network.Name) {
		if s.Role(name) == location.Hypervisor {
			for _, port := range s.Topology.Switch(name).Linked() {
				least = Least(least, port.MTU)
			}
		}
	}
	return least
}

// Network returns the MTU that a network's VMs can count on: for any frame, on any path, with no controller.
func Network(s engine.State, network *location.Network) int {
	if network.Mode == location.VXLAN {
		return cmp.Or(narrowest(s, network, Ethernet), Ethernet-location.TunnelBytes)
	}
	return cmp.Or(Less(fabric(s, network), pipeline.Overhead(network.Header)), Ethernet)
}

// UnicastLimit returns the size above which a network's unicast is known not to fit some link, or 0.
func UnicastLimit(s engine.State, network *location.Network) int {
	switch network.Mode {
	case location.VXLAN:
		return TunnelLimit(s, network)
	case location.MAT:
		return fabric(s, network)
	}
	return Less(fabric(s, network), pipeline.Overhead(network.Header))
}

// Port returns the MTU that OVSDB shows for a VM's port, or 0.
func Port(s engine.State, at location.Attachment) int {
	if managed := s.Managed(at.Switch); managed != nil {
		return managed.Interfaces[at.Port].MTU
	}
	return 0
}

// LargestHeader returns the most bytes that any network adds to a frame on a link. With no network, it is the least that one can.
var LargestHeader = engine.OfNetworks(func(s engine.State) int {
	bytes := pipeline.HeaderBytes
	for network := range s.Networks() {
		if pipeline.CrossesLinks(network) {
			bytes = max(bytes, pipeline.Overhead(network.Header))
		}
	}
	return bytes
})

// Narrow reports whether a link is too small for a packet of 1500 bytes in the largest header in use.
func Narrow(s engine.State, link controller.Link) bool {
	return link.MTU > 0 && link.MTU < Ethernet+LargestHeader(s)
}

// TunnelLimit returns the size above which a network's packets are known not to fit its underlay, or 0.
func TunnelLimit(s engine.State, network *location.Network) int { return narrowest(s, network, 0) }

// narrowest returns the least MTU that a network's first hops leave to VMs. One with an unknown underlay counts as assumed.
func narrowest(s engine.State, network *location.Network, assumed int) (least int) {
	for name := range s.FirstHops(network.Name) {
		if sw := s.Switch(name); sw != nil && sw.VTEP.IsValid() {
			if mtu := cmp.Or(sw.UnderlayMTU, assumed) - location.TunnelOverhead(sw.VTEP); mtu > 0 && (least == 0 || mtu < least) {
				least = mtu
			}
		}
	}
	return least
}
