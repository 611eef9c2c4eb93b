package engine

import (
	"slices"

	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

// Site is the State as one switch sees it.
type Site struct {
	State
	// Self is the switch's record, and Bridge its ports.
	Self   *location.Switch
	Bridge *controller.Switch
	// PortRate is Config.PortRate.
	PortRate uint32
	// KeepsTable says that the switch may lack remote VMs of its networks.
	KeepsTable bool
}

// Site returns the view from a switch, or nil if it has never connected.
func (s State) Site(name string) *Site {
	self, bridge := s.Switch(name), s.Topology.Switch(name)
	if self == nil || bridge == nil {
		return nil
	}
	keeps := s.engine.apps.cache.Limits(s.Directory, self)
	return &Site{State: s, Self: self, Bridge: bridge, PortRate: uint32(s.engine.config.PortRate), KeepsTable: keeps}
}

// Is reports whether the switch acts in a role.
func (s *Site) Is(role location.Role) bool { return s.Self.ActsAs() == role }

// HasVMs reports whether VMs can be on or behind the switch.
func (s *Site) HasVMs() bool { return s.Is(location.ToR) || s.Is(location.Hypervisor) }

// Serves reports whether a network's frames enter or leave the fabric at the switch.
func (s *Site) Serves(network *location.Network) bool {
	hosts := func(name string) bool { return s.Hosts(name, network.Name) }
	return hosts(s.Self.Name) || pipeline.CrossesLinks(network) && slices.ContainsFunc(s.Hypervisors(s.Self.Name), hosts) ||
		len(s.RedirectionsIn(s.Self.LocationIn(network), network)) > 0
}

// Entry is a VM and what it is to one switch. At most one of Local, Below and Remote is set.
type Entry struct {
	*location.VM
	Net *location.Network
	// Local says that the VM is on the switch. Port is then its port, if that exists.
	Local bool
	Port  *controller.Port
	// Below is the VM's hypervisor, if that is behind this ToR.
	Below *location.Switch
	// Remote says that the switch sends the VM's frames to its location.
	Remote bool
	// Resolves says that the switch answers for the VM's addresses to its own VMs.
	Resolves bool
	// Left is the vacancies that the VM left at this ToR.
	Left []*location.Vacancy
}

func (s *Site) entry(vm *location.VM, e *Entry) {
	*e = Entry{VM: vm, Net: s.Network(vm.Network), Local: vm.Switch == s.Self.Name}
	if e.Local {
		e.Port = s.PortOf(&vm.Attachment)
	} else if s.Is(location.ToR) && pipeline.CrossesLinks(e.Net) {
		if firstHop := s.Switch(vm.Switch); firstHop != nil && slices.Contains(firstHop.ToRs, s.Self.Name) {
			e.Below = firstHop
		}
	}
	e.Resolves = s.Hosts(s.Self.Name, vm.Network) && s.Up(vm)
	e.Left = s.RedirectionsOf(s.Self.LocationIn(e.Net), vm)
	s.consultTable(e)
	e.Remote = !e.Local && e.Below == nil && !vm.Location.IsZero() && (e.Resolves || len(e.Left) > 0)
}

// objects yields all that may have flows on the switch.
func (s *Site) objects(yield func(controller.Object)) {
	yield(SwitchObject)
	yield(LinksObject)
	for port := range s.Bridge.Ports() {
		yield(controller.PortKind.Object(port.Number))
	}
	if s.Is(location.Boundary) {
		s.districtObjects(yield)
		return
	}
	seats := func(seats []location.Seat) {
		for _, seat := range seats {
			yield(VMKind.Object(seat.VM.ID))
		}
	}
	for name := range s.NetworksOn(s.Self.Name) {
		yield(NetworkKind.Object(s.Network(name).ID))
		if s.HoldsAll(name) {
			seats(s.Seats(name))
		} else {
			for _, vm := range s.engine.apps.cache.Pinned(s.Directory, name) {
				yield(VMKind.Object(vm.ID))
			}
		}
	}
	if s.KeepsTable {
		seats(s.SeatsOn(s.Self.Name))
		for id := range s.engine.apps.cache.Entries(s.Self.Name) {
			yield(VMKind.Object(id))
		}
	}
	for _, hypervisor := range s.Hypervisors(s.Self.Name) {
		for name := range s.NetworksOn(hypervisor) {
			yield(NetworkKind.Object(s.Network(name).ID))
		}
		seats(s.SeatsOn(hypervisor))
	}
	for _, v := range slices.Concat(s.Redirections(s.Self.Prefix), s.Redirections(s.Self.TunnelPrefix())) {
		yield(NetworkKind.Object(v.Network))
		if vm := s.VM(v.VM); vm != nil {
			yield(VMKind.Object(vm.ID))
		}
	}
}

// Sites calls visit for each connected first hop of a network.
func (s State) Sites(network string, visit func(*Site)) {
	for name := range s.FirstHops(network) {
		if site := s.Site(name); site != nil && site.Bridge.Connected() {
			visit(site)
		}
	}
}
