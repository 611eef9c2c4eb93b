// Package macinmac wraps frames at their first hop and unwraps them at the
// destination's ToR, with an NSH, an MPLS or an IEEE 802.1ah header. The two
// ends are at different levels, so a ToR knows no remote VM. A ToR unwraps each
// header for each network, so a network can change its header under traffic.
//
// It may import the packages of apps/internal and what they import, and no other app.
package macinmac

import (
	"encoding/binary"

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
	return engine.App{Name: "macinmac", ID: 3, Setup: func(r *engine.Registry) {
		r.Declare(&declared)
		r.Switch(headers)
		r.Network(choice)
		r.BoundaryNetwork(choice)
		r.Check((&segments{unsent: map[controller.End]counter{}}).check)
	}}
}

// A table holds each use of a chain of groups, so that a network's flows need none of their own.
var (
	wrapNSH    = declared.Table(103, "wrap-nsh", "puts on an NSH header, whose service path is the network's id")
	wrapMPLS   = declared.Table(104, "wrap-mpls", "puts on an MPLS header")
	unwrapMPLS = declared.Table(131, "unwrap-mpls", "takes off an MPLS header")
)

var (
	// label waits for the header that it goes into.
	label = declared.Alias("label", Address.Field.Range(0, ofproto.MPLSLabel.Bits()), HoldsNumber, Wrap, wrapMPLS)
	// path is the part of the Network that an NSH header holds.
	path = Network.Field.Range(0, ofproto.NSHSPI.Bits())
)

// pbbHeader returns an 802.1ah header with its addresses left zero. Open vSwitch has no action that pushes one.
func pbbHeader(isid uint32) []byte {
	const outerMACs = 12
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint16(make([]byte, outerMACs), TypePBB), isid)
}

func headers(site *engine.Site, out *controller.Output) {
	if !site.HasVMs() && !site.Is(location.Boundary) {
		return
	}
	// A hypervisor has no location, so it leaves that part of the source zero for its ToR to fill in.
	source := ofproto.EthSrc.Range(location.SuffixBits, MACBits-location.SuffixBits).Load(uint64(site.Self.Prefix))
	out.Add(
		// The kernel refuses to set a field of NSH once Ethernet is around it.
		wrapNSH.Otherwise(InGroups(out, AddNSH, path.CopyTo(ofproto.NSHSPI.All()), AddEthernet, WrapFinish.Call())...),
		wrapMPLS.Otherwise(InGroups(out, ofproto.EncapMPLS{}, label.CopyTo(ofproto.MPLSLabel.All()), WrapFinish.Call())...),
		WrapStrip.Flow(controller.Normal, When(IsScrap), InGroups(out, Do(Strip, WrapFinish.Call())...)...),
		WrapFinish.Otherwise(Where.CopyTo(ofproto.EthDst.All()), source, Lane.CopyTo(SourceSuffix), Uplink.Goto()),
	)
	if !site.Is(location.ToR) && !site.Is(location.Boundary) {
		return
	}
	if site.Is(location.ToR) {
		for _, wrapped := range []ofproto.Cond{IsNSH, IsMPLS, IsPBB} {
			out.Add(FromHypervisor.Flow(controller.Normal, When(wrapped), source, Route.Goto()))
		}
	}
	arrive := func(enter, remove []ofproto.Action) []ofproto.Action {
		return InGroups(out, Do(Do(enter, remove...), Arrive.Call())...)
	}
	out.Add(
		Egress.Flow(controller.Low, When(IsNSH), arrive([]ofproto.Action{ofproto.NSHSPI.All().CopyTo(path)}, RemoveNSH)...),
		unwrapMPLS.Otherwise(arrive(nil, RemoveMPLS)...),
		// This leaves the I-TAG where a VLAN tag and an ethertype would be.
		Egress.Flow(controller.Normal, When(IsPBB),
			InGroups(out, ofproto.Decap{}, ofproto.EncapMPLS{}, ofproto.PopMPLS{EthType: TypeVLAN}, Unwrap.Call())...),
		Unwrap.Flow(controller.Normal, When(IsTagged), arrive(Do(EnterByISID(), ofproto.PopVLAN{}), Strip)...),
		Unwrap.Otherwise(StaleLocation.Drop()...),
	)
}

func choice(site *engine.Site, network *location.Network, out *controller.Output) {
	if network.Mode == location.VXLAN {
		return
	}
	ownLabel := uint64(DetourLabel + network.ID)
	wrap := []ofproto.Action{Spread.Call()}
	switch network.Header {
	case location.NSH:
		wrap = append(wrap, wrapNSH.Goto())
	case location.MPLS:
		wrap = append(wrap, label.Load(ownLabel), wrapMPLS.Goto())
	case location.PBB:
		wrap = InGroups(out, Do(Do(wrap, Prepend(pbbHeader(ISID(network)))...), WrapStrip.Call())...)
	}
	out.Add(Wrap.Flow(controller.Normal, When(In(network)), wrap...))
	if site.Is(location.ToR) || site.Is(location.Boundary) {
		out.Add(Egress.Flow(controller.Normal, When(IsMPLS, ofproto.MPLSLabel.Is(ownLabel)), Enter(network), unwrapMPLS.Goto()))
	}
}
