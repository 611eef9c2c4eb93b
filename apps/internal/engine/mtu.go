package engine

import (
	"cmp"
	"sync"

	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

// In this file an MTU of 0 is one that is not known, and limits nothing.
const (
	// EthernetMTU is what a VM's port and an underlay are taken to carry while nothing is known of them.
	EthernetMTU = 1500
	// IPv6MTU is the least that IPv6 works with.
	IPv6MTU = 1280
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

// mtuCache holds what takes a look at the whole fabric. Readers share it, and whichever needs a part first computes it.
type mtuCache struct {
	core   *coreMTUs
	header *largestHeader
}

// coreMTUs is dropped when a link between ToRs and cores changes, or a switch's record.
type coreMTUs struct {
	once    sync.Once
	least   int
	uniform bool
	paths   sync.Map // from a ToR's name to its func() map[string]int
}

// largestHeader is dropped when a network changes.
type largestHeader struct {
	once  sync.Once
	bytes int
}

func (s State) isTransit(name string) bool { return program{s.engine}.Transit(name) }

// CoreMTU returns the least MTU of the links between ToRs and cores, and whether all have the same.
// A link that is down counts, because it may return at any time.
func (s State) CoreMTU() (least int, uniform bool) {
	core := s.engine.mtus.core
	core.once.Do(func() {
		mtus := map[int]bool{}
		for bridge := range s.Topology.Switches() {
			for _, port := range bridge.Linked() {
				if s.isTransit(bridge.Name) && s.isTransit(port.Far.Switch) {
					core.least, mtus[port.MTU] = Least(core.least, port.MTU), true
				}
			}
		}
		core.uniform = len(mtus) <= 1
	})
	return core.least, core.uniform
}

// PathMTUs returns, for each ToR and core that a ToR can reach, the least MTU on any shortest path to it.
func (s State) PathMTUs(tor string) map[string]int {
	search, _ := s.engine.mtus.core.paths.LoadOrStore(tor, sync.OnceValue(func() map[string]int {
		mtus, hops := map[string]int{tor: 0}, map[string]int{tor: 0}
		for queue := []string{tor}; len(queue) > 0; queue = queue[1:] {
			near := queue[0]
			for _, port := range s.Topology.Switch(near).Linked() {
				far := port.Far.Switch
				if !port.Up || !s.isTransit(far) {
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

// fabricMTU returns the least MTU of the links that a network's frames may cross, after any failure.
func (s State) fabricMTU(network *location.Network) int {
	least, _ := s.CoreMTU()
	for name := range s.FirstHops(network.Name) {
		if s.Role(name) == location.Hypervisor {
			for _, port := range s.Topology.Switch(name).Linked() {
				least = Least(least, port.MTU)
			}
		}
	}
	return least
}

// NetworkMTU returns the MTU that a network's VMs can count on: for any frame, on any path, with no controller.
func (s State) NetworkMTU(network *location.Network) int {
	if network.Mode == location.VXLAN {
		return cmp.Or(s.narrowest(network, EthernetMTU), EthernetMTU-location.TunnelBytes)
	}
	return cmp.Or(Less(s.fabricMTU(network), pipeline.Overhead(network.Header)), EthernetMTU)
}

// UnicastLimit returns the size above which a network's unicast is known not to fit some link, or 0.
func (s State) UnicastLimit(network *location.Network) int {
	switch network.Mode {
	case location.VXLAN:
		return s.TunnelLimit(network)
	case location.MAT:
		return s.fabricMTU(network)
	}
	return Less(s.fabricMTU(network), pipeline.Overhead(network.Header))
}

// PortMTU returns the MTU that OVSDB shows for a VM's port, or 0.
func (s State) PortMTU(at location.Attachment) int {
	if managed := s.Managed(at.Switch); managed != nil {
		return managed.Interfaces[at.Port].MTU
	}
	return 0
}

// LargestHeader returns the most bytes that any network adds to a frame on a link. With no network, it is the least that one can.
func (s State) LargestHeader() int {
	header := s.engine.mtus.header
	header.once.Do(func() {
		header.bytes = pipeline.HeaderBytes
		for network := range s.Networks() {
			if network.Mode != location.VXLAN {
				header.bytes = max(header.bytes, pipeline.Overhead(network.Header))
			}
		}
	})
	return header.bytes
}

// Narrow reports whether a link is too small for a packet of 1500 bytes in the largest header in use.
func (s State) Narrow(link controller.Link) bool {
	return link.MTU > 0 && link.MTU < EthernetMTU+s.LargestHeader()
}
