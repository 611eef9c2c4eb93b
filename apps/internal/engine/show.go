package engine

import (
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

// ShowVM adds the app's part of a VM's status. Call Update.StatusChanged when that changes.
func (r *Registry) ShowVM(show func(State, *location.VM, *api.VM)) { add(r, &r.all.showVM, show) }

// ShowVM has each app add its part of a VM's status.
func (s State) ShowVM(vm *location.VM, shown *api.VM) {
	for _, show := range s.engine.apps.showVM {
		s.engine.guard(show.app, "showing a VM", func() { show.call(s, vm, shown) })
	}
}
