package vxlan

import (
	"net/netip"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/ofproto"
)

// sendToUnmanaged has a switch send a frame to each unmanaged VTEP of a network.
func sendToUnmanaged(s *engine.Site, source netip.Addr, network *location.Network, frame []byte) {
	port := s.Bridge.PortNamed(location.TunnelPort)
	if network.Mode != location.VXLAN || port == nil || !s.Self.VTEP.IsValid() {
		return
	}
	for vteps := range slices.Chunk(s.UnmanagedVTEPs(network.Name), engine.OutletsPerMessage) {
		actions := []ofproto.Action{ofproto.TunID.Set(uint64(network.VNI)), ofproto.TunSrc.SetIP(source)}
		for _, vtep := range vteps {
			actions = append(actions, ofproto.TunDst.SetIP(vtep), ofproto.Output{Port: port.Number})
		}
		s.PacketOut(s.Self.Name, ofproto.PortController, frame, actions...)
	}
}
