package engine

import (
	"slices"

	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

// District returns the district that the switch is in, or "".
func (s *Site) District() string { return s.DistrictOf(s.Self) }

// RackAt returns the ToR of the switch's district that has an address, or nil.
func (s *Site) RackAt(address location.MAC) *location.Switch {
	if tor := s.SwitchAt(location.PrefixOf(address)); tor != nil && tor.Role == location.ToR && s.DistrictOf(tor) == s.District() {
		return tor
	}
	return nil
}

// enters reports whether a network's frames may enter a boundary's district.
func (s *Site) enters(network *location.Network) bool {
	if !pipeline.CrossesLinks(network) {
		return false
	}
	for name := range s.FirstHops(network.Name) {
		if s.DistrictOf(s.Switch(name)) == s.District() {
			return true
		}
	}
	return slices.ContainsFunc(s.VacanciesIn(network), func(v *location.Vacancy) bool { return s.RackAt(v.Location) != nil })
}

// districtObjects yields all that a boundary may have flows for.
func (s *Site) districtObjects(yield func(controller.Object)) {
	for _, tor := range s.InDistrict(s.District()) {
		if tor.Role != location.ToR {
			continue
		}
		for _, firstHop := range append([]string{tor.Name}, s.Hypervisors(tor.Name)...) {
			for name := range s.NetworksOn(firstHop) {
				yield(NetworkKind.Object(s.Network(name).ID))
			}
			for _, seat := range s.SeatsOn(firstHop) {
				yield(VMKind.Object(seat.VM.ID))
			}
		}
		for _, v := range s.Redirections(tor.Prefix) {
			yield(NetworkKind.Object(v.Network))
			if vm := s.VM(v.VM); vm != nil {
				yield(VMKind.Object(vm.ID))
			}
		}
	}
}

// touchBoundaries touches an object on the boundaries of a switch's district. sw may be nil.
func (u *Update) touchBoundaries(sw *location.Switch, object controller.Object) {
	for _, boundary := range u.Boundaries(u.DistrictOf(sw)) {
		u.touch(boundary.Name, object)
	}
}

// districtChanged follows a switch that enters or leaves a district, or has another place in it.
func (u *Update) districtChanged(change location.Change[location.Switch]) {
	touchBoundaries := func(district string) {
		for _, boundary := range u.Boundaries(district) {
			u.Change.TouchAll(boundary.Name)
		}
	}
	old, next := change.Old, change.New
	if old != nil {
		// The VMs that this write took off a hypervisor were touched where it is now.
		for _, tor := range old.ToRs {
			if district := u.DistrictOf(u.Switch(tor)); district != u.DistrictOf(next) {
				touchBoundaries(district)
			}
		}
	}
	if old != nil && next != nil && old.District == next.District && old.Role == next.Role && old.Prefix == next.Prefix && old.Pinned == next.Pinned {
		return
	}
	for _, sw := range change.Versions() {
		switch {
		case sw.Role == location.Boundary:
			// The district may have begun, ended or got another location.
			for bridge := range u.Topology.Switches() {
				u.Change.TouchAll(bridge.Name)
			}
			for _, member := range u.InDistrict(sw.District) {
				u.Change.Reconsider(member.Name)
			}
		case sw.Role == location.ToR && sw.District != "":
			touchBoundaries(sw.District)
			for _, hypervisor := range u.Hypervisors(sw.Name) {
				u.Change.TouchAll(hypervisor)
			}
		}
	}
}

// boundariesCurrent reports whether the boundaries above a location are current. Until then they may still send to it.
func (s State) boundariesCurrent(at location.MAC) bool {
	return !slices.ContainsFunc(s.Boundaries(s.DistrictOf(s.SwitchAt(location.PrefixOf(at)))), func(b *location.Switch) bool { return !s.current(b.Name) })
}
