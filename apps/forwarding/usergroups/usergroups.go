// Package usergroups keeps the VMs of a network apart unless they share a closed user group.
//
// A VM's entry in the table find lists its groups, so a remote VM costs no further flow. A port has one
// flow for each group of its VMs. Looking a VM up on behalf of a port thus tells whether the two share one.
// The sender's switch asks that about the destination, and the receiver's about the source.
//
// It may import the packages of apps/internal and what they import, and no other app.
package usergroups

import (
	"fmt"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

// app has the tables and reasons.
type app struct {
	from, to                         *engine.Hook
	groups, sent, bySource, received *controller.Table
	apart, unknown                   *Reason
}

// App returns the app.
func App() engine.App {
	return engine.App{Name: "usergroups", Setup: func(r *engine.Registry) {
		a := &app{
			from:     r.Hook(FromVM, 100, "groups-from", "notes the port of a sender in closed user groups, and looks up its destination IP"),
			sent:     r.Table(FromVM, "groups-sent", "drops a packet for the IP of a VM that shares no user group with the sender"),
			to:       r.Hook(ToVM, 100, "groups-to", "looks up the sender of a frame for a port in closed user groups"),
			groups:   r.Table(ToVM, "groups", "says whether a port is in a user group"),
			bySource: r.Table(ToVM, "groups-source", "looks up a frame's sender by its IP, which outlasts a router and a delegate"),
			received: r.Table(ToVM, "groups-received", "drops a frame from a VM that shares no user group with the port"),
			apart:    r.Drop("user-group", "its sender and its receiver share no closed user group"),
			unknown:  r.Drop("user-group-stranger", "it is for a closed user group, and its sender is not a VM that the switch knows"),
		}
		a.from.Uses, a.to.Uses = hasClosedPorts, hasClosedPorts
		// Two lookups of a MAC, which each try every group, and one of an IP. One visit to groups is counted already.
		a.to.Calls = func(s engine.State, network *location.Network) int { return 2 * (1 + s.MostUserGroups(network.Name)) }

		r.Declare(&declared)
		r.Marks(a.marks)
		r.NeedsEveryEntry(func(d *location.Directory, _, network string) bool { return inUse(d, network) })
		r.Network(a.network)
		r.Port(a.port)
		r.Settle(settle)
		r.Observe(follow)
		r.Check(examine)
		r.Trace(engine.Tracer{Notes: notes})
	}}
}

func inUse(d *location.Directory, network string) bool { return d.MostUserGroups(network) > 0 }

func isClosed(vm *location.VM) bool { return vm != nil && len(vm.UserGroups) > 0 }

func hasClosedPorts(site *engine.Site, network *location.Network) bool {
	if inUse(site.Directory, network.Name) {
		for _, seat := range site.SeatsIn(site.Self.Name, network.Name) {
			if isClosed(seat.VM) {
				return true
			}
		}
	}
	return false
}

// built has each network's MostUserGroups as of its last rebuild. One that is missing may have had any.
var built engine.Var[map[string]int]

// follow rebuilds a network when it gets its first group or loses its last, or when a lookup's cost changes.
func follow(u *engine.Update, changes location.Changes) {
	last := built.In(u.State)
	for _, change := range changes.VMs {
		for _, vm := range change.Versions() {
			network := u.Network(vm.Network)
			if !isClosed(vm) {
				continue
			}
			most := u.MostUserGroups(vm.Network)
			if was, known := (*last)[vm.Network]; network != nil && (!known || was != most) {
				u.TouchNetwork(network)
			}
			if *last == nil {
				*last = map[string]int{}
			}
			(*last)[vm.Network] = most
		}
	}
	for _, change := range changes.Networks {
		if change.New == nil {
			delete(*last, change.Old.Name)
		}
	}
}

func notes(_ engine.State, sender, receiver *location.VM) []string {
	if receiver == nil || sender.Network != receiver.Network || sender.Hears(receiver) {
		return nil
	}
	return []string{fmt.Sprintf("%s and %s share no closed user group", sender.Name, receiver.Name)}
}
