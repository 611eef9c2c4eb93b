package vxlan

import (
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/frame"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
)

const (
	ethernetBytes = frame.HeaderBytes
	hopLimit      = 64
)

// oversized does with a packet that the underlay cannot carry what a router
// would: it tells the sender the MTU, or splits an IPv4 packet that allows it.
func oversized(e *engine.Engine, punt *engine.Punt) bool {
	if punt.Why != pipeline.Oversized {
		return false
	}
	if punt.Network == nil {
		return true
	}
	e.Read(func(s engine.State) {
		site, limit := s.Site(punt.At.Switch), s.TunnelLimit(punt.Network)
		if site == nil || limit == 0 {
			return
		}
		parts := frame.Fragments(punt.Frame, limit)
		for _, part := range parts {
			again := *punt
			again.Frame = part
			s.Replay(&again)
		}
		// A switch has no IP address, so its errors come from the packet's destination.
		report := frame.Report{Fault: frame.TooBig, MTU: limit, MAC: site.Self.MAC(), TTL: hopLimit}
		_, report.IP = frame.Addresses(punt.Frame)
		if data := report.About(punt.Frame); parts == nil && data != nil {
			site.Send(data, punt.Outlet)
		}
	})
	return true
}
