package engine

import (
	"slices"

	"github.com/locus-sdn/locus/apps/location"
)

// Delegates returns the delegates that stand for one VM alone: its own, and
// those that it has just left, which its neighbors may still have in their caches.
func (s State) Delegates(vm *location.VM) []location.MAC {
	if !vm.Translated || !vm.OwnsSuffix() {
		return nil
	}
	delegates, network := []location.MAC{vm.OuterLocation()}, s.Network(vm.Network)
	for _, v := range s.VacanciesOf(vm.Name) {
		if v.Translated && v.OwnsSuffix && !v.Inner && v.Redirects() && v.Network == network.ID && !slices.Contains(delegates, v.Location) {
			delegates = append(delegates, v.Location)
		}
	}
	return delegates
}
