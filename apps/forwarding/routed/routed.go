// Package routed lets a first hop stand in for its VMs' neighbors: it answers
// with its own MAC, and forwards by destination IP. Every first hop accepts
// frames for any switch's MAC, and a routed one still accepts real MACs. So no
// neighbor cache is ever wrong, only out of date, and conversion loses nothing.
//
// It may import the packages of apps/internal and what they import, and no other app.
package routed

import (
	"cmp"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// DefaultActiveWithin is how lately a network must have sent for its VMs to be told of a conversion.
const DefaultActiveWithin = 24 * time.Hour

// declared holds the tables, registers and reasons that only this app uses.
var declared Declarations

// App returns the app. An activeWithin of 0 is DefaultActiveWithin.
func App(activeWithin time.Duration) engine.App {
	a := newAnnouncer(cmp.Or(activeWithin, DefaultActiveWithin))
	return engine.App{Name: "routed", ID: 12, Setup: func(r *engine.Registry) {
		r.Declare(&declared)
		r.Switch(rules)
		r.Network(mixed)
		r.Observe(a.changed)
		r.Run(a.run)
	}}
}

var (
	byIP     = declared.Table(54, "by-ip", "gives a frame for a switch's MAC the MAC of the VM with its destination IP")
	identify = declared.Table(236, "identify", "looks up the sender of a frame that is about to reach a VM")
	disguise = declared.Table(237, "disguise", "puts the switch's MAC in place of the sender's")

	readdressed = declared.Flag("readdressed", Origin, 60, "it is readdressed")
	disguised   = declared.Flag("disguised", Origin, 61, "it is disguised")
)

var versions = []struct {
	is                  ofproto.Cond
	source, destination ofproto.Field
}{{IsIPv4, ofproto.IPv4Src, ofproto.IPv4Dst}, {IsIPv6, ofproto.IPv6Src, ofproto.IPv6Dst}}

func isRouted(sw *location.Switch) bool { return sw != nil && sw.Forwarding == location.Routed }

func rules(site *engine.Site, out *controller.Output) {
	if !site.HasVMs() {
		return
	}
	// hidden matches a Target that the switch stands in for.
	hidden := When(TargetRouted.On(), TargetForwards.Off())
	if isRouted(site.Self) {
		hidden = When(Known.On(), TargetForwards.Off())
		out.Add(Deliver.Flow(controller.High, When(disguised.Off()), disguiseAndDeliver...))
		broadcast(site, out)
	}
	out.Add(Answer.Flow(controller.High, hidden, TargetMAC.Load(site.Self.MAC().Uint64()), Reply.Goto()))
	accept(site, out)
	sources(site, hidden, out)
}

// accept forwards a frame for any switch's MAC by its destination IP. A mat
// network forwards every IP frame that way, at a higher priority.
func accept(site *engine.Site, out *controller.Output) {
	toSwitch := ofproto.EthDst.Range(location.SwitchIDBits, MACBits-location.SwitchIDBits).Is(location.OwnMACs >> location.SwitchIDBits)
	route := func(kind ofproto.Cond, destination ofproto.Field) {
		out.Add(Dispatch.Flow(controller.Miss+1, When(toSwitch, kind), Do(LoadAddress(destination), Locate.Call(), byIP.Goto())...))
	}
	route(IsARP, ofproto.ARPTPA)
	for _, v := range versions {
		route(v.is, v.destination)
	}
	readdress := []ofproto.Action{TargetMAC.CopyTo(ofproto.EthDst.All()), readdressed.Set(), Lookup.Goto()}
	out.Add(
		Dispatch.Flow(controller.Miss+2, When(ofproto.EthDst.IsMAC(location.ServerMAC)), Lookup.Goto()),
		byIP.Flow(controller.High, When(Known.On(), IsARP), Do([]ofproto.Action{TargetMAC.CopyTo(ofproto.ARPTHA.All())}, readdress...)...),
		byIP.Flow(controller.Normal, When(Known.On()), readdress...),
		byIP.Otherwise(Lookup.Goto()),
		// The target may share the sender's port, and a bridge there must not learn the sender on its uplink.
		Deliver.Flow(controller.Higher, When(readdressed.On()), readdressed.Clear(), ofproto.EthSrc.SetMAC(site.Self.MAC()), AnyPort, Deliver.Call()),
	)
}

var disguiseAndDeliver = []ofproto.Action{disguised.Set(), identify.Call(), Deliver.Call()}

// mixed has a bridged hop disguise the senders behind a network's routed hops, if it has any.
func mixed(site *engine.Site, network *location.Network, out *controller.Output) {
	if !isRouted(site.Self) && site.Hosts(site.Self.Name, network.Name) && hasRoutedHop(site.State, network.Name) {
		out.Add(Deliver.Flow(controller.High, When(In(network), disguised.Off()), disguiseAndDeliver...))
	}
}

func hasRoutedHop(s engine.State, network string) bool {
	for name := range s.FirstHops(network) {
		if isRouted(s.Switch(name)) {
			return true
		}
	}
	return false
}

// sources keeps a hidden VM's MAC out of the frames that reach others, and out
// of their ARP and ND bodies. Those come from the VM itself after a unicast
// request, and after any solicitation on a datapath with no ND responder.
func sources(site *engine.Site, hidden ofproto.Match, out *controller.Output) {
	mac := site.Self.MAC()
	asSwitch := ofproto.EthSrc.SetMAC(mac)
	claim := func(priority controller.Priority, kind ofproto.Match, sender ofproto.Field, body ...ofproto.Action) {
		out.Add(
			identify.Flow(priority, kind, Do(LoadAddress(sender), Locate.Call(), disguise.Call())...),
			disguise.Flow(priority, And(kind, hidden...), Do(body, asSwitch)...),
		)
	}
	claim(controller.High, When(IsARP), ofproto.ARPSPA, ofproto.ARPSHA.SetMAC(mac))
	claim(controller.High, IsND(NeighborSolicitation), ofproto.IPv6Src, ofproto.NDSLL.SetMAC(mac))
	claim(controller.High, IsND(NeighborAdvertisement), ofproto.NDTarget, ofproto.NDTLL.SetMAC(mac))
	for _, v := range versions {
		if isRouted(site.Self) {
			out.Add(identify.Flow(controller.Normal, When(v.is), asSwitch))
		} else {
			claim(controller.Normal, When(v.is), v.source)
		}
	}
}

// broadcast gives IP multicast the switch's source for its own VMs. The copies for other switches keep the sender's.
func broadcast(site *engine.Site, out *controller.Output) {
	restore := []ofproto.Action{Subject.CopyTo(ofproto.EthSrc.All()), disguised.Clear()}
	for _, v := range versions {
		out.Add(Members.Flow(controller.High, When(v.is, Part.Is(0), disguised.Off()), Do([]ofproto.Action{
			ofproto.EthSrc.All().CopyTo(Subject), ofproto.EthSrc.SetMAC(site.Self.MAC()), disguised.Set(), Members.Call(),
		}, restore...)...))
	}
	if site.Is(location.ToR) {
		out.Add(Downlink.Flow(controller.High, When(disguised.On()), Do(restore, Downlink.Call())...))
	}
}
