package distribution

import (
	"cmp"
	"maps"
	"reflect"
	"slices"

	"github.com/locus-sdn/locus/apps/distribution/policy"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

// membership is a network on a first hop.
type membership struct{ firstHop, network string }

func (m membership) compare(other membership) int {
	return cmp.Or(cmp.Compare(m.firstHop, other.firstHop), cmp.Compare(m.network, other.network))
}

func (a *app) directoryChanged(u *engine.Update, changes location.Changes) {
	a.update = u
	a.countPushes(changes.VMs)
	if !a.tables.AnyOpen() && len(changes.Switches) == 0 && !a.gainsTable(changes.VMs) {
		return
	}
	// Removals come first, since a new VM may have the id of one that has just gone.
	for _, change := range changes.VMs {
		if old, vm := change.Old, change.New; old != nil && (vm == nil || vm.ID != old.ID || vm.Network != old.Network || !u.Up(vm)) {
			a.tables.Remove(policy.VM(old.ID))
		}
	}
	if len(changes.Switches)+len(changes.Networks) > 0 {
		// The vacancies may no longer redirect as they did.
		for id := range a.moved {
			a.tables.Expire(policy.VM(id))
		}
	}
	for _, change := range changes.VMs {
		a.approved.follow(u, change)
		if change.New != nil && needsEntry(u.State, change.New) {
			a.vmChanged(change.Old, change.New)
		}
	}
	// What a full table ends up with depends on the order.
	joined := memberships(u.State, changes.VMs)
	for _, at := range slices.SortedFunc(maps.Keys(joined), membership.compare) {
		id, open := a.table(at.firstHop)
		switch network := u.Network(at.network); {
		case !open || network == nil:
		case joined[at]:
			a.tables.Join(id, policy.Network(network.ID))
		default:
			a.tables.Leave(id, policy.Network(network.ID))
		}
		a.fit(at.firstHop)
	}
	for _, change := range changes.Switches {
		a.switchChanged(change)
	}
}

// gainsTable reports whether any of the VMs is on a switch that keeps a table.
func (a *app) gainsTable(changes []location.Change[location.VM]) bool {
	return slices.ContainsFunc(changes, func(change location.Change[location.VM]) bool {
		return change.New != nil && slices.ContainsFunc(change.New.Seats(), func(seat location.Seat) bool {
			sw := a.update.Switch(seat.At().Switch)
			return sw != nil && a.keeps(sw)
		})
	})
}

// memberships returns those that the changes began, as true, and those that they ended.
func memberships(s engine.State, changes []location.Change[location.VM]) map[membership]bool {
	gained := map[membership]int{}
	for _, change := range changes {
		for _, vm := range change.Versions() {
			gain := -1
			if vm == change.New {
				gain = 1
			}
			for _, seat := range vm.Seats() {
				gained[membership{seat.At().Switch, vm.Network}] += gain
			}
		}
	}
	changed := map[membership]bool{}
	for at, gain := range gained {
		if now := len(s.SeatsIn(at.firstHop, at.network)); at.firstHop != "" && (now > 0) != (now-gain > 0) {
			changed[at] = now > 0
		}
	}
	return changed
}

// vmChanged follows a VM that is up. old is nil for a new one.
func (a *app) vmChanged(old, vm *location.VM) {
	switch id := policy.VM(vm.ID); {
	case old == nil || !a.update.Up(old) || !differsInPlaceOnly(old, vm):
		a.tables.Update(id)
	case old.Switch == vm.Switch && old.Location == vm.Location && old.DistrictLocation == vm.DistrictLocation:
	case a.leaveStale(old, vm):
	default:
		a.tables.Update(id)
	}
}

// differsInPlaceOnly reports whether two versions of a VM give equal entries, apart from where it is.
func differsInPlaceOnly(old, vm *location.VM) bool {
	moved, extra := *old, *old.Extra
	moved.Attachment, moved.Location, moved.Bound, moved.Extra = vm.Attachment, vm.Location, vm.Bound, &extra
	extra.Destination, extra.Picks, extra.DistrictLocation = vm.Destination, vm.Picks, vm.DistrictLocation
	return reflect.DeepEqual(&moved, vm)
}

func (a *app) switchChanged(change location.Change[location.Switch]) {
	u, name := a.update, change.Versions()[0].Name
	a.fit(name)
	if change.New == nil {
		a.firstHop(name).recovered = false
	} else if change.Old != nil && !slices.Equal(change.Old.ToRs, change.New.ToRs) && a.tables.AnyOpen() {
		// Its VMs are now remote to other switches.
		a.refresh(u.SeatsOn(name))
	}
}

// needsTable reports whether a switch should have a table now.
func (a *app) needsTable(hop *firstHop) bool {
	sw := a.update.Switch(hop.name)
	return sw != nil && hop.recovered && a.keeps(sw) && len(a.update.SeatsOn(hop.name)) > 0
}

// fit gives a switch the table that it should have, or none.
func (a *app) fit(name string) {
	hop, sw := a.firstHop(name), a.update.Switch(name)
	switch {
	case !a.needsTable(hop):
		a.tables.Close(hop.id)
	case a.tables.IsOpen(hop.id):
		a.tables.Resize(hop.id, sw.Capacity)
	default:
		a.tables.Open(hop.id, sw.Capacity)
	}
}

func (a *app) topologyChanged(u *engine.Update, events controller.Events) {
	a.update = u
	ends := map[controller.LinkEnd]bool{}
	for _, end := range events.Ports {
		ends[end] = true
	}
	for _, link := range events.Links {
		ends[link.A], ends[link.B] = true, true
	}
	var seats []location.Seat
	for end := range ends {
		seats = append(seats, u.SeatsAt(end.Switch, end.Port)...)
	}
	seats = slices.DeleteFunc(seats, func(seat location.Seat) bool { return seat.Arriving })
	a.countNews(seats, nil)
	if a.tables.AnyOpen() {
		a.refresh(seats)
	}
}

// refresh tells the tables of VMs whose records are the same, but whose surroundings are not.
func (a *app) refresh(seats []location.Seat) {
	for _, seat := range slices.SortedFunc(slices.Values(seats), func(x, y location.Seat) int { return cmp.Compare(x.VM.ID, y.VM.ID) }) {
		if id := policy.VM(seat.VM.ID); needsEntry(a.update.State, seat.VM) {
			a.tables.Update(id)
		} else {
			a.tables.Remove(id)
		}
	}
}
