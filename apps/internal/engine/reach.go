package engine

import (
	"fmt"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

// Entrance returns the ToR by which a first hop's frames enter the fabric, or "" if no link that is up leads to one.
// Of a hypervisor's two it is the one on the larger island.
func (s State) Entrance(firstHop string) (tor string) {
	sw := s.Switch(firstHop)
	if sw == nil || sw.ActsAs() != location.Hypervisor {
		return firstHop
	}
	for _, port := range s.Topology.Switch(firstHop).Linked() {
		if far := port.Far.Switch; port.Up && slices.Contains(sw.ToRs, far) && (tor == "" || s.Island(far) < s.Island(tor)) {
			tor = far
		}
	}
	return tor
}

// Unreached returns a first hop of a network that has a VM up on a larger island than the
// given first hop's, or "". So of two that cannot reach each other, the one with less around it is at fault.
func (s State) Unreached(firstHop string, network *location.Network) string {
	own := s.Island(s.Entrance(firstHop))
	if own == 1 || !pipeline.CrossesLinks(network) {
		return ""
	}
	for other := range s.FirstHops(network.Name) {
		island := s.Island(s.Entrance(other))
		if other != firstHop && (own == 0 || island != 0 && island < own) && s.HasUp(other, network.Name) {
			return other
		}
	}
	return ""
}

// HasUp reports whether a VM of a network is up on a switch that has connected.
func (s State) HasUp(firstHop, network string) bool {
	return s.Topology.Switch(firstHop) != nil &&
		slices.ContainsFunc(s.SeatsIn(firstHop, network), func(seat location.Seat) bool { return !seat.Arriving && s.Up(seat.VM) })
}

// WhyUnreachable says why a VM is not up, or is cut off from others of its network. It is "" if neither is so.
func (s State) WhyUnreachable(vm *location.VM) string {
	switch {
	case !s.Up(vm):
		return s.WhyNotUp(vm)
	case s.Topology.Switch(vm.Switch) == nil:
		return ""
	}
	other := s.Unreached(vm.Switch, s.Network(vm.Network))
	switch tor := s.Entrance(vm.Switch); {
	case other == "":
		return ""
	case tor == "":
		return fmt.Sprintf("switch %q has no working link to a ToR", vm.Switch)
	default:
		return fmt.Sprintf("switch %q has no path to switch %q, where the network has VMs too", tor, other)
	}
}

// WasLink reports whether a port had a link and has none now. A name that OpenFlow cuts to the same counts too.
func (s State) WasLink(name, port string) bool {
	cut := func(name string) string { return name[:min(len(name), location.MaxPortBytes)] }
	for former := range s.Topology.Switch(name).FormerLinks() {
		if former == port || former == cut(port) || cut(former) == port {
			return true
		}
	}
	return false
}

// releasePorts ends the memory of a link at each port that a VM has been registered on.
func (u *Update) releasePorts(changes []location.Change[location.VM]) {
	for _, change := range changes {
		if vm := change.New; vm != nil && !vm.Learned && !vm.Bound {
			u.Change.ForgetLink(controller.LinkEnd{Switch: vm.Switch, Port: vm.Port})
		}
	}
}
