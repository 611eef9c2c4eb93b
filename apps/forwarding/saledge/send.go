package saledge

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/internal/zone"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

const (
	// A frame of longBytes fits any link that can carry IPv6, behind a message and a header.
	longBytes = 1100
	// shortBytes holds the longest message with the longest header.
	shortBytes = 160
)

var (
	place, toPlace = prefixOf(TargetDelegate), prefixOf(Where)

	remote = Found.Bit(true) | Remote.Bit(true)
)

// sending takes a frame the way of its network's broadcast, whatever the network does with that, as far as the first hops.
func (a *app) sending(site *engine.Site, out *controller.Output) {
	if !site.HasVMs() {
		return
	}
	start := []ofproto.Action{FromFabric.Clear(), ForPeer.Clear(), Part.Load(0), a.relay.Call()}
	send := Do(Do(start, LoadGroupAddress()...), Flooded.Set(), Wrap.Call())
	out.Add(
		a.send.Flow(controller.Normal, When(long.On()), Do([]ofproto.Action{Cleared.Set()}, send...)...),
		a.send.Otherwise(send...),
		// A location with the group bit is a VTEP's, and leads nowhere unless its network lists it.
		a.way.Flow(controller.Low, When(TargetDelegate.Field.Range(groupBit, 1).Is(1)), NextHop.Set(0)),
		a.way.Otherwise(NextHop.Set(remote), place.CopyTo(toPlace)),
		// This holds even while a switch has flows of two states, such as a VM's port and not yet its description.
		ToPort.Flow(BeforeAll+1, When(isMarked), a.notHere.Drop()...),
	)
}

// wayTo returns the action that loads NextHop with a location of a network, as a switch reaches it.
func wayTo(site *engine.Site, network *location.Network, at location.Prefix) ofproto.Action {
	if CrossesLinks(network) {
		return NextHop.Set(remote | at.Base().Uint64())
	}
	if sw := site.SwitchAt(at); sw != nil && sw.VTEP.IsValid() {
		return ToVTEP(sw.VTEP)
	}
	return NextHop.Set(0)
}

// waysIn lists the first hops of a network, as far as the switch must tell them apart.
func (a *app) waysIn(site *engine.Site, network *location.Network, out *controller.Output) {
	if !CrossesLinks(network) {
		a.tunnels(site, network, out)
		return
	}
	var own, forPeer [][]ofproto.Action
	for _, name := range site.Hypervisors(site.Self.Name) {
		if seats := site.SeatsIn(name, network.Name); len(seats) > 0 {
			down := []ofproto.Action{ToHypervisor(site.Switch(name), seats[0].At().Tag), Downlink.Call()}
			if site.Home(name, network) == site.Self {
				own = append(own, down)
			} else {
				forPeer = append(forPeer, down)
			}
		}
	}
	Chain(*a.relay, When(In(network), ForPeer.Off()), own, out)
	Chain(*a.relay, When(In(network), ForPeer.On()), forPeer, out)
}

// tunnels leaves out a network's unmanaged VTEPs: they get no message, and none is taken from them.
func (a *app) tunnels(site *engine.Site, network *location.Network, out *controller.Output) {
	var copies [][]ofproto.Action
	trusted := map[netip.Addr]bool{}
	for name := range site.FirstHops(network.Name) {
		if sw := site.Switch(name); sw != nil && sw != site.Self && sw.VTEP.IsValid() {
			way := wayTo(site, network, sw.TunnelPrefix())
			copies, trusted[sw.VTEP] = append(copies, []ofproto.Action{way, Tunnel.Call()}), true
			out.Add(a.way.Flow(controller.Normal, When(In(network), place.Is(uint64(sw.TunnelPrefix()))), way))
		}
	}
	Chain(*a.fanOut, When(In(network)), copies, out)
	// A first hop that the network's last VM has left still sends notices.
	for _, v := range site.TunnelRedirections(network) {
		if left := site.SwitchAt(location.PrefixOf(v.Location)); left != nil && left != site.Self && left.VTEP.IsValid() {
			trusted[left.VTEP] = true
		}
	}
	for _, vtep := range slices.SortedFunc(maps.Keys(trusted), netip.Addr.Compare) {
		// With this suffix an answer is not redirected. The mark that ends a redirection is the group bit, which it has already.
		out.Add(a.trust.Flow(controller.Normal, When(In(network), SentBy(vtep)), Suffix.Load(location.RedirectSuffix), Arrive.Call()))
	}
}

