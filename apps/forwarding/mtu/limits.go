package mtu

import (
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/pathmtu"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// A link has room for one VLAN tag beyond its MTU (IEEE 802.3ac). So a bounce, and the tag that names
// a network to a hypervisor, cost nothing. The headers come in these sizes.
var headerSizes = []int{Overhead(location.MPLS), Overhead(location.NSH)}

// limits holds the MTUs of the ways that lead from a switch. They follow from the links alone, so no VM's change touches them.
func limits(site *engine.Site, out *controller.Output) {
	if !site.HasVMs() {
		return
	}
	uplinks, tors := 0, []string{site.Self.Name}
	if site.Is(location.Hypervisor) {
		uplinks, tors = mtuToward(site.Bridge, site.Self.ToRs...), site.Self.ToRs
	} else {
		downlinks(site, out)
	}
	// limit adds the flows for one MTU. to and bare match the destination, of a frame that gets a header and of one that does not.
	limit := func(priority controller.Priority, mtu int, to, bare ofproto.Match) {
		for _, size := range headerSizes {
			out.Add(check(priority, And(to, descending.Off(), overhead.Is(uint64(size))), pathmtu.Less(mtu, size)))
		}
		if bare != nil {
			out.Add(check(priority, And(bare, descending.Off(), wrapping.Off()), mtu))
		}
	}

	core, _ := pathmtu.Core(site.State)
	usual, others := pathMTUs(site, tors)
	if pathmtu.Least(uplinks, core) == 0 {
		return
	}
	limit(controller.Low, pathmtu.Least(uplinks, usual), nil, ofproto.Match{})
	for prefix, mtu := range others {
		if mtu = pathmtu.Least(uplinks, mtu); mtu != pathmtu.Least(uplinks, usual) {
			where := Where.Field.Range(location.SuffixBits, MACBits-location.SuffixBits).Is(uint64(prefix))
			limit(controller.Normal, mtu, When(where), When(At(prefix)))
		}
	}
	// A broadcast goes to many locations.
	limit(controller.High, pathmtu.Least(uplinks, core), When(IsMulticast), nil)
}

func check(priority controller.Priority, match ofproto.Match, mtu int) ofproto.Flow {
	if mtu == 0 {
		return measure.Flow(priority, match, measured.Goto())
	}
	return measure.Flow(priority, match, compare(mtu)...)
}

// mtuToward returns the least MTU of a bridge's working links to some neighbors.
func mtuToward(bridge *controller.Switch, neighbors ...string) (mtu int) {
	for _, port := range bridge.Linked() {
		if port.Up && slices.Contains(neighbors, port.Far.Switch) {
			mtu = pathmtu.Least(mtu, port.MTU)
		}
	}
	return mtu
}

// pathMTUs returns the MTU from some ToRs to most locations, and that to the others.
func pathMTUs(site *engine.Site, from []string) (usual int, others map[location.Prefix]int) {
	others = map[location.Prefix]int{}
	usual, uniform := pathmtu.Core(site.State)
	if uniform {
		// Within its own rack a hypervisor's frame crosses no link of the core.
		if site.Is(location.Hypervisor) && len(from) == 1 && site.Switch(from[0]) != nil {
			others[site.Switch(from[0]).Prefix] = 0
		}
		return usual, others
	}
	count, least := map[int]int{}, usual
	if own := site.DistrictLocation(site.District()); own != 0 {
		others[own] = least
	}
	for _, tor := range site.ToRs() {
		if site.DistrictOf(tor) != site.District() {
			// Across a boundary a first hop does not know the rack, or the way.
			others[site.LocationFrom(site.Self, tor)] = least
			continue
		}
		var mtu int
		var reached bool
		for _, source := range from {
			paths := pathmtu.From(site.State, source)
			path, ok := paths[tor.Name]
			if !ok && site.Exit(source) != nil {
				path, ok = least, true // by way of an uplink
			} else if peer := site.PeerOf(tor); !ok && peer != nil {
				path, ok = paths[peer.Name]
			}
			mtu, reached = pathmtu.Least(mtu, path), reached || ok
		}
		if !reached || tor == site.Self {
			continue
		}
		others[tor.Prefix] = mtu
		if count[mtu]++; mtu > 0 && count[mtu] > count[usual] {
			usual = mtu
		}
	}
	return usual, others
}

// downlinks measures what a ToR sends to a hypervisor, where that may be more than has crossed a link already.
func downlinks(site *engine.Site, out *controller.Output) {
	var widest int
	for _, port := range site.Bridge.Linked() {
		widest = max(widest, port.MTU)
	}
	// These rank above the flows that send, and below those that withhold a frame or edit it first.
	const ofOwnVMs, ofAll = controller.High - 2, controller.High - 1
	take := func(priority controller.Priority, match ofproto.Cond) {
		for _, ip := range versions {
			out.Add(Downlink.Flow(priority, When(match, ip, descending.Off()), descending.Set(), headerSize.Call(), measure.Call(), descending.Clear()))
		}
	}
	hypervisors := site.Hypervisors(site.Self.Name)
	if len(hypervisors) == 0 || widest == 0 {
		return
	}
	take(ofOwnVMs, FromFabric.Off())
	out.Add(check(controller.Low, When(descending.On()), widest))

	peer := site.PeerOf(site.Self)
	for _, name := range hypervisors {
		to := Hypervisor.Is(uint64(site.Switch(name).ID))
		if direct := mtuToward(site.Bridge, name); direct > 0 && direct < widest {
			take(ofAll, to)
			out.Add(check(controller.Normal, When(descending.On(), to), direct))
		} else if direct == 0 && peer != nil && !linksTo(site.Bridge, name) {
			// The frame takes the detour, with a header as far as the peer.
			take(ofAll, to)
			for _, size := range headerSizes {
				mtu := pathmtu.Least(pathmtu.Less(pathmtu.From(site.State, site.Self.Name)[peer.Name], size), mtuToward(site.Topology.Switch(peer.Name), name))
				out.Add(check(controller.Normal, When(descending.On(), to, overhead.Is(uint64(size))), mtu))
			}
		}
	}
}

func linksTo(bridge *controller.Switch, neighbor string) bool {
	return slices.ContainsFunc(bridge.Linked(), func(port *controller.Port) bool { return port.Up && port.Far.Switch == neighbor })
}
