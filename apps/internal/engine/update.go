package engine

import (
	"fmt"
	"maps"
	"slices"

	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

// Update is the write access to the directory and the topology.
type Update struct {
	State
	Change *controller.Change
	wrote  bool
	after  []func(State)
	// observing says that a write's changes are being shown to the apps, and queue is what must wait for that.
	observing bool
	queue     []func()
}

func (e *Engine) begin(ch *controller.Change) *Update {
	return &Update{State: e.state(ch.Topology), Change: ch}
}

// Queue calls do once every app has seen the write that is being shown to them,
// and at once if there is none. So all apps see all writes in order, each with the directory as it left it.
func (u *Update) Queue(do func()) {
	if u.observing {
		u.queue = append(u.queue, do)
	} else {
		do()
	}
}

// Write runs one transaction, and touches the flows that depend on what it changed.
// Within an observer it is queued, and a failure is only logged. Use Queue there to get the error.
func (u *Update) Write(write func(*location.Tx) error) error {
	if u.observing {
		u.Queue(func() {
			if err := u.Write(write); err != nil {
				u.Log().WithError(err).Error("a write that follows from another failed")
			}
		})
		return nil
	}
	changes, err := u.engine.directory.Update(func(tx *location.Tx) error {
		if err := write(tx); err != nil {
			return err
		}
		return u.settle(tx)
	})
	if err != nil {
		return err
	}
	u.wrote = u.wrote || len(changes.Switches)+len(changes.Networks)+len(changes.VMs)+len(changes.Gateways)+len(changes.Records) > 0
	u.engine.ledger.changed(changes.VMs)
	u.noteMigrations(changes.VMs)
	u.releasePorts(changes.VMs)
	u.observe(changes)
	for len(u.queue) > 0 {
		next := u.queue[0]
		u.queue = u.queue[1:]
		u.engine.Guarded(next)()
	}
	return nil
}

func (u *Update) observe(changes location.Changes) {
	u.observing = true
	defer func() { u.observing = false }()
	u.directoryChanged(changes)
	for _, observe := range u.engine.apps.observe {
		u.engine.guard(observe.app, "following a write", func() { observe.call(u, changes) })
	}
}

// settle checks a transaction against the topology, and adds what follows from both.
func (u *Update) settle(tx *location.Tx) error {
	changes := tx.Changes()
	u.noteDepartures(tx, changes)
	shared := map[string]bool{}
	for _, change := range changes.VMs {
		if err := u.checkPorts(change); err != nil {
			return err
		}
		for _, vm := range change.Versions() {
			if len(vm.Shared) > 0 || u.HasShared(vm.Network) {
				shared[vm.Network] = true
			}
		}
	}
	for _, change := range changes.Switches {
		if change.New == nil {
			continue
		}
		affected := []string{change.New.Name}
		for _, port := range u.Topology.Switch(change.New.Name).Linked() {
			affected = append(affected, port.Far.Switch)
		}
		if err := u.setUplinks(tx, affected); err != nil {
			return err
		}
	}
	for network := range shared {
		tx.Repick(network, u.Up)
	}
	for _, settle := range u.engine.apps.settle {
		err := fmt.Errorf("app %s failed to check the write; see the log", settle.app.Name)
		if u.engine.guard(settle.app, "checking a write", func() { err = settle.call(u.State, tx) }); err != nil {
			return err
		}
	}
	return nil
}

func (u *Update) checkPorts(change location.Change[location.VM]) error {
	if change.New == nil {
		return nil
	}
	for _, seat := range change.New.Seats() {
		at := seat.At()
		if change.Old != nil && at.SamePlace(change.Old.Attachment) {
			continue
		}
		if err := u.checkPortName(at); err != nil {
			return err
		}
		if port := u.Topology.Switch(at.Switch).PortNamed(at.Port); port.Linked() {
			return location.Refuse(location.Conflict, "port", "VM %q cannot be on port %q of switch %q, which is the link to switch %q",
				change.New.Name, at.Port, at.Switch, port.Far.Switch)
		}
	}
	return nil
}

// setUplinks tells the directory which ToRs those of the switches that are hypervisors are linked to.
func (u *Update) setUplinks(tx *location.Tx, switches []string) error {
	for _, name := range switches {
		if u.Role(name) != location.Hypervisor {
			continue
		}
		var tors []string
		for _, port := range u.Topology.Switch(name).Linked() {
			if port.Up {
				tors = append(tors, port.Far.Switch)
			}
		}
		if err := tx.SetUplinks(name, tors); err != nil {
			return err
		}
	}
	return nil
}

// follow stores what the topology implies for some switches and networks.
func (u *Update) follow(switches, networks []string) {
	err := u.Write(func(tx *location.Tx) error {
		for _, network := range networks {
			if u.HasShared(network) {
				tx.Repick(network, u.Up)
			}
		}
		return u.setUplinks(tx, switches)
	})
	if err != nil {
		u.engine.retryUplinks = true
		u.engine.Log.WithError(err).Error("the directory could not follow the topology")
	}
}

func (u *Update) topologyChanged(events controller.Events) {
	ports, switches, networks := slices.Clone(events.Ports), map[string]bool{}, map[string]bool{}
	var fabricChanged bool
	for _, link := range events.Links {
		ports = append(ports, link.A, link.B)
		switches[link.A.Switch], switches[link.B.Switch] = true, true
		fabricChanged = fabricChanged || u.Role(link.A.Switch) != location.Hypervisor && u.Role(link.B.Switch) != location.Hypervisor
	}
	if fabricChanged {
		u.touchLinksEverywhere()
	}
	for name := range switches {
		u.touchAround(name, LinksObject)
	}

	for _, end := range ports {
		u.TouchPort(end.Switch, end.Port)
		for _, seat := range u.SeatsAt(end.Switch, end.Port) {
			u.TouchVM(seat.VM)
			u.touch(end.Switch, NetworkKind.Object(u.Network(seat.VM.Network).ID))
			if len(seat.VM.Shared) > 0 {
				networks[seat.VM.Network] = true
			}
		}
	}
	for name := range networks {
		u.TouchNetwork(u.Network(name))
	}
	if len(switches)+len(networks) > 0 {
		u.follow(slices.Sorted(maps.Keys(switches)), slices.Sorted(maps.Keys(networks)))
	}
}
