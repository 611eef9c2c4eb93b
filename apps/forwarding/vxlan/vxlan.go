// Package vxlan carries a network's frames over an IP underlay, in RFC 7348
// tunnels between first hops. A VTEP that Locus does not manage can be a member.
//
// It may import the packages of apps/internal and what they import, and no other app.
package vxlan

import (
	"net/netip"
	"slices"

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
func App() engine.App {
	return engine.App{Name: "vxlan", ID: 11, Setup: func(r *engine.Registry) {
		r.Declare(&declared)
		r.WantPorts(wantedPort)
		r.Reserve(func(_ *location.Directory, _, port string) bool { return port == location.TunnelPort })
		r.Switch(defaults)
		r.Port(tunnel)
		r.Network(members)
		r.Copies(fanOut)
		r.VM(redirect)
		r.Observe(announceMoves)
		r.Unmanaged(sendToUnmanaged)
		r.Warn(warnings)
		r.Trace(engine.Tracer{Carries: underlay})
	}}
}

// VXLAN has no field to spare, so a redirected frame is marked by the group bit
// of its own source, which no true source has. It goes only to Locus's switches.
var redirectMark = ofproto.EthSrc.Range(40, 1)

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
	source, send := ofproto.TunSrc.SetIP(site.Self.VTEP), ofproto.Output{Port: port.Number}
	out.Add(
		Tunnel.Flow(controller.High, When(Flooded.On()), source, NextHop.Set(uint64(port.Number)), Part.Load(0), FanOut.Call()),
		Tunnel.Flow(controller.Low, nil, source, WhereVTEP.CopyTo(ofproto.TunDst.All()), send),

		Tunneled.Flow(controller.Top, When(IsTagged), FabricHeader.Drop()...),
		Tunneled.Flow(controller.Higher, When(redirectMark.Is(1)), redirectMark.Load(0), Suffix.Load(location.RedirectSuffix), Arrive.Goto()),
		Tunneled.Otherwise(Arrive.Goto()),
		// An unmanaged VTEP floods a frame for a MAC that it has not learned. Only the owner's first hop may pass it on.
		Forward.Flow(controller.Higher, When(fromTunnel, Remote.On()), StaleLocation.Drop()...),

		Back.Flow(controller.High, When(fromTunnel), ofproto.TunSrc.All().CopyTo(ofproto.TunDst.All()), source, AnyPort, send),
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
func members(site *engine.Site, network *location.Network, out *controller.Output) {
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
		if left := site.SwitchAt(location.PrefixOf(v.Location)); left != nil && left != site.Self && !slices.Contains(peers, left.VTEP) {
			peers = append(peers, left.VTEP)
		}
	}
	for _, vtep := range peers {
		out.Add(FromTunnel.Flow(controller.Normal, When(ofproto.TunID.Is(vni), ofproto.TunSrc.IsIP(vtep)), Enter(network), Tunneled.Goto()))
	}
}

// fanOut sends a flooded frame to each other VTEP of its audience.
func fanOut(site *engine.Site, to *engine.Audience, out *controller.Output) {
	if to.Network.Mode != location.VXLAN || !site.Self.VTEP.IsValid() {
		return
	}
	var copies [][]ofproto.Action
	for _, vtep := range to.VTEPs() {
		if vtep != site.Self.VTEP {
			copies = append(copies, []ofproto.Action{ofproto.TunDst.SetIP(vtep), ofproto.OutputField{Src: OutPort}})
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
