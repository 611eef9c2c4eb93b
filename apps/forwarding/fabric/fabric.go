// Package fabric moves frames over links: between ToRs and cores by location,
// and between a hypervisor and its ToRs. Fast-failover groups repair a lost
// link with no word from the controller.
//
// It may import the packages of apps/internal and what they import, and no other app.
package fabric

import (
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// declared holds the tables, registers and reasons that only this app uses.
var declared Declarations

// App returns the app.
func App() engine.App {
	return engine.App{Name: "fabric", ID: 6, Setup: func(r *engine.Registry) {
		r.Declare(&declared)
		r.Switch(classify)
		r.Links(links)
		r.Network(networkFlows)
	}}
}

func classify(site *engine.Site, out *controller.Output) {
	probe := When(ofproto.EthDst.Is(controller.ProbeDestination))
	out.Add(Classify.Flow(controller.Top, probe, LinkProbe.Punt()...))
	if !site.Is(location.Border) {
		lanes(out)
	}
	if site.HasVMs() {
		out.Add(Classify.Otherwise(Edge.Goto()))
	} else {
		out.Add(Classify.Otherwise(NotAFirstHop.Drop()...))
	}
}

// links accepts frames from each link that is known, up or not. So a link that
// returns is accepted at its far end before its near end uses it.
func links(site *engine.Site, out *controller.Output) {
	for _, port := range site.Bridge.Linked() {
		var next []ofproto.Action
		switch {
		case site.Is(location.Hypervisor):
			next = []ofproto.Action{FromFabric.Set(), FromToR.Goto()}
		case site.Role(port.Far.Switch) == location.Hypervisor:
			next = []ofproto.Action{FromHypervisor.Goto()}
		default:
			next = []ofproto.Action{Transit.Goto()}
		}
		out.Add(Classify.Flow(controller.Normal, When(ofproto.InPort.Is(uint64(port.Number))), next...))
	}
	switch site.Self.ActsAs() {
	case location.Hypervisor:
		uplinks(site, out)
	case location.ToR:
		routes(site, out)
		downlinks(site, out)
	case location.Core, location.Boundary:
		routes(site, out)
	}
}

func networkFlows(site *engine.Site, network *location.Network, out *controller.Output) {
	switch {
	case network.Mode == location.VXLAN:
	case site.PeerOf(site.Self) != nil && network.Header != location.NSH:
		out.Add(Detour.Flow(controller.Normal, When(In(network)), detourMPLS.Goto()))
	case site.Is(location.Hypervisor):
		// A VLAN id names the network on a hypervisor's links.
		tag := site.SeatsIn(site.Self.Name, network.Name)[0].At().Tag
		out.Add(FromToR.Flow(controller.Normal, When(HasVLAN(tag)), ofproto.PopVLAN{}, Enter(network), Arrive.Goto()))
	}
}

// portsTo returns a bridge's ports whose link is up and leads to a switch that accept takes.
func portsTo(bridge *controller.Switch, accept func(name string) bool) []uint32 {
	var ports []uint32
	for _, port := range bridge.Linked() {
		if port.Up && accept(port.Far.Switch) {
			ports = append(ports, port.Number)
		}
	}
	return ports
}

func named(name string) func(string) bool { return func(other string) bool { return other == name } }

// fabricPorts returns a ToR's working ports toward cores and other ToRs.
func fabricPorts(site *engine.Site, tor string) []uint32 {
	return portsTo(site.Topology.Switch(tor), func(name string) bool { return site.Role(name) != location.Hypervisor })
}

// watching returns one bucket for each port, which counts while that port is live.
func watching(ports []uint32, actions func(port uint32) []ofproto.Action) []ofproto.Bucket {
	buckets := make([]ofproto.Bucket, len(ports))
	for i, port := range ports {
		buckets[i] = ofproto.Bucket{WatchPort: port, Actions: actions(port)}
	}
	return buckets
}

// firstLive runs the first of the buckets whose port is live.
func firstLive(out *controller.Output, buckets []ofproto.Bucket) []ofproto.Action {
	if len(buckets) == 1 {
		return buckets[0].Actions
	}
	return []ofproto.Action{out.Group(ofproto.GroupFastFailover, buckets...)}
}

func output(port uint32) []ofproto.Action { return []ofproto.Action{ofproto.Output{Port: port}} }

// uplinks sends a frame to its sender's ToR, or else to its network's, and to the other one while that link is down.
func uplinks(site *engine.Site, out *controller.Output) {
	out.Add(FromToR.Otherwise(StaleLocation.Drop()...), Uplink.Otherwise(NoPath.Drop()...))
	tors := site.Self.ToRs
	cutOff := func(tor string) bool { return len(fabricPorts(site, tor)) == 0 && site.Exit(tor) == nil }
	for turn := range tors {
		order := slices.Concat(tors[turn:], tors[:turn])
		// Where the fabric has split, a ToR may still have a core that leads nowhere.
		if home, other := order[0], order[len(order)-1]; !cutOff(other) && (cutOff(home) || site.Island(other) < site.Island(home)) {
			slices.Reverse(order)
		}
		var ports []uint32
		for _, tor := range order {
			ports = append(ports, portsTo(site.Bridge, named(tor))...)
		}
		var match ofproto.Match
		if len(tors) > 1 {
			match = When(Network.Field.Range(0, 1).Is(uint64(turn)))
		}
		if len(ports) == 0 {
			continue
		}
		send := firstLive(out, watching(ports, output))
		out.Add(Uplink.Flow(controller.Normal, match, send...))
		if tor := site.Switch(tors[turn]); len(tors) > 1 && tor != nil {
			from := SenderDelegate.Field.Range(location.SuffixBits, MACBits-location.SuffixBits)
			out.Add(Uplink.Flow(controller.Normal+1, When(from.Is(uint64(tor.Prefix))), send...))
		}
	}
}
