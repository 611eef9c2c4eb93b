package engine

import (
	"slices"

	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/ofproto"
)

// SendToUnmanaged has the switch send a frame to each unmanaged VTEP of a
// network. They learn the frame's source MAC to be at this switch.
func (s *Site) SendToUnmanaged(network *location.Network, frame []byte) {
	port := s.Bridge.PortNamed(location.TunnelPort)
	if network.Mode != location.VXLAN || port == nil || !s.Self.VTEP.IsValid() {
		return
	}
	for vteps := range slices.Chunk(s.UnmanagedVTEPs(network.Name), OutletsPerMessage) {
		actions := []ofproto.Action{ofproto.TunID.Set(uint64(network.VNI)), ofproto.TunSrc.SetIP(s.Self.VTEP)}
		for _, vtep := range vteps {
			actions = append(actions, ofproto.TunDst.SetIP(vtep), ofproto.Output{Port: port.Number})
		}
		// A frame that cannot be sent is lost, as on any wire.
		_ = s.Bridge.Send(ofproto.PortController, frame, actions...)
	}
}

// touchMembers touches the network of a vacancy at a VTEP, because that VTEP counts as a member.
func (u *Update) touchMembers(v *location.Vacancy) {
	if network := u.NetworkByID(v.Network); network != nil && network.Mode == location.VXLAN {
		u.touchNetworkObject(network)
	}
}
