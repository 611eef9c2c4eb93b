package engine

import (
	"slices"

	"github.com/locus-sdn/locus/apps/location"
)

// How many of its former places are remembered for a VM, and for how many VMs at least.
const (
	formerPlaces = 4
	formerVMs    = 1 << 15
)

// FormerPlace is where a VM was before it migrated.
type FormerPlace struct {
	Switch, Port string
	// Bound says that the fabric had found the VM there.
	Bound bool
}

// former has the places that VMs left lately, by name. A full generation replaces the one before it.
type former struct{ recent, older map[string][]FormerPlace }

func (f *former) of(name string) []FormerPlace {
	if places, found := f.recent[name]; found {
		return places
	}
	return f.older[name]
}

// NoteMigration remembers that a VM is leaving its place. It needs the write lock.
func (s State) NoteMigration(vm *location.VM) {
	f, at := &s.engine.former, FormerPlace{vm.Switch, vm.Port, vm.Bound}
	places := slices.DeleteFunc(slices.Clone(f.of(vm.Name)), func(p FormerPlace) bool { return p.Switch == at.Switch && p.Port == at.Port })
	if f.recent == nil || len(f.recent) >= formerVMs {
		f.recent, f.older = map[string][]FormerPlace{}, f.recent
	}
	f.recent[vm.Name] = append(places[max(0, len(places)-formerPlaces+1):], at)
}

// MigratedFrom reports whether a VM has left a port by migration since this process began to lead.
func (s State) MigratedFrom(vm, firstHop, port string) (FormerPlace, bool) {
	for _, place := range s.engine.former.of(vm) {
		if place.Switch == firstHop && place.Port == port {
			return place, true
		}
	}
	return FormerPlace{}, false
}

// noteMigrations remembers the moves that the fabric found or finished.
func (u *Update) noteMigrations(changes []location.Change[location.VM]) {
	for _, change := range changes {
		switch old, vm := change.Old, change.New; {
		case vm == nil:
			delete(u.engine.former.recent, old.Name)
			delete(u.engine.former.older, old.Name)
		case old == nil || old.Port == "" || old.SamePlace(vm.Attachment):
		case old.Bound && (vm.Bound || vm.Port == "") || old.Destination != nil && old.Destination.SamePlace(vm.Attachment):
			u.NoteMigration(old)
		}
	}
}
