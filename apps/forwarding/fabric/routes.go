package fabric

import (
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/internal/zone"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// A switch whose only next hop is gone bounces the frame to a neighbor, with a
// VLAN tag that names the neighbor's port to go on by. The neighbor changes the
// tag to bouncedVLAN. A tagged frame is not bounced again, so none can loop.
const bouncedVLAN = 4094

// routes holds one flow for each location. A district is one, except from within.
func routes(site *engine.Site, out *controller.Output) {
	out.Add(
		Transit.Otherwise(Route.Goto()),
		Route.Otherwise(NoPath.Drop()...),
		Bounce.Flow(controller.Normal, When(IsUntagged), Do(Tag(OutVLAN), AnyPort, ofproto.OutputField{Src: OutPort})...),
		Bounce.Otherwise(NoPath.Drop()...),
	)
	for _, port := range fabricPorts(site, site.Self.Name) {
		if port < takeoverVLAN {
			spare, _ := standbyFor(site, port)
			out.Add(Transit.Flow(controller.Normal, When(HasVLAN(uint16(port))),
				Do([]ofproto.Action{ofproto.VLANVID.Set(bouncedVLAN)}, firstLive(out, append(watching([]uint32{port}, output), spare...))...)...))
		}
	}
	takeover(site, out)
	if site.Is(location.ToR) {
		out.Add(
			Uplink.Otherwise(Route.Goto()),
			FromHypervisor.Otherwise(Route.Goto()),
			Egress.Flow(controller.Higher, When(IsTagged), ofproto.PopVLAN{}, Egress.Call()),
			Egress.Otherwise(StaleLocation.Drop()...),
		)
	}

	equal := &choices{site, out, map[uint64][]uint32{}}
	var last controller.Route
	var lastActions []ofproto.Action
	// The order is fixed, because it decides the numbers of the sets of paths whose checksums collide.
	for _, tor := range site.ToRs() {
		route, server := zone.Route(site, tor), tor
		if len(route.Ports) == 0 && tor != site.Self && tor.Peer != "" && site.PeerOf(tor) != nil {
			// The peer takes over the prefix of a ToR that cannot be reached.
			route, server = zone.Route(site, site.PeerOf(tor)), site.PeerOf(tor)
		}
		if server == site.Self {
			out.Add(Route.Flow(controller.Normal, When(At(tor.Prefix)), egress(site, tor != server)...))
		} else if len(route.Ports) > 0 {
			if !slices.Equal(route.Ports, last.Ports) || route.Detour != last.Detour || route.Via != last.Via {
				last, lastActions = route, along(site, route, equal, out)
			}
			out.Add(Route.Flow(controller.Normal, When(At(tor.Prefix)), lastActions...))
		}
	}
	for district, route := range zone.Districts(site) {
		out.Add(Route.Flow(controller.Normal, When(At(district)), along(site, route, equal, out)...))
	}
	if site.Is(location.Boundary) {
		out.Add(Route.Flow(controller.Normal, When(At(site.DistrictLocation(site.District()))), egress(site, false)...))
	}
}

func egress(site *engine.Site, forPeer bool) []ofproto.Action {
	actions := []ofproto.Action{FromFabric.Set(), ofproto.EthDst.Range(0, location.SuffixBits).CopyTo(Suffix)}
	if site.PeerOf(site.Self) != nil && !site.Is(location.Boundary) {
		actions = append(actions, ofproto.EthSrc.All().CopyTo(outerSource))
	}
	if forPeer {
		actions = append(actions, ForPeer.Set())
	}
	return append(actions, Egress.Goto())
}

// along takes one of the shortest paths, and while the only one is down a way around it.
func along(site *engine.Site, route controller.Route, equal *choices, out *controller.Output) []ofproto.Action {
	if len(route.Ports) > 1 {
		return equal.anyOf(route.Ports)
	}
	buckets := watching(route.Ports, output)
	spare, hop := standbyFor(site, route.Ports[0])
	if route.Detour != 0 && route.Via < takeoverVLAN {
		buckets = append(buckets, ofproto.Bucket{WatchPort: route.Detour, Actions: []ofproto.Action{
			NextHop.Set(hop | uint64(route.Via)<<OutVLAN.Offset | uint64(route.Detour)), Bounce.Call(),
		}})
	}
	return firstLive(out, append(buckets, spare...))
}
