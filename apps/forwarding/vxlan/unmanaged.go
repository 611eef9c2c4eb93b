package vxlan

import (
	"net/netip"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/ofproto"
)

// sendToUnmanaged has a switch send a frame to each unmanaged VTEP of a network.
func sendToUnmanaged(s *engine.Site, source netip.Addr, network *location.Network, frame []byte) {
	sendTo(s, source, network, frame, s.UnmanagedVTEPs(network.Name)...)
}

func sendTo(s *engine.Site, source netip.Addr, network *location.Network, frame []byte, to ...netip.Addr) {
	port := s.Bridge.PortNamed(location.TunnelPort)
	if network.Mode != location.VXLAN || port == nil || !s.Self.VTEP.IsValid() {
		return
	}
	for vteps := range slices.Chunk(to, engine.OutletsPerMessage) {
		actions := []ofproto.Action{ofproto.TunID.Set(uint64(network.VNI)), pipeline.TunnelFrom(source)}
		for _, vtep := range vteps {
			actions = append(actions, pipeline.TunnelTo(vtep), ofproto.Output{Port: port.Number})
		}
		s.PacketOut(s.Self.Name, ofproto.PortController, frame, actions...)
	}
}
