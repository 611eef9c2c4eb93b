// Package vxlan carries a network's frames over an IP underlay, in RFC 7348
// tunnels between first hops. A VTEP that Locus does not manage can be a member.
//
// It may import the packages of apps/internal and what they import, and no other app.
package vxlan

import (
	"net/netip"
	"slices"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// declared holds the tables, registers and reasons that only this app uses.
var declared Declarations

var (
	unknownVTEP       = declared.Drop(17, "unknown-vtep", "the VTEP that sent it is not a member of its VNI")
	answeredElsewhere = declared.Drop(18, "answered-elsewhere", "another VTEP asks for an address that is not on this switch")
)

// App returns the app.
func App(learning Learning) engine.App {
	return engine.App{Name: "vxlan", ID: 11, Setup: func(r *engine.Registry) {
		l := &learner{Learning: learning, heard: map[address]time.Time{}, refused: map[origin]refusal{}}
		l.sight = r.Table(ToVM, "vtep-hosts", "shows the controller the hosts behind a trusted VTEP")
		l.sighted = r.Punt("vtep-host", "it may show a host behind a trusted VTEP", l.handle)
		r.OnPunt(search, UnknownAddress, UnknownDestination)
		r.Settle(forgetUntrusted)
		r.Observe(followTrust)
		r.Run(l.run)
		r.Check(l.examine)

		r.Declare(&declared)
		r.WantPorts(wantedPort)
		r.Reserve(func(_ *location.Directory, _, port string) bool { return port == location.TunnelPort })
		r.Switch(defaults)
		r.Port(tunnel)
		r.Network(l.members)
		r.Copies(fanOut)
		r.VM(redirect)
		r.Settle(refuseMixedVersions)
		r.Observe(announceMoves)
		r.Unmanaged(sendToUnmanaged)
		r.Warn(warnings)
		r.Trace(engine.Tracer{Carries: underlay})
	}}
}

// VXLAN has no field to spare, so a redirected frame is marked by the group bit
// of its own source, which no true source has. It goes only to Locus's switches.
var redirectMark = ofproto.EthSrc.Range(40, 1)

// addressing is the priority at which the table Tunnel turns the key of an IPv6 VTEP into its address, before all else.
const addressing = BeforeAll

func defaults(site *engine.Site, out *controller.Output) {
	if site.Self.VTEP.IsValid() {
		out.Add(Tunnel.Otherwise(NoPath.Drop()...))
	}
}

// tunnel holds all that depends on the tunnel port's number.
func tunnel(site *engine.Site, port *controller.Port, out *controller.Output) {
	if port.Name != location.TunnelPort {
		return
	}
	fromTunnel := ofproto.InPort.Is(uint64(port.Number))
	out.Add(
		// This outranks link probes: nothing from the underlay is believed before its VTEP is.
		Classify.Flow(controller.Top+1, When(fromTunnel), FromFabric.Set(), FromTunnel.Goto()),
		FromTunnel.Otherwise(unknownVTEP.Drop()...),
	)
	if !site.Self.VTEP.IsValid() {
		return
	}
	own := site.Self.VTEP
	source, send := TunnelFrom(own), ofproto.Output{Port: port.Number}
	if own.Is6() {
		out.Add(Tunnel.Flow(addressing, When(Remote.On()), NoPath.Drop()...))
	}
	out.Add(
		Tunnel.Flow(controller.High, When(Flooded.On()), source, NextHop.Set(uint64(port.Number)), Part.Load(0), FanOut.Call()),
		Tunnel.Flow(controller.Low, nil, Do(TunnelOn(own), send)...),

		Tunneled.Flow(controller.Top, When(IsTagged), FabricHeader.Drop()...),
		Tunneled.Flow(controller.Higher, When(redirectMark.Is(1)), redirectMark.Load(0), Suffix.Load(location.RedirectSuffix), Arrive.Goto()),
		Tunneled.Otherwise(Arrive.Goto()),
		// An unmanaged VTEP floods a frame for a MAC that it has not learned. Only the owner's first hop may pass it on.
		Forward.Flow(controller.Higher, When(fromTunnel, Remote.On()), StaleLocation.Drop()...),

		Back.Flow(controller.High, When(fromTunnel), SourceVTEP(own).All().CopyTo(DestinationVTEP(own).All()), source, AnyPort, send),
	)
	questions(site, out)
}

// questions answers an unmanaged VTEP, which sends each request to all its
// peers. Only the target's first hop replies. A request for an address that is
// not in the directory goes to the members, like any broadcast.
func questions(site *engine.Site, out *controller.Output) {
	ask := func(target ofproto.Field) []ofproto.Action {
		return Do(LoadAddress(target), Locate.Call(), TargetMAC.CopyTo(Subject), Find.Call(), Asked.Goto())
	}
	out.Add(
		Tunneled.Flow(controller.Normal, When(IsMulticast, IsARP, ofproto.ARPOp.Is(ARPRequest)), ask(ofproto.ARPTPA)...),
		Tunneled.Flow(controller.Normal, And(IsND(NeighborSolicitation), IsMulticast), ask(ofproto.NDTarget)...),
		Asked.Flow(controller.Normal, When(Known.On(), Local.On()), Reply.Call()),
		Asked.Flow(controller.Low, When(Known.On()), answeredElsewhere.Drop()...),
		Asked.Otherwise(Arrive.Goto()),
	)
	if !site.Bridge.Supports(NDResponder) {
		out.Add(Asked.Flow(controller.High, When(IsIPv6, Known.On(), Local.On()), TargetMAC.CopyTo(ofproto.EthDst.All()), Arrive.Goto()))
	}
}

// members joins a network to its VNI, and to the VTEPs that may use it.
func (l *learner) members(site *engine.Site, network *location.Network, out *controller.Output) {
	if network.Mode != location.VXLAN {
		return
	}
	if !site.Self.VTEP.IsValid() {
		out.Add(Wrap.Flow(controller.Normal, When(In(network)), NoPath.Drop()...))
		return
	}
	vni := uint64(network.VNI)
	out.Add(Wrap.Flow(controller.Normal, When(In(network)), ofproto.TunID.Set(vni), Tunnel.Goto()))

	peers := slices.DeleteFunc(site.VTEPs(network.Name), func(vtep netip.Addr) bool { return vtep == site.Self.VTEP })
	// A first hop that the network's last VM has left still sends its stragglers on.
	for _, v := range site.TunnelRedirections(network) {
		if left := site.SwitchAt(location.PrefixOf(v.Location)); left != nil && left != site.Self && left.VTEP.Is4() == site.Self.VTEP.Is4() && !slices.Contains(peers, left.VTEP) {
			peers = append(peers, left.VTEP)
		}
	}
	for _, vtep := range peers {
		if vtep.Is6() {
			out.Add(Tunnel.Flow(addressing+1, And(IsToVTEP(vtep), In(network)), TunnelTo(vtep), Remote.Clear(), Tunnel.Call()))
		}
		out.Add(FromTunnel.Flow(controller.Normal, When(ofproto.TunID.Is(vni), SentBy(vtep)), l.admit(site, network, vtep)...))
	}
	l.trust(site, network, out)
	if network.UnderlayGroup.IsValid() || len(network.TrustedVTEPs) > 0 {
		// A server that has joined a group gets its own packets for it too.
		out.Add(FromTunnel.Flow(controller.Normal, When(ofproto.TunID.Is(vni), SentBy(site.Self.VTEP)), OwnBroadcast.Drop()...))
	}
}

// fanOut sends a flooded frame to each other VTEP of its audience, or if that is a whole network to its underlay group.
func fanOut(site *engine.Site, to *engine.Audience, out *controller.Output) {
	if to.Network.Mode != location.VXLAN || !site.Self.VTEP.IsValid() {
		return
	}
	vteps := []netip.Addr{to.Network.UnderlayGroup}
	if !to.Whole() || !vteps[0].IsValid() {
		vteps = to.VTEPs()
	}
	var copies [][]ofproto.Action
	for _, vtep := range vteps {
		if vtep != site.Self.VTEP {
			copies = append(copies, []ofproto.Action{TunnelTo(vtep), ofproto.OutputField{Src: OutPort}})
		}
	}
	Chain(FanOut, to.Match, copies, out)
}

// redirect sends frames after a VM that has left the switch, once.
func redirect(_ *engine.Site, vm *engine.Entry, out *controller.Output) {
	if vm.Net.Mode != location.VXLAN || !vm.Remote || len(vm.Left) == 0 || vm.Unmanaged() {
		return
	}
	for _, mac := range append([]ofproto.MAC{vm.MAC}, vm.HeldMACs...) {
		straggler := When(In(vm.Net), FromFabric.On(), Suffix.Is(0), ofproto.EthDst.IsMAC(mac))
		out.Add(Forward.Flow(controller.Top, straggler, redirectMark.Load(1), AnyPort, Wrap.Goto()))
	}
}
