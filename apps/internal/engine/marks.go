package engine

import (
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/ofproto"
)

// Marks returns the actions that an app adds to the entry for one of a VM's MACs. They follow those that say where the VM is.
type Marks func(site *Site, vm *Entry, mac ofproto.MAC) []ofproto.Action

// Marks lets an app say something of a VM on every switch that holds it, with no flow of its own.
func (r *Registry) Marks(marks Marks) { add(r, &r.all.marks, marks) }

// Marked returns an entry's action, followed by those of the apps.
func (s *Site) Marked(vm *Entry, mac ofproto.MAC, action ofproto.Action) []ofproto.Action {
	actions := []ofproto.Action{action}
	for _, marks := range s.engine.apps.marks {
		actions = append(actions, marks.call(s, vm, mac)...)
	}
	return actions
}

// NeedsEveryEntry names the networks of which a first hop holds all VMs, whatever the RemoteCache says.
// The app calls Update.TouchNetwork when its answer changes.
func (r *Registry) NeedsEveryEntry(needs func(d *location.Directory, name, network string) bool) {
	add(r, &r.all.needEveryEntry, needs)
}

// HoldsAll reports whether the switch has the entry of each VM of a network, if it hosts that.
func (s *Site) HoldsAll(network string) bool {
	if !s.KeepsTable {
		return true
	}
	for _, needs := range s.engine.apps.needEveryEntry {
		if needs.call(s.Directory, s.Self.Name, network) {
			return s.Hosts(s.Self.Name, network)
		}
	}
	return false
}
