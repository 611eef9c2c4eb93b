// Package macinmac wraps frames at their first hop and unwraps them at the
// destination's ToR, with an MPLS or an IEEE 802.1ah header. The two ends are
// at different levels, so a ToR knows no remote VM.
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

// App returns the app.
func App() engine.App {
	return engine.App{ID: 3, Name: "macinmac", Switch: addresses, Network: header}
}

// pbbHeader returns an 802.1ah header with its addresses left zero. Open vSwitch has no action that pushes one.
func pbbHeader(isid uint32) []byte {
	const outerMACs = 12
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint16(make([]byte, outerMACs), TypePBB), isid)
}

func addresses(site *engine.Site, out *controller.Output) {
	if !site.HasVMs() {
		return
	}
	// A hypervisor has no location, so it leaves the source zero for its ToR to fill in.
	source := ofproto.EthSrc.SetMAC(site.Self.Prefix.Base())
	out.Add(
		WrapStrip.Flow(controller.Normal, When(IsScrap), Do(Strip, WrapFinish.Goto())...),
		WrapFinish.Otherwise(Where.CopyTo(ofproto.EthDst.All()), source, Uplink.Goto()),
	)
	if site.Is(location.ToR) {
		out.Add(
			FromHypervisor.Flow(controller.Normal, When(IsMPLS), source, Route.Goto()),
			FromHypervisor.Flow(controller.Normal, When(IsPBB), source, Route.Goto()),
			// This leaves the I-TAG where a VLAN tag and an ethertype would be.
			Egress.Flow(controller.Normal, When(IsPBB),
				ofproto.Decap{}, ofproto.EncapMPLS{}, ofproto.PopMPLS{EthType: TypeVLAN}, Unwrap.Goto()),
			Unwrap.Otherwise(StaleLocation.Drop()...),
		)
	}
}

func header(site *engine.Site, network *location.Network, out *controller.Output) {
	if network.Mode == location.VXLAN {
		return
	}
	var wrap, unwrap ofproto.Flow
	if network.Header == location.PBB {
		isid := ISID(network)
		wrap = Wrap.Flow(controller.Normal, When(In(network)), Do(Prepend(pbbHeader(isid)), WrapStrip.Goto())...)
		unwrap = Unwrap.Flow(controller.Normal, When(HasVLAN(uint16(isid>>16)), ofproto.EthType.Is(uint64(uint16(isid)))),
			Do(Do([]ofproto.Action{Enter(network), ofproto.PopVLAN{}}, Strip...), Arrive.Goto())...)
	} else {
		label := DetourLabel + network.ID
		wrap = Wrap.Flow(controller.Normal, When(In(network)), ofproto.EncapMPLS{Label: label}, WrapFinish.Goto())
		unwrap = Egress.Flow(controller.Normal, When(IsMPLS, ofproto.MPLSLabel.Is(uint64(label))),
			Enter(network), ofproto.Decap{}, ofproto.DecapEthernet{}, Arrive.Goto())
	}
	out.Add(wrap)
	if site.Is(location.ToR) {
		out.Add(unwrap)
	}
}
