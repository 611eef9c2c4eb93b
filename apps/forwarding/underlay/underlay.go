// Package underlay lets the doctor prove that the first hops of a vxlan network
// reach each other. An underlay has no links to watch, so probes cross it when the doctor asks.
//
// It may import the packages of apps/internal and what they import, and no other app.
package underlay

import (
	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// A probe has a VNI that no network can have, so no VM can send or get one.
const (
	probeVNI  = 0
	probeType = 0x88b6
)

// App returns the app.
func App() engine.App {
	return engine.App{Name: "underlay", Setup: func(r *engine.Registry) {
		p := new(prober)
		probed := r.Punt("underlay-probe", "it is the doctor's probe of the underlay", p.arrived)
		r.Switch(func(site *engine.Site, out *controller.Output) {
			if site.Self.VTEP.IsValid() {
				out.Add(FromTunnel.Flow(controller.Normal, When(ofproto.TunID.Is(probeVNI), ofproto.EthType.Is(probeType),
					ofproto.EthSrc.IsMAC(location.ServerMAC)), probed.Punt()...))
			}
		})
		r.Check(p.examine)
		r.Check(p.examineGroups)
	}}
}
