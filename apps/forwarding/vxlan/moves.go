package vxlan

import (
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/frame"
	"github.com/locus-sdn/locus/apps/location"
)

// announceMoves shows unmanaged VTEPs where VMs have gone. They learn only from frames, and a VM may stay silent.
func announceMoves(u *engine.Update, changes location.Changes) {
	var moved []string
	for _, change := range changes.VMs {
		if old, vm := change.Old, change.New; old != nil && vm != nil && old.Location != vm.Location && u.VTEPOf(vm).IsValid() {
			moved = append(moved, vm.Name)
		}
	}
	for _, change := range changes.Switches {
		if change.Old != nil && change.New != nil && change.Old.VTEP != change.New.VTEP {
			for _, seat := range u.SeatsOn(change.New.Name) {
				moved = append(moved, seat.VM.Name)
			}
		}
	}
	if len(moved) == 0 {
		return
	}
	u.After(func(s engine.State) {
		for _, name := range moved {
			vm := s.VM(name)
			if vm == nil {
				continue
			}
			if site := s.Site(vm.Switch); site != nil {
				for _, mac := range append([]location.MAC{vm.MAC}, vm.HeldMACs...) {
					site.SendToUnmanaged(s.Network(vm.Network), frame.Presence(mac))
				}
			}
		}
	})
}
