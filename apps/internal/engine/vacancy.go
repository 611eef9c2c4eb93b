package engine

import (
	"cmp"
	"slices"
	"time"

	"github.com/locus-sdn/locus/apps/location"
)

// cacheLag allows for a datapath's cache, which follows a moment after its switch has confirmed a change.
const cacheLag = time.Second

// noteDepartures records the first hops that a transaction takes out of a
// network, if they may hold its delegates. They go on sending to those until they hear of it.
func (u *Update) noteDepartures(tx *location.Tx, changes location.Changes) {
	deleted := deletedNetworks(changes)
	for _, change := range changes.VMs {
		vm := change.Old
		if vm == nil {
			continue
		}
		for _, seat := range vm.Seats() {
			if name := seat.At().Switch; u.Topology.Switch(name) != nil && !u.Hosts(name, vm.Network) && (vm.Translated || !u.current(name)) {
				tx.Depart(name, cmp.Or(u.Network(vm.Network), deleted[vm.Network]))
			}
		}
	}
}

func deletedNetworks(changes location.Changes) map[string]*location.Network {
	deleted := map[string]*location.Network{}
	for _, change := range changes.Networks {
		if change.New == nil {
			deleted[change.Old.Name] = change.Old
		}
	}
	return deleted
}

// endVacancies releases those that are spent. It must come first in its update:
// a switch counts as current until the update that touches it has ended.
func (u *Update) endVacancies() {
	err := u.Write(func(tx *location.Tx) error {
		for _, v := range u.spentVacancies() {
			since, known := u.engine.spentAt[v]
			if v.Redirects() || known && time.Since(since) >= cacheLag {
				tx.Release(v)
			} else if !known {
				u.engine.spentAt[v] = time.Now()
			}
		}
		return nil
	})
	if err != nil {
		u.engine.Log.WithError(err).Error("locations that VMs have left could not be freed")
	}
}

// spentVacancies returns the vacancies that no switch can still send to, or deliver from.
func (s State) spentVacancies() []*location.Vacancy {
	due := slices.Collect(s.VacanciesDue(time.Now()))
	networks := map[uint32]bool{}
	for _, v := range due {
		current, known := networks[v.Network]
		if !known {
			current = s.networkCurrent(s.NetworkByID(v.Network))
		}
		networks[v.Network] = current && s.current(v.FirstHop)
	}
	return slices.DeleteFunc(due, func(v *location.Vacancy) bool {
		return !networks[v.Network] || s.reliedOn(v) || !s.boundariesCurrent(v.Location) || !v.Redirects() && !s.locationCurrent(v.Location)
	})
}

// current reports whether a switch holds nothing out of date.
func (s State) current(name string) bool {
	bridge := s.Topology.Switch(name)
	return bridge == nil || bridge.Health().Synced
}

// locationCurrent reports whether the ToRs that serve a location are current.
func (s State) locationCurrent(at location.MAC) bool {
	tor := s.SwitchAt(location.PrefixOf(at))
	return tor == nil || s.current(tor.Name) && s.current(tor.Peer)
}

func (s State) networkCurrent(network *location.Network) bool {
	if network == nil {
		return true
	}
	for name := range s.FirstHops(network.Name) {
		if !s.current(name) {
			return false
		}
	}
	return true
}
