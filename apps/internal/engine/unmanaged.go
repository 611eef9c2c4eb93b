package engine

import (
	"net/netip"

	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
)

// Unmanaged sends a frame to the members of a network that are on no switch of Locus's. The source is the switch's address toward them.
type Unmanaged func(site *Site, source netip.Addr, network *location.Network, frame []byte)

// Unmanaged adds a way to such members.
func (r *Registry) Unmanaged(send Unmanaged) { add(r, &r.all.unmanaged, send) }

// SendToUnmanaged has the switch send a frame to each unmanaged member of a
// network. They learn the frame's source MAC to be at this switch.
func (s *Site) SendToUnmanaged(network *location.Network, frame []byte) {
	s.SendToUnmanagedFrom(s.Self.VTEP, network, frame)
}

// SendToUnmanagedFrom is SendToUnmanaged from another of the switch's addresses.
func (s *Site) SendToUnmanagedFrom(source netip.Addr, network *location.Network, frame []byte) {
	for _, send := range s.engine.apps.unmanaged {
		s.engine.guard(send.app, "sending a frame", func() { send.call(s, source, network, frame) })
	}
}

// touchMembers touches the network of a vacancy at a first hop, because that still counts as a member.
func (u *Update) touchMembers(v *location.Vacancy) {
	if network := u.NetworkByID(v.Network); network != nil && !pipeline.CrossesLinks(network) {
		u.touchNetworkObject(network)
	}
}
