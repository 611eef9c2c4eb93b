// Package migration carries a prepared move through. Until the directory has
// switched the VM over, the switches copy its frames to the destination, so
// the switch-over races with no traffic. docs/migration.md has the steps.
//
// It may import the packages of apps/internal and what they import, and no other app.
package migration

import (
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/frame"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

// declared holds the tables, registers and reasons that only this app uses.
var declared pipeline.Declarations

var arrived = declared.Punt(20, "arrival", "it is a copy of a frame from a migration's destination, while the old port is down")

// App returns the app.
func App() engine.App {
	return engine.App{Name: "migration", ID: 9, Setup: func(r *engine.Registry) {
		r.Declare(&declared)
		r.VM(bothEnds)
		r.Observe(written)
		r.Topology(portsChanged)
		// An announcement comes for any of these reasons. The apps that act on where its sender is come after this one.
		r.OnPunt(heard, arrived, pipeline.Announcement, pipeline.UnknownAddress, pipeline.UnknownDestination, pipeline.ForgedIP)
	}}
}

// heard finishes a move when the VM speaks at its destination. An announcement then goes on to the other apps.
func heard(e *engine.Engine, punt *engine.Punt) bool {
	sign := punt.Why == arrived
	if !arriving(punt.Sender, punt.At) || !sign && punt.Kind != frame.RARP && !punt.Announces() {
		return sign
	}
	_, _ = e.Update(func(u *engine.Update) error {
		if vm := u.VM(punt.Sender.Name); arriving(vm, punt.At) && (!sign || !u.Up(vm)) {
			finish(u, vm)
		}
		return nil
	})
	return sign
}

func arriving(vm *location.VM, at location.Attachment) bool {
	return vm != nil && vm.Destination != nil && vm.Destination.SamePlace(at)
}

func written(u *engine.Update, changes location.Changes) {
	for _, change := range changes.VMs {
		if change.New != nil && change.New.Destination != nil {
			u.Queue(func() { finishIfLeft(u, change.New.Name) })
		}
	}
	// Copies are addressed to the destination's location, which is not in the VM's record.
	for _, change := range changes.Switches {
		for _, hypervisor := range u.Hypervisors(change.Versions()[0].Name) {
			for _, seat := range u.SeatsOn(hypervisor) {
				if seat.Arriving {
					u.TouchVM(seat.VM)
				}
			}
		}
	}
}

func portsChanged(u *engine.Update, events controller.Events) {
	var moving []string
	for _, port := range events.Ports {
		for _, seat := range u.SeatsAt(port.Switch, port.Port) {
			if seat.VM.Destination != nil {
				moving = append(moving, seat.VM.Name)
			}
		}
	}
	for _, name := range moving {
		finishIfLeft(u, name)
	}
}

// finishIfLeft finishes the move of a VM whose only port is the new one. A port
// that is merely down proves nothing: the guest may be rebooting.
func finishIfLeft(u *engine.Update, name string) {
	if vm := u.VM(name); vm != nil && u.VMState(vm) == engine.Pending && arrivalPort(u.State, vm) != nil {
		finish(u, vm)
	}
}

// arrivalPort returns the port that a VM is moving to, if that is up.
func arrivalPort(s engine.State, vm *location.VM) *controller.Port {
	if vm.Destination == nil {
		return nil
	}
	if port := s.PortOf(vm.Destination); port != nil && !port.Down {
		return port
	}
	return nil
}

// finish leaves the move prepared if the write fails, and the VM's next sign tries again.
func finish(u *engine.Update, vm *location.VM) {
	log := u.Log().WithField("vm", vm.Name).WithField("switch", vm.Destination.Switch).WithField("port", vm.Destination.Port)
	if err := u.Write(func(tx *location.Tx) error { return tx.FinishMove(vm.Name) }); err != nil {
		log.WithError(err).Error("the VM could not be switched over")
		return
	}
	log.Info("VM switched over")
}
