package engine

import (
	"net/netip"

	"github.com/locus-sdn/locus/apps/internal/frame"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/ofproto"
)

// AnswerOf returns the MAC that a network's mode gives for one of a VM's IPs.
func AnswerOf(vm *location.VM, ip netip.Addr) ofproto.MAC {
	if vm.Translated {
		return vm.OuterLocation()
	}
	return vm.MACFor(ip)
}

// AnswerFor returns the MAC that the switch's flows give its VMs for one of a VM's IPs.
func (s *Site) AnswerFor(vm *location.VM, ip netip.Addr) ofproto.MAC {
	if !vm.Forwards() && (vm.Routed || s.Self.Forwarding == location.Routed) {
		return s.Self.MAC()
	}
	return AnswerOf(vm, ip)
}

// Answer replies to a punted request for one of a VM's IPs. A bridge that has the VM behind it must not see its MAC come from the switch.
func (s *Site) Answer(punt *Punt, owner *location.VM) {
	reply := punt.Answer(s.AnswerFor(owner, punt.TargetIP), owner.Router)
	if owner.SamePlace(punt.At) {
		reply.Source = s.Self.MAC()
	}
	s.Send(reply.Bytes(), punt.Outlet)
}

// Announce sends a gratuitous ARP or NA for one of a VM's IPs to the members
// that reach that VM by it, and that to accepts if it is not nil. The VM's own
// port gets none: it would look like a second owner.
func (s State) Announce(owner *location.VM, ip netip.Addr, to func(*location.VM) bool) {
	s.Sites(owner.Network, func(site *Site) { site.Tell(owner, ip, to) })
	if site := s.Site(owner.Switch); site != nil && to == nil && !owner.Shares(ip) {
		site.SendToUnmanaged(s.Network(owner.Network), frame.Announcement(owner.MACFor(ip), ip, owner.Router).Bytes())
	}
}

// Tell is Announce for the members on one switch.
func (s *Site) Tell(owner *location.VM, ip netip.Addr, to func(*location.VM) bool) {
	shared := owner.Shares(ip)
	outlets := s.Outlets(owner.Network, func(vm *location.VM) bool {
		return !vm.SamePlace(owner.Attachment) && (!shared || s.Resolve(vm, ip) == owner) && (to == nil || to(vm))
	})
	if len(outlets) > 0 {
		s.Send(frame.Announcement(s.AnswerFor(owner, ip), ip, owner.Router).Bytes(), outlets...)
	}
}
