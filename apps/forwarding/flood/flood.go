// Package flood carries broadcast and multicast to each other member of a
// network, once. The first hop sends one copy to its ToR, which copies it to
// each location with members. So the core holds nothing for it.
//
// It may import the packages of apps/internal and what they import, and no other app.
package flood

import (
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
		r.Network(policy)
		r.Copies(copies)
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
// To hash a frame for a select group, the datapath makes a copy of it and starts again.
//
// A clone will not do. Open vSwitch 3.1 copies the frame only if the clone itself lists an action that it
// cannot undo. Before that action it pushes the label back, and the kernel refuses the whole flow.
func forkForPeer(peer *location.Switch, out *controller.Output) {
	route := ofproto.Bucket{Actions: []ofproto.Action{Route.Call()}}
	out.Add(Replicate.Flow(controller.Normal, When(ofproto.EthDst.IsMAC(peer.Prefix.Base())), out.Group(ofproto.GroupSelect, route)))
}

func copies(site *engine.Site, to *engine.Audience, out *controller.Output) {
	network := to.Network
	own, forPeer := toOutlets(site, to.Outlets()), [][]ofproto.Action(nil)
	if !site.Is(location.ToR) || network.Mode == location.VXLAN {
		Chain(Members, to.Match, own, out)
		return
	}

	// Each hypervisor gets its copy from the ToR that serves its location for this network.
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
	Chain(Members, And(to.Match, ForPeer.Off()), own, out)
	Chain(Members, And(to.Match, ForPeer.On()), forPeer, out)
	Chain(Replicate, When(ofproto.EthDst.IsMAC(to.Address)), replicas(site, to, out), out)
}

// toOutlets takes a copy for each outlet through the stage ToVM. That costs each a table, and
// Open vSwitch stops a frame after 4,096. So while the stage has no hook, a long list of outlets skips it.
func toOutlets(site *engine.Site, outlets []engine.Outlet) (steps [][]ofproto.Action) {
	if len(outlets) > engine.OutletsPerMessage && !site.Hooked(ToVM) {
		for chunk := range slices.Chunk(outlets, engine.OutletsPerMessage) {
			steps = append(steps, engine.Outputs(chunk))
		}
		return steps
	}
	for _, outlet := range outlets {
		steps = append(steps, outlet.ToVM())
	}
	return steps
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

// replicas returns the actions for each location with members.
func replicas(site *engine.Site, to *engine.Audience, out *controller.Output) [][]ofproto.Action {
	homes := map[location.Prefix]*location.Switch{}
	for name := range to.FirstHops() {
		if home := site.Home(name, to.Network); home != nil {
			homes[home.Prefix] = home
		}
	}
	var peer, others, own [][]ofproto.Action
	for _, prefix := range slices.Sorted(maps.Keys(homes)) {
		address := ofproto.EthDst.SetMAC(prefix.Base())
		switch home := homes[prefix]; {
		case home == site.Self:
			// Unwrapping ends the list of actions, so this copy goes last.
			own = [][]ofproto.Action{{address, Route.Call()}}
		case home.Name == site.Self.Peer:
			// This copy goes first, while the frame has no hash: see forkForPeer. The bucket confines the fork to it.
			peer = [][]ofproto.Action{{address, out.Group(ofproto.GroupIndirect, ofproto.Bucket{Actions: []ofproto.Action{Replicate.Call()}})}}
		default:
			others = append(others, []ofproto.Action{address, Route.Call()})
		}
	}
	return slices.Concat(peer, others, own)
}
