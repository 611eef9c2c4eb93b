// Package flood carries broadcast and multicast to each other member of a
// network, once. The first hop sends one copy to its ToR, which copies it to
// each location with members. So the core holds nothing for it.
//
// It may import the packages of apps/internal and what they import, and no other app.
package flood

import (
	"iter"
	"maps"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// App returns the app.
func App() engine.App {
	return engine.App{Name: "flood", ID: 5, Setup: func(r *engine.Registry) {
		r.Switch(start)
		r.BoundaryNetwork(policy)
		r.Network(policy)
		r.Copies(copies)
		r.Settle(refuseUnreachable)
		r.Check(examine)
	}}
}

func start(site *engine.Site, out *controller.Output) {
	if !site.HasVMs() {
		return
	}
	toMembers := []ofproto.Action{Part.Load(0), Members.Call()}
	out.Add(
		Dispatch.Flow(controller.High, When(IsMulticast), Limit.Goto()),
		Limited.Flow(controller.Normal, When(Why.Is(0)), Broadcast.Goto()),
		Arrive.Flow(controller.Normal, When(IsMulticast), Broadcast.Call()),
		Broadcast.Otherwise(Flood.Goto()),

		Flood.Flow(controller.Normal, When(FromFabric.Off()), Do(Do(toMembers, LoadGroupAddress()...), Flooded.Set(), Wrap.Goto())...),
		// With a protection pair, a frame can come down another link than it went up.
		Flood.Otherwise(Do(FindMAC(ofproto.EthSrc), Echo.Goto())...),
		Echo.Flow(controller.Normal, When(OwnMAC.On(), ForPeer.Off()), OwnBroadcast.Drop()...),
		Echo.Otherwise(toMembers...),
	)
	if site.Is(location.ToR) {
		out.Add(
			Route.Flow(controller.High, When(IsGroupAddress), Part.Load(0), Replicate.Call()),
			// A ToR that is the first hop has served its own location before wrapping.
			Egress.Flow(controller.Top, When(Flooded.On(), ForPeer.Off())),
		)
		if peer := site.PeerOf(site.Self); peer != nil {
			forkForPeer(peer, out)
		}
	}
}

// forkForPeer routes the peer's copy apart from the others, because it may be unwrapped here too.
//
// A clone will not do. Open vSwitch 3.1 copies the frame only if the clone itself lists an action that it
// cannot undo. Before that action it pushes the label back, and the kernel refuses the whole flow.
func forkForPeer(peer *location.Switch, out *controller.Output) {
	out.Add(Replicate.Flow(controller.Normal, When(ofproto.EthDst.IsMAC(peer.Prefix.Base())), Fork(Route, out)))
}

// toHypervisors allows for a copy that is measured against its link and takes a detour: 14 tables and 150 bytes of actions.
var toHypervisors = Split{Inline: 64, PerFork: 200}

func copies(site *engine.Site, to *engine.Audience, out *controller.Output) {
	network := to.Network
	outlets := site.ToOutlets(network, to.Outlets())
	if !site.Is(location.ToR) || network.Mode == location.VXLAN {
		Fan(Members, to.Match, out, outlets)
		return
	}

	// Each hypervisor gets its copy from the ToR that serves its location for this network.
	var own, forPeer [][]ofproto.Action
	for _, name := range site.Hypervisors(site.Self.Name) {
		if to.On(name) {
			down := []ofproto.Action{ToHypervisor(site.Switch(name), site.SeatsIn(name, network.Name)[0].At().Tag), Downlink.Call()}
			if site.Home(name, network) == site.Self {
				own = append(own, down)
			} else {
				forPeer = append(forPeer, down)
			}
		}
	}
	Fan(Members, And(to.Match, ForPeer.Off()), out, outlets, Copies{Split: toHypervisors, Steps: own})
	Fan(Members, And(to.Match, ForPeer.On()), out, Copies{Split: toHypervisors, Steps: forPeer})
	forksAgain := outlets.Forks(len(outlets.Steps))+toHypervisors.Forks(len(own)) > 0
	Fan(Replicate, When(ofproto.EthDst.IsMAC(to.Address)), out, replicas(site, to, forksAgain, out)...)
}

func policy(site *engine.Site, network *location.Network, out *controller.Output) {
	if network.Broadcast == location.Flood {
		return
	}
	server := site.VM(network.Broadcast.Server())
	if server == nil || server.Network != network.Name {
		out.Add(Broadcast.Flow(controller.Normal, When(In(network)), NoBroadcast.Drop()...))
		return
	}
	out.Add(
		Broadcast.Flow(controller.High, When(In(network), ofproto.EthSrc.IsMAC(server.MAC)), Flood.Goto()),
		Broadcast.Flow(controller.Normal, When(In(network)), Subject.Load(server.MAC.Uint64()), Find.Call(), Forward.Goto()),
	)
}

// homes returns the ToR of each location that some first hops of a network are at.
func homes(d *location.Directory, network *location.Network, firstHops iter.Seq[string]) map[location.Prefix]*location.Switch {
	found := map[location.Prefix]*location.Switch{}
	for name := range firstHops {
		if home := d.Home(name, network); home != nil {
			found[home.Prefix] = home
		}
	}
	return found
}

// replicas returns the copies for the locations with members. forksAgain says that the one for the switch's own will fork.
func replicas(site *engine.Site, to *engine.Audience, forksAgain bool, out *controller.Output) []Copies {
	tors := map[location.Prefix]*location.Switch{}
	for _, home := range homes(site.Directory, to.Network, to.FirstHops()) {
		tors[site.LocationFrom(site.Self, home)] = home // a district gets one copy
	}
	var peer, others, own [][]ofproto.Action
	for _, prefix := range slices.Sorted(maps.Keys(tors)) {
		address := ofproto.EthDst.SetMAC(prefix.Base())
		switch home := tors[prefix]; {
		case home == site.Self:
			// Unwrapping ends the list of actions, so this copy goes last.
			own = [][]ofproto.Action{{address, Route.Call()}}
		case home.Name == site.Self.Peer && forksAgain:
			peer = [][]ofproto.Action{{address, Unhashed(Confined(Replicate.Call(), out))}}
		case home.Name == site.Self.Peer:
			// This copy goes first, while the frame has no hash: see forkForPeer.
			peer = [][]ofproto.Action{{address, Confined(Replicate.Call(), out)}}
		default:
			others = append(others, []ofproto.Action{address, Route.Call()})
		}
	}
	return []Copies{{Split: Unsplit, Steps: peer}, {Split: OverLinks, Steps: others}, {Split: Unsplit, Steps: own}}
}
