package e2e

import "github.com/locus-sdn/locus/testbed/internal/lab"

// tunnelEvents give each first hop a VTEP, and take its tunnels away.
func tunnelEvents(s *storm) stormPart {
	underlay, err := s.NewUnderlay(0)
	check(s.t, err)
	_, err = s.ctl.Tunnel(underlay, modelHops...)
	check(s.t, err)
	return stormPart{kinds: []eventKind{
		{"remove-tunnel-port", 3, func() string {
			hop := oneOf(s.Rand, modelHops)
			return s.removePort(&outage{isolates: hop}, s.Switch(hop), lab.TunnelPort,
				"type=vxlan", "options:remote_ip=flow", "options:local_ip=flow", "options:key=flow")
		}},
	}}
}