func (a *app) tunnelPort(site *engine.Site, port *controller.Port, out *controller.Output) {
	if port.Name != location.TunnelPort || !site.Self.VTEP.IsValid() {
		return
	}
	fromTunnel := ofproto.InPort.Is(uint64(port.Number))
	out.Add(
		Tunnel.Flow(controller.Top+1, When(isMarked, IsMulticast, Flooded.On()), Flooded.Clear(), Part.Load(0), a.fanOut.Call()),
		Tunnel.Flow(controller.Top, When(long.On()),
			Do(TunnelOn(site.Self.VTEP), ofproto.OutputTruncated{Port: port.Number, Bytes: shortBytes})...),

		Tunneled.Flow(controller.Top+2, When(isMessage, IsUntagged), a.trust.Call()),
		Tunneled.Flow(controller.Top+1, When(isMarked, IsMulticast, IsUntagged), a.trust.Call()),
		a.trust.Otherwise(a.untrusted.Drop()...),
		// A redirection would give this frame of an unmanaged VTEP the source of a message, and a first hop's VTEP.
		Forward.Flow(controller.Top+2, When(fromTunnel, Remote.On(), sourceBlock.Is(location.OwnMACs>>location.OwnMACBits)), a.untrusted.Drop()...),
	)
}

// shortening cuts the frame off a long message. Open vSwitch can do that only in the output
// action, so the message leaves its first switch by these flows, and not by the fabric's own.
func (a *app) shortening(site *engine.Site, out *controller.Output) {
	if !site.HasVMs() {
		return
	}
	leave := func(table controller.Table, priority controller.Priority, ports []uint32, match ...ofproto.Cond) {
		buckets := make([]ofproto.Bucket, len(ports))
		for i, port := range ports {
			buckets[i] = ofproto.Bucket{WatchPort: port, Actions: []ofproto.Action{OutPort.Load(uint64(port)), a.shorten.Call()}}
		}
		if len(ports) > 0 {
			out.Add(table.Flow(priority, And(match, long.On()), out.Group(ofproto.GroupFastFailover, buckets...)))
		}
	}
	var up []uint32
	down := map[string][]uint32{}
	for _, port := range site.Bridge.Linked() {
		output := []ofproto.Action{ofproto.OutputTruncated{Port: port.Number, Bytes: shortBytes}}
		switch far := port.Far.Switch; {
		case !port.Up:
			continue
		case site.Role(far) == location.Hypervisor:
			down[far], output = append(down[far], port.Number), Do(Do(Tag(OutVLAN), output...), ofproto.PopVLAN{})
		case slices.Contains(site.Self.ToRs, far):
			up = append(up, port.Number)
		}
		out.Add(a.shorten.Flow(controller.Normal, When(OutPort.Is(uint64(port.Number))), output...))
	}
	if leave(Uplink, controller.Top+1, up); !site.Is(location.ToR) {
		return
	}
	for _, name := range site.Hypervisors(site.Self.Name) {
		leave(Downlink, controller.Top+1, down[name], Hypervisor.Is(uint64(site.Switch(name).ID)))
	}
	for _, tor := range site.ToRs() {
		if tor != site.Self {
			leave(Route, controller.Top+1, zone.Route(site, tor).Ports, At(tor.Prefix))
		}
	}
	for district, route := range zone.Districts(site) {
		leave(Route, controller.Top+1, route.Ports, At(district))
	}
	// What no link leads to goes by an uplink.
	const aboveUplink = controller.Low + 2
	switch exit := site.Exit(site.Self.Name); exit {
	case nil:
	case site.Self:
		var members []uint32
		for _, name := range exit.Uplink.Ports() {
			if port := site.Bridge.PortNamed(name); port != nil && !port.Linked() && len(site.SeatsAt(exit.Name, name)) == 0 {
				members = append(members, port.Number)
				out.Add(a.shorten.Flow(controller.Normal, When(OutPort.Is(uint64(port.Number))), ofproto.OutputTruncated{Port: port.Number, Bytes: shortBytes}))
			}
		}
		leave(Route, aboveUplink, members)
	default:
		leave(Route, aboveUplink, site.Topology.Route(site.Self.Name, exit.Name).Ports)
	}
}
