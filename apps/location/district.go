package location

import (
	"cmp"
	"maps"
	"slices"
)

// Boundary is the role of a switch that stands for a district: a group of racks with one location outside it.
const Boundary Role = "boundary"

// districts indexes the switches that name a district.
type districts struct {
	// named has an empty record for each. A release that would ignore districts refuses a store with this kind.
	named *collection[struct{}]
	// members are in order of id. The first of the boundaries gives the district its location.
	members, boundaries map[string][]*Switch
}

func newDistricts(d *Directory) *districts {
	return &districts{newCollection(d, "districts", func(*struct{}, bool) {}), map[string][]*Switch{}, map[string][]*Switch{}}
}

func (ds *districts) index(s *Switch, add bool) {
	if s.District == "" {
		return
	}
	list := func(in map[string][]*Switch, order func(a, b *Switch) int) {
		switches := in[s.District]
		edit(&switches, add, s, order)
		put(in, s.District, switches, len(switches) > 0)
	}
	list(ds.members, func(a, b *Switch) int { return cmp.Compare(a.ID, b.ID) })
	if s.Role == Boundary {
		list(ds.boundaries, byLead)
	}
}

// byLead puts a pinned prefix first, and then the lower. Both are exported, so a copy of the fabric has the same locations.
func byLead(a, b *Switch) int {
	switch {
	case a.Pinned && !b.Pinned:
		return -1
	case b.Pinned && !a.Pinned:
		return 1
	}
	return cmp.Or(cmp.Compare(a.Prefix, b.Prefix), cmp.Compare(a.ID, b.ID))
}

// Districts returns the names that switches give as their district, in order. Some may have no boundary yet.
func (d *Directory) Districts() []string { return slices.Sorted(maps.Keys(d.districts.members)) }

// InDistrict returns the switches that name a district, in order of id. The slice is valid until the next write.
func (d *Directory) InDistrict(district string) []*Switch { return d.districts.members[district] }

// Boundaries returns a district's boundaries. The first has its location. The slice is valid until the next write.
func (d *Directory) Boundaries(district string) []*Switch { return d.districts.boundaries[district] }

// DistrictLocation returns the location of a district, which both of its boundaries serve. It is 0 if there is no boundary.
func (d *Directory) DistrictLocation(district string) Prefix {
	if boundaries := d.Boundaries(district); len(boundaries) > 0 {
		return boundaries[0].Prefix
	}
	return 0
}

// DistrictOf returns the district that a switch is in, or "". A hypervisor is in
// that of its ToRs. A district with no boundary holds nothing. s may be nil.
func (d *Directory) DistrictOf(s *Switch) string {
	if len(d.districts.boundaries) == 0 || s == nil {
		return ""
	}
	if s.ActsAs() == Hypervisor {
		if len(s.ToRs) == 0 {
			return ""
		}
		s = d.Switch(s.ToRs[0])
	}
	if s == nil || len(d.Boundaries(s.District)) == 0 {
		return ""
	}
	return s.District
}

// Faces reports whether a switch carries the traffic within a district, or with "" that outside them all. A boundary does both.
func (d *Directory) Faces(s *Switch, district string) bool {
	return d.DistrictOf(s) == district || district == "" && s.Role == Boundary
}

// MayNeighbor reports whether a link between two switches would keep to one district, or leave it by its boundary.
func (d *Directory) MayNeighbor(a, b *Switch) bool {
	return d.DistrictOf(a) == d.DistrictOf(b) || d.Faces(a, "") && d.Faces(b, "")
}

// LocationFrom returns the location by which one switch knows a ToR: the ToR's own, or from outside its district that district's.
func (d *Directory) LocationFrom(from, tor *Switch) Prefix {
	if district := d.DistrictOf(tor); district != "" && district != d.DistrictOf(from) {
		return d.DistrictLocation(district)
	}
	return tor.Prefix
}

// VMLocationFrom returns the location by which a switch knows a VM.
func (d *Directory) VMLocationFrom(from *Switch, vm *VM) Prefix {
	if vm.DistrictLocation != 0 && vm.DistrictLocation != d.DistrictLocation(d.DistrictOf(from)) {
		return vm.DistrictLocation
	}
	return PrefixOf(vm.Location)
}

// OuterLocation returns the VM's Location as it is outside its district, if it is in one.
// In a mat network that is the delegate which all VMs know it by, so a move within the district changes no neighbor cache.
func (vm *VM) OuterLocation() MAC {
	if vm.DistrictLocation == 0 {
		return vm.Location
	}
	return vm.DistrictLocation.Delegate(suffixOf(vm.Location))
}

// OuterReserved is OuterLocation for the delegate that is reserved at the VM's destination.
func (vm *VM) OuterReserved() MAC {
	return cmp.Or(vm.ReservedIn, PrefixOf(vm.Reserved)).Delegate(suffixOf(vm.Reserved))
}

