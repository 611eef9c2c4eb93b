package multicast

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

func (a *app) addNetwork(s engine.State, declared *location.Network) {
	n := &network{id: declared.ID, routers: map[uint32]bool{}, groups: map[netip.Addr]*group{}}
	for _, seat := range s.Seats(declared.Name) {
		if isRouter(seat.VM) {
			n.routers[seat.VM.ID] = true
		}
	}
	a.networks[n.id] = n
	a.querier.enroll(n.id, true)
}

func (a *app) dropNetwork(u *engine.Update, n *network) {
	// Its VMs may have gone in the same write, so its switches are no longer known.
	for k := range a.keysOf(n.id) {
		a.objects.Touch(u, k)
	}
	members := map[uint32]bool{}
	for _, g := range n.groups {
		for id := range g.members {
			members[id] = true
		}
	}
	for _, id := range slices.Sorted(maps.Keys(members)) {
		a.forget(u, a.members[id])
	}
	delete(a.networks, n.id)
	a.querier.enroll(n.id, false)
}

// written follows a write to the directory.
func (a *app) written(u *engine.Update, changes location.Changes) {
	var ask []place
	for _, change := range changes.Networks {
		if snoops(change.Old) && (!snoops(change.New) || change.New.ID != change.Old.ID) {
			a.dropNetwork(u, a.networks[change.Old.ID])
		}
		if snoops(change.New) && a.networks[change.New.ID] == nil {
			a.addNetwork(u.State, change.New)
			a.objects.TouchIn(u, change.New, rulesKey)
			for name := range u.FirstHops(change.New.Name) {
				ask = append(ask, place{network: change.New.ID, firstHop: name})
			}
		}
	}
	if len(a.networks) == 0 {
		return
	}
	// A VM's id may have passed to another within the write, so all that is old goes first.
	for _, change := range changes.VMs {
		if change.Old != nil {
			a.followOld(u, change.Old, change.New)
		}
	}
	for _, change := range changes.VMs {
		if vm := change.New; vm != nil && isRouter(vm) && a.of(u.State, vm) != nil {
			a.of(u.State, vm).routers[vm.ID] = true
		}
		if change.Old != nil && change.New != nil && isSame(change.Old, change.New) && change.Old.SamePlace(change.New.Attachment) && isRouter(change.Old) == isRouter(change.New) &&
			destinationOf(change.Old) == destinationOf(change.New) {
			continue
		}
		for _, vm := range change.Versions() {
			if n := a.of(u.State, vm); n != nil {
				a.touchFor(u, n, vm)
				// At the old place another host may have been silent, because this one reported for both.
				ask = append(ask, place{n.id, vm.Switch, vm.Port})
			}
		}
	}
	a.askSoon(u, ask)
}

func destinationOf(vm *location.VM) string {
	if vm.Destination == nil {
		return ""
	}
	return vm.Destination.Switch
}

// isSame reports whether two records are of one host, whose memberships therefore stay.
func isSame(old, vm *location.VM) bool {
	return vm != nil && old.ID == vm.ID && old.Network == vm.Network && old.MAC == vm.MAC && !vm.Unmanaged()
}

// of returns a VM's network, if that snoops.
func (a *app) of(s engine.State, vm *location.VM) *network {
	if declared := s.Network(vm.Network); declared != nil {
		return a.networks[declared.ID]
	}
	return nil
}

func (a *app) followOld(u *engine.Update, old, vm *location.VM) {
	if n := a.of(u.State, old); n != nil {
		delete(n.routers, old.ID)
	}
	if isSame(old, vm) {
		return
	}
	delete(a.refusals, old.Name)
	if m := a.members[old.ID]; m != nil {
		a.forget(u, m)
	}
}

// touchFor rebuilds the audiences that a VM is in. A router is in all.
func (a *app) touchFor(u *engine.Update, n *network, vm *location.VM) {
	declared := u.NetworkByID(n.id)
	if isRouter(vm) {
		u.TouchNetworkFlows(declared)
	} else if m := a.members[vm.ID]; m != nil {
		for address := range m.filters {
			a.objects.TouchIn(u, declared, key{n.id, address}.String())
		}
	}
}

// topologyChanged asks where reports may have been missed.
func (a *app) topologyChanged(u *engine.Update, events controller.Events) {
	if len(a.networks) == 0 {
		return
	}
	var ask []place
	now := time.Now()
	for _, name := range events.Switches {
		if !u.Topology.Switch(name).Connected() {
			continue
		}
		for _, seat := range u.SeatsOn(name) {
			if n := a.of(u.State, seat.VM); n != nil {
				ask = append(ask, place{network: n.id, firstHop: name})
			}
			if m := a.members[seat.VM.ID]; m != nil {
				for _, f := range m.filters {
					f.renew(now)
				}
				a.schedule(m, now)
			}
		}
	}
	for _, end := range events.Ports {
		for _, seat := range u.SeatsAt(end.Switch, end.Port) {
			if n := a.of(u.State, seat.VM); n != nil && u.Up(seat.VM) && !slices.Contains(events.Switches, end.Switch) {
				ask = append(ask, place{n.id, end.Switch, end.Port})
			}
		}
	}
	a.askSoon(u, ask)
}
