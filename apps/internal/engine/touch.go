package engine

import (
	"errors"
	"reflect"
	"sync"

	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

// This file says which flows depend on which records. It may touch too much,
// which costs time. It must never touch too little.

// touch touches an object on a switch, and with a network what follows it: see Objects.OfNetwork.
func (u *Update) touch(name string, object controller.Object) {
	u.Change.Touch(name, object)
	if object.Kind() == NetworkKind {
		for _, set := range u.engine.apps.sets {
			set.followNetwork(u, name, object.ID())
		}
	}
}

// touchAround touches an object on a switch and, if that is a hypervisor, on its ToRs. In a district that includes the boundaries.
func (u *Update) touchAround(name string, object controller.Object) {
	u.touch(name, object)
	if sw := u.Switch(name); sw != nil {
		for _, tor := range sw.ToRs {
			u.touch(tor, object)
		}
		u.touchBoundaries(sw, object)
	}
}

func (u *Update) touchLinksEverywhere() {
	u.engine.memos.fabric = new(sync.Map)
	u.touchEverywhere(LinksObject)
}

func (u *Update) touchEverywhere(object controller.Object) {
	for sw := range u.Topology.Switches() {
		u.Change.Touch(sw.Name, object)
	}
}

// TouchPort touches a port by name, if it exists.
func (u *Update) TouchPort(name, portName string) {
	if port := u.Topology.Switch(name).PortNamed(portName); port != nil {
		u.Change.Touch(name, controller.PortKind.Object(port.Number))
	}
}

// TouchVM touches a VM on each switch that may hold it.
func (u *Update) TouchVM(vm *location.VM) {
	object := VMKind.Object(vm.ID)
	u.engine.owned.noteMoved(object)
	for _, seat := range vm.Seats() {
		u.touchAround(seat.At().Switch, object)
	}
	for name := range u.FirstHops(vm.Network) {
		u.Change.Touch(name, object)
	}
	for name := range u.engine.apps.cache.Holders(vm) {
		u.Change.Touch(name, object)
	}
	for _, v := range u.VacanciesOf(vm.Name) {
		u.touchVacancy(v, object)
	}
}

func (u *Update) touchVacancy(v *location.Vacancy, object controller.Object) {
	if tor := u.SwitchAt(location.PrefixOf(v.Location)); tor != nil && v.Redirects() {
		u.touch(tor.Name, object)
		u.touchBoundaries(tor, object)
	}
}

// TouchNetwork touches a network and all its VMs, everywhere.
func (u *Update) TouchNetwork(network *location.Network) {
	u.touchNetworkObject(network)
	for _, seat := range u.Seats(network.Name) {
		u.TouchVM(seat.VM)
	}
}

// TouchNetworkFlows is TouchNetwork without the VMs.
func (u *Update) TouchNetworkFlows(network *location.Network) { u.touchNetworkObject(network) }

func (u *Update) touchNetworkObject(network *location.Network) {
	u.engine.owned.noteMoved(NetworkKind.Object(network.ID))
	u.touchWhereServed(network, NetworkKind.Object(network.ID))
}

func (u *Update) touchWhereServed(network *location.Network, object controller.Object) {
	for name := range u.FirstHops(network.Name) {
		u.touchAround(name, object)
	}
	for _, v := range u.VacanciesIn(network) {
		u.touchVacancy(v, object)
	}
}

func (u *Update) directoryChanged(changes location.Changes) {
	for _, change := range changes.Switches {
		u.switchChanged(change)
	}
	u.followUplinks(changes.Switches)
	for _, change := range changes.Networks {
		u.engine.memos.networks = new(sync.Map)
		u.TouchNetwork(change.Versions()[0])
	}
	u.vmsChanged(changes.VMs, deletedNetworks(changes))
	for _, change := range changes.Vacancies {
		delete(u.engine.spentAt, change.Old)
		for _, v := range change.Versions() {
			u.touchMembers(v)
			u.touchVacancy(v, NetworkKind.Object(v.Network))
			if vm := u.VM(v.VM); vm != nil {
				u.touchVacancy(v, VMKind.Object(vm.ID))
			}
		}
	}
}

func (u *Update) switchChanged(change location.Change[location.Switch]) {
	name := change.Versions()[0].Name
	u.rename(name, change.New)
	u.districtChanged(change)
	for _, sw := range change.Versions() {
		u.Change.TouchAll(name)
		for _, v := range u.Redirections(sw.TunnelPrefix()) {
			u.touchMembers(v)
		}
		for _, other := range append([]string{sw.Peer}, sw.ToRs...) {
			u.Change.TouchAll(other)
		}
	}
	for _, firstHop := range append([]string{name}, u.Hypervisors(name)...) {
		for network := range u.NetworksOn(firstHop) {
			u.touchNetworkObject(u.Network(network))
		}
	}
	for _, seat := range u.SeatsOn(name) {
		u.TouchVM(seat.VM)
	}
	if change.Old != nil && change.New != nil {
		// Another switch's links do not depend on which ToRs this one has.
		before, after := *change.Old, *change.New
		before.ToRs, after.ToRs = nil, nil
		if reflect.DeepEqual(before, after) {
			return
		}
	}
	u.Change.Reconsider(name)
	u.touchLinksEverywhere()
}

// rename makes bridges ask for their names again when a declaration no longer fits them.
func (u *Update) rename(name string, declared *location.Switch) {
	if bridge := u.Topology.Switch(name); bridge != nil && (declared == nil || declared.DPID != 0 && declared.DPID != bridge.DPID) {
		u.Change.Forget(name)
	}
	if declared == nil || declared.DPID == 0 {
		return
	}
	for bridge := range u.Topology.Switches() {
		if bridge.DPID != declared.DPID || bridge.Name == name {
			continue
		}
		u.Change.Forget(bridge.Name)
		if old := u.Switch(bridge.Name); old != nil && !old.Declared {
			u.Queue(func() { u.deleteFormerName(bridge.Name) })
		}
	}
}

// deleteFormerName is refused while the record has VMs. It then stays, so that the operator sees them.
func (u *Update) deleteFormerName(name string) {
	err := u.Write(func(tx *location.Tx) error { return tx.DeleteSwitch(name) })
	if _, refused := errors.AsType[*location.Error](err); err != nil && !refused {
		u.Log().WithError(err).WithField("switch", name).Error("the record of a bridge's former name was not deleted; run: locus switch rm NAME")
	}
}

func (u *Update) vmsChanged(changes []location.Change[location.VM], deleted map[string]*location.Network) {
	type site struct {
		firstHop string
		network  *location.Network
	}
	gained := map[site]int{}
	former := map[*location.Network][]*location.VM{}
	// In a reshaped network the set of locations may differ. In a rebuilt one any flow may.
	reshaped, rebuilt := map[*location.Network]bool{}, map[*location.Network]bool{}

	for _, change := range changes {
		for _, vm := range change.Versions() {
			network := u.Network(vm.Network)
			if network == nil {
				network = deleted[vm.Network]
			}
			if vm == change.Old {
				former[network] = append(former[network], vm)
			}
			u.TouchVM(vm)
			for _, seat := range vm.Seats() {
				u.TouchPort(seat.At().Switch, seat.At().Port)
				if vm == change.New {
					gained[site{seat.At().Switch, network}]++
				} else {
					gained[site{seat.At().Switch, network}]--
				}
			}
			if len(vm.Shared)+len(vm.AllowedMACs) > 0 {
				rebuilt[network] = true
			}
			if network.Broadcast.Server() == vm.Name || vm.Unmanaged() || change.Old != nil && change.New != nil &&
				change.Old.Switch == change.New.Switch && change.Old.Location != change.New.Location {
				reshaped[network] = true
			}
		}
	}
	for at, gain := range gained {
		u.touchAround(at.firstHop, NetworkKind.Object(at.network.ID))
		if now := len(u.SeatsIn(at.firstHop, at.network.Name)); (now > 0) != (now-gain > 0) {
			// The first VM of a network brings its entries in, and the last takes them out.
			reshaped[at.network] = true
			for _, seat := range u.Seats(at.network.Name) {
				u.engine.owned.noteMoved(VMKind.Object(seat.VM.ID))
				u.Change.Touch(at.firstHop, VMKind.Object(seat.VM.ID))
			}
			for _, vm := range former[at.network] {
				u.Change.Touch(at.firstHop, VMKind.Object(vm.ID))
			}
		}
	}
	for network := range reshaped {
		u.touchNetworkObject(network)
	}
	for network := range rebuilt {
		u.TouchNetwork(network)
	}
}
