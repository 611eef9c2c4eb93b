package rest

import (
	"sync"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/tenancy"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

const (
	// mostOwed is how many objects of one kind a client can be owed. Beyond it, it is told to list them again.
	mostOwed     = 1000
	mostWatchers = 256
)

// Feed notes what has changed for each client of /v1/events. The zero value is ready.
//
// It keeps names, not events, and a client reads the objects when it is ready
// for them. So a slow client costs a bounded amount and never delays a write.
type Feed struct {
	mu       sync.Mutex
	watchers map[*watcher]struct{}
}

type watcher struct {
	scope tenancy.Scope
	wake  chan struct{}
	owed  backlog
}

type backlog struct {
	switches, networks, vms owed[string]
	links                   owed[cable]
}

// cable is a link without its state.
type cable struct{ a, b controller.LinkEnd }

type owed[K comparable] struct {
	keys       map[K]struct{}
	overflowed bool
}

// add reports whether there is room for more.
func (o *owed[K]) add(key K) bool {
	if o.overflowed {
		return false
	}
	if o.keys == nil {
		o.keys = map[K]struct{}{}
	}
	if o.keys[key] = struct{}{}; len(o.keys) > mostOwed {
		*o = owed[K]{overflowed: true}
	}
	return !o.overflowed
}

// addChanges takes the name of each version that is in scope. For the others name gives false.
func addChanges[R any](o *owed[string], changes []location.Change[R], name func(*R) (string, bool)) {
	for _, change := range changes {
		for _, record := range change.Versions() {
			if key, inScope := name(record); inScope && !o.add(key) {
				return
			}
		}
	}
}

// App returns the app that fills the feed.
func (f *Feed) App() engine.App {
	return engine.App{
		Name: "events",
		Changed: func(u *engine.Update, changes location.Changes) {
			f.note(func(w *watcher) { w.changed(u.Directory, changes) })
		},
		Topology: func(u *engine.Update, events controller.Events) {
			f.note(func(w *watcher) { w.topologyChanged(u.State, events) })
		},
	}
}

func (w *watcher) changed(d *location.Directory, changes location.Changes) {
	b, deleted := &w.owed, map[string]bool{}
	for _, change := range changes.Networks {
		if change.New == nil {
			deleted[change.Old.Name] = w.scope.Has(change.Old.Tenant)
		} else if change.Old != nil && w.scope.Has(change.Old.Tenant) != w.scope.Has(change.New.Tenant) {
			b.vms = owed[string]{overflowed: true} // They all come or go with their network.
		}
	}
	addChanges(&b.switches, changes.Switches, func(sw *location.Switch) (string, bool) { return sw.Name, w.scope == tenancy.All })
	addChanges(&b.networks, changes.Networks, func(n *location.Network) (string, bool) { return n.Name, w.scope.Has(n.Tenant) })
	addChanges(&b.vms, changes.VMs, func(vm *location.VM) (string, bool) { return vm.Name, w.scope.HasVM(d, vm) || deleted[vm.Network] })
}

func (w *watcher) topologyChanged(state engine.State, events controller.Events) {
	if w.scope == tenancy.All {
		for _, name := range events.Switches {
			w.owed.switches.add(name)
		}
		for _, link := range events.Links {
			w.owed.links.add(cable{link.A, link.B})
		}
	}
	for vm := range state.VMsAffected(events) {
		if w.scope.HasVM(state.Directory, vm) && !w.owed.vms.add(vm.Name) {
			break
		}
	}
}

func (f *Feed) note(add func(*watcher)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for w := range f.watchers {
		add(w)
		select {
		case w.wake <- struct{}{}:
		default:
		}
	}
}

// join returns nil if there are too many watchers.
func (f *Feed) join(scope tenancy.Scope) *watcher {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.watchers) == mostWatchers {
		return nil
	}
	if f.watchers == nil {
		f.watchers = map[*watcher]struct{}{}
	}
	w := &watcher{scope: scope, wake: make(chan struct{}, 1)}
	f.watchers[w] = struct{}{}
	return w
}

func (f *Feed) leave(w *watcher) {
	f.mu.Lock()
	defer f.mu.Unlock()
	delete(f.watchers, w)
}

func (f *Feed) take(w *watcher) (b backlog) {
	f.mu.Lock()
	defer f.mu.Unlock()
	b, w.owed = w.owed, backlog{}
	return b
}
