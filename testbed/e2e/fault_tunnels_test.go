package e2e

import (
	"net/http"
	"slices"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// tunnelEvents give each first hop a VTEP, and take its tunnels away.
func tunnelEvents(s *storm) stormPart {
	underlay, err := s.NewUnderlay(0)
	check(s.t, err)
	vteps, err := s.ctl.Tunnel(underlay, modelHops...)
	check(s.t, err)
	for _, hop := range modelHops {
		s.write(http.MethodPatch, "/v1/switches/"+hop, lab.Object{"underlay_mtu": lab.FabricMTU})
	}
	// The doctor needs a VTEP in order to tell which of two others is at fault.
	onVTEP := func(do func(hop string, cable lab.Interface) string) func() string {
		return func() string {
			const mostFaults = 3
			hop := oneOf(s.Rand, modelHops)
			faults := slices.DeleteFunc(slices.Clone(s.outages), func(o *outage) bool { return o.isolates == "" && o.squeezes == "" })
			if len(faults) == mostFaults {
				return ""
			}
			return do(hop, vteps[hop].Wire)
		}
	}
	return stormPart{kinds: []eventKind{
		{"remove-tunnel-port", 3, onVTEP(func(hop string, _ lab.Interface) string {
			return s.removePort(&outage{isolates: hop}, s.Switch(hop), lab.TunnelPort,
				"type=vxlan", "options:remote_ip=flow", "options:local_ip=flow", "options:key=flow")
		})},
		{"cut-underlay", 3, onVTEP(func(hop string, cable lab.Interface) string {
			return s.inflict(&outage{what: "the underlay of " + hop + " is cut", isolates: hop, mend: func() error { return cable.NS.SetUp(cable.Name, true) }},
				func() error { return cable.NS.SetUp(cable.Name, false) })
		})},
		{"narrow-underlay", 2, onVTEP(func(hop string, cable lab.Interface) string {
			return s.inflict(&outage{what: "the underlay of " + hop + " is narrow", squeezes: hop, blames: []string{"switch " + hop},
				mend: func() error { return setMTU(cable, lab.FabricMTU) }}, func() error { return setMTU(cable, lab.HostMTU) })
		})},
	}}
}
