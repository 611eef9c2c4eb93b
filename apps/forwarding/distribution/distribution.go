// Package distribution keeps a table of remote entries for each first hop that
// needs one: a switch with a capacity, and any switch under a policy other than
// sal-push. It fills the tables as package policy says, resolves misses, and
// corrects stale entries. Under sal-edge the tables stay empty, since the switches
// fill their own, and it only says which VMs they cannot find that way.
//
// It may import package policy, the packages of apps/internal and what they import, and no other app.
package distribution

import (
	"iter"
	"slices"

	"github.com/locus-sdn/locus/apps/distribution/policy"
	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// declared holds the tables, registers and reasons that only this app uses.
var declared Declarations

var (
	staleEntry       = declared.Punt(21, "stale-entry", "it is a copy of a frame that was sent to a location which its VM has left")
	unknownLinkLocal = declared.Punt(22, "unknown-link-local", "the switch holds too few entries to tell whose link-local address it claims")
)

// App returns the app. The zero policy stands for sal-push.
func App(p policy.Policy) engine.App {
	if p == (policy.Policy{}) {
		p = policy.SALPush
	}
	a := &app{policy: p, byName: map[string]*firstHop{}, moved: map[uint32]*move{}, approved: approvals{}}
	a.tables = policy.New(p, directory{a})
	a.tables.Changed = a.touch
	return engine.App{Name: "distribution", ID: 10, Setup: func(r *engine.Registry) {
		r.Declare(&declared)
		r.RemoteCache(a)
		r.Switch(doubt)
		r.VM(a.flows)
		r.Connect(a.recover)
		r.Observe(a.directoryChanged)
		r.Topology(a.topologyChanged)
		r.OnPunt(a.handle, staleEntry, unknownLinkLocal, UnknownDestination, UnknownAddress)
		r.Run(a.run)
	}}
}

// app is guarded by the engine's lock.
type app struct {
	policy policy.Policy
	tables *policy.Tables
	// update is the one under way, for the calls that tables makes.
	update *engine.Update

	byName   map[string]*firstHop
	byID     []*firstHop
	moved    map[uint32]*move // by VM id
	approved approvals
}

// firstHop is what the app knows of a switch beside its table.
type firstHop struct {
	name string
	id   policy.Switch
	// recovered says that the switch's entries have been read back. It gets no table before.
	recovered bool
	// pushed counts its messages while it has no table.
	pushed uint64
	// replays counts the frames that missed, and then passed its flows as if they had hit.
	replays uint64
}

func (a *app) firstHop(name string) *firstHop {
	hop := a.byName[name]
	if hop == nil {
		hop = &firstHop{name: name, id: policy.Switch(len(a.byID))}
		a.byName[name], a.byID = hop, append(a.byID, hop)
	}
	return hop
}

// table returns the id of a switch's table, if it has one.
func (a *app) table(name string) (policy.Switch, bool) {
	if hop := a.byName[name]; hop != nil {
		return hop.id, a.tables.IsOpen(hop.id)
	}
	return 0, false
}

// touch follows each change of a table.
func (a *app) touch(at policy.Switch, id policy.VM) {
	u, name := a.update, a.byID[at].name
	u.Change.Touch(name, engine.VMKind.Object(uint32(id)))
	if m := a.moved[uint32(id)]; m != nil {
		if delete(m.from, at); len(m.from) == 0 {
			delete(a.moved, uint32(id))
		}
	}
	// The flows that lead to the owner of a shared IP belong to its clients.
	if vm := u.VMByID(uint32(id)); vm != nil && len(vm.Shared) > 0 {
		for _, seat := range u.SeatsIn(name, vm.Network) {
			u.Change.Touch(name, engine.VMKind.Object(seat.VM.ID))
		}
		for _, client := range u.UnmanagedVMs(vm.Network) {
			u.Change.Touch(name, engine.VMKind.Object(client.ID))
		}
	}
}

func (a *app) flows(site *engine.Site, vm *engine.Entry, out *controller.Output) {
	if a.policy.Push == policy.Nobody && a.policy != policy.SALEdge && vm.Remote && len(vm.Left) > 0 {
		// The frame goes on to the VM, and a copy tells the controller whose entry is stale.
		out.Add(Arrive.Flow(controller.Low, When(In(vm.Net), ofproto.EthDst.IsMAC(vm.MAC)),
			ofproto.Clone{Actions: staleEntry.Punt()}, Lookup.Call()))
	}
	if site.KeepsTable {
		a.approved.flows(site, vm, out)
	}
}

func (a *app) Policy() string { return a.policy.Name }

func (a *app) keeps(sw *location.Switch) bool { return sw.Capacity > 0 || a.policy != policy.SALPush }

// Limits spares a gateway's member, which has no sender to ask for, and so holds every entry.
func (a *app) Limits(d *location.Directory, sw *location.Switch) bool {
	return a.keeps(sw) && d.GatewayOn(sw.Name) == nil
}

func (a *app) Pinned(d *location.Directory, network string) (members []*location.VM) {
	if g, _ := d.GatewayOf(network); g != nil {
		for _, m := range g.Members {
			members = append(members, d.SeatOf(m.Switch, network))
		}
	}
	// A switch that has no entry for a next hop must still know its addresses, or mat would go around it.
	if n := d.Network(network); n.Mode == location.MAT || a.policy == policy.SALEdge {
		for _, seat := range d.Seats(network) {
			if vm := seat.VM; !seat.Arriving && !vm.IsGateway() && (n.Mode == location.MAT && vm.OwnsSuffix() || a.Pins(n, vm)) {
				members = append(members, vm)
			}
		}
	}
	return members
}

// Pins is for the VMs that a first hop could not find by asking the others: those with no first
// hop to answer, and those that a frame reaches by more than their own MAC or IP.
func (a *app) Pins(network *location.Network, vm *location.VM) bool {
	return a.policy == policy.SALEdge &&
		(vm.Unmanaged() || len(vm.Shared) > 0 || network.Broadcast.Server() == vm.Name || vm.Translated && vm.OwnsSuffix())
}

func (a *app) Held(name string, vm *location.VM) *location.VM {
	at, open := a.table(name)
	switch id := policy.VM(vm.ID); {
	case !open || !a.tables.Holds(at, id):
		return nil
	case !a.tables.Stale(at, id):
		return vm
	}
	stale, extra, from := *vm, *vm.Extra, a.moved[vm.ID].from[at]
	stale.Location, stale.Extra, extra.DistrictLocation = from.rack, &extra, from.district
	return &stale
}

func (a *app) Entries(name string) iter.Seq[uint32] {
	var ids []uint32
	if at, open := a.table(name); open {
		for _, id := range a.tables.Entries(at) {
			ids = append(ids, uint32(id))
		}
	}
	return slices.Values(ids)
}

func (a *app) Holders(vm *location.VM) iter.Seq[string] {
	return func(yield func(string) bool) {
		for at := range a.tables.Holders(policy.VM(vm.ID)) {
			if !yield(a.byID[at].name) {
				return
			}
		}
	}
}

func (a *app) HasStale(vm *location.VM) bool { return a.tables.HasStale(policy.VM(vm.ID)) }