// checkDistrict refuses what the switch's own settings rule out.
func (s *Switch) checkDistrict() error {
	switch {
	case s.District != "" && s.Role == Border:
		return Refuse(Invalid, "district", "a border is no part of the fabric, so it is in no district")
	case s.District != "" && s.Uplink != nil:
		return Refuse(Invalid, "district", "a switch with an uplink is in no district: frames would leave by it, and not by the boundary")
	case s.Role != Boundary:
	case s.District == "":
		return Refuse(Invalid, "district", "a boundary must name the district that it stands for")
	case s.Forwarding == Routed:
		return Refuse(Invalid, "forwarding", "only a first hop can be routed, and this is a boundary")
	case s.VTEP.IsValid():
		return Refuse(Invalid, "vtep", "only a first hop has a VTEP, and this is a boundary")
	case s.Capacity != 0:
		return Refuse(Invalid, "capacity", "a boundary holds every VM of its district, so it takes no capacity")
	}
	return checkOptionalName("district", s.District)
}

// placeBoundary gives a boundary its prefix. One that joins a district gets a higher one than its peer, so the district keeps its location.
func (tx *Tx) placeBoundary(s, old *Switch) {
	if s.Role != Boundary || s.Prefix != 0 {
		return
	}
	if old.Role == Boundary && old.District == s.District && old.Prefix != 0 {
		s.Prefix = old.Prefix
		return
	}
	s.Prefix = max(firstPrefix+Prefix(s.ID), tx.unpinnedLocation(s.District))
	for other := tx.SwitchAt(s.Prefix); other != nil && other.Name != s.Name; other = tx.SwitchAt(s.Prefix) {
		s.Prefix++
	}
}

func (d *Directory) unpinnedLocation(district string) Prefix {
	if boundaries := d.Boundaries(district); len(boundaries) > 0 && !boundaries[0].Pinned {
		return boundaries[0].Prefix
	}
	return 0
}

// replaceSwitch sets a switch's record, or deletes it if next is nil, and brings the VMs that depend on it up to date.
func (tx *Tx) replaceSwitch(name string, next *Switch) error {
	old := tx.Switch(name)
	before := map[string]Prefix{}
	for _, s := range (Change[Switch]{old, next}).Versions() {
		if s.District != "" {
			before[s.District] = tx.DistrictLocation(s.District)
		}
	}
	leaves := old != nil && old.Role == Boundary && old.Prefix == tx.unpinnedLocation(old.District) &&
		(next == nil || next.Role != Boundary || next.District != old.District)
	tx.switches.set(name, next)
	if leaves && tx.SwitchAt(old.Prefix) == nil && len(tx.Boundaries(old.District)) > 0 {
		// The peer inherits the location, so that nothing else changes.
		heir := *tx.Boundaries(old.District)[0]
		heir.Prefix = old.Prefix
		tx.switches.set(heir.Name, &heir)
	}
	for _, district := range slices.Sorted(maps.Keys(before)) {
		members := slices.Clone(tx.InDistrict(district))
		if len(members) == 0 {
			tx.districts.named.set(district, nil)
			continue
		}
		tx.districts.named.set(district, &struct{}{})
		if tx.DistrictLocation(district) == before[district] {
			continue
		}
		for _, s := range members {
			if err := tx.relocateAround(s.Name); err != nil {
				return err
			}
		}
	}
	return tx.relocateAround(name)
}

// keepsSuffix reports whether a VM may go on with the suffix that it had, if none of its IPs is taken there.
// It may within its rack or its district. One that needs a suffix to itself must be alone on it wherever it is new.
func (tx *Tx) keepsSuffix(vm, old *VM) bool {
	if old.Network != vm.Network || old.OwnsSuffix() != vm.OwnsSuffix() {
		return false
	}
	alone := func(now, before Prefix) bool {
		return now == before || !slices.ContainsFunc(peek(tx.delegates, now).byIP, func(l ipLease) bool {
			return l.suffix == suffixOf(old.Location) && l.blocks(vm, tx.Network(vm.Network))
		})
	}
	return !vm.OwnsSuffix() || alone(PrefixOf(vm.Location), PrefixOf(old.Location)) && alone(vm.DistrictLocation, old.DistrictLocation)
}

// near reports whether the VM has a delegate in the rack or the district of another version of it. vm may be nil.
func (vm *VM) near(other *VM) bool {
	return vm != nil && vm.Translated &&
		(PrefixOf(vm.Location) == PrefixOf(other.Location) || vm.DistrictLocation != 0 && vm.DistrictLocation == other.DistrictLocation)
}

// indexLeases enters a VM's delegate at its ToR, and under the same suffix at its district's location.
func (d *Directory) indexLeases(vm *VM, add bool) {
	l := vm.lease()
	d.indexDelegate(l, add)
	if vm.DistrictLocation != 0 {
		l.delegate = vm.OuterLocation()
		d.indexDelegate(l, add)
	}
}
