package engine

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/ofproto"
)

// SendToUnmanaged has the switch send a frame to each unmanaged VTEP of a
// network. They learn the frame's source MAC to be at this switch.
func (s *Site) SendToUnmanaged(network *location.Network, frame []byte) {
	s.SendToUnmanagedFrom(s.Self.VTEP, network, frame)
}

// SendToUnmanagedFrom is SendToUnmanaged from another of the switch's VTEPs.
func (s *Site) SendToUnmanagedFrom(source netip.Addr, network *location.Network, frame []byte) {
	port := s.Bridge.PortNamed(location.TunnelPort)
	if network.Mode != location.VXLAN || port == nil || !s.Self.VTEP.IsValid() {
		return
	}
	for vteps := range slices.Chunk(s.UnmanagedVTEPs(network.Name), OutletsPerMessage) {
		actions := []ofproto.Action{ofproto.TunID.Set(uint64(network.VNI)), ofproto.TunSrc.SetIP(source)}
		for _, vtep := range vteps {
			actions = append(actions, ofproto.TunDst.SetIP(vtep), ofproto.Output{Port: port.Number})
		}
		s.PacketOut(s.Self.Name, ofproto.PortController, frame, actions...)
	}
}

// TunnelLimit returns the size above which a network's packets are known not to fit its underlay, or 0.
func (s State) TunnelLimit(network *location.Network) int { return s.narrowest(network, 0) }

// narrowest returns the least MTU that a network's first hops leave to VMs. One with an unknown underlay counts as assumed.
func (s State) narrowest(network *location.Network, assumed int) (least int) {
	for name := range s.FirstHops(network.Name) {
		if sw := s.Switch(name); sw != nil && sw.VTEP.IsValid() {
			if mtu := cmp.Or(sw.UnderlayMTU, assumed) - location.TunnelBytes; mtu > 0 && (least == 0 || mtu < least) {
				least = mtu
			}
		}
	}
	return least
}

// touchMembers touches the network of a vacancy at a VTEP, because that VTEP counts as a member.
func (u *Update) touchMembers(v *location.Vacancy) {
	if network := u.NetworkByID(v.Network); network != nil && network.Mode == location.VXLAN {
		u.touchNetworkObject(network)
	}
}
