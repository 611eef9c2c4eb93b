package rest

import (
	"sync"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/resource"
	"github.com/locus-sdn/locus/apps/internal/tenancy"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

const (
	// mostOwed is how many objects of one kind a client can be owed. Beyond it, it is told to list them again.
	mostOwed     = 1000
	mostWatchers = 256
	// mostTenantWatchers leaves the operator some.
	mostTenantWatchers = 224
)

// Feed notes what has changed for each client of /v1/events. The zero value is ready.
//
// It keeps names, not events, and a client reads the objects when it is ready
// for them. So a slow client costs a bounded amount and never delays a write.
type Feed struct {
	mu       sync.Mutex
	watchers map[*watcher]struct{}
	// cutOff is kept up only while there are watchers.
	cutOff cutOff
}

type watcher struct {
	scope tenancy.Scope
	kinds resource.Kinds
	wake  chan struct{}
	owed  backlog
}

type backlog struct {
	// objects has an entry for each of the watcher's kinds.
	objects []owed[string]
	links   owed[cable]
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

// App returns the app that fills the feed.
func (f *Feed) App() engine.App {
	return engine.App{Name: "events", Setup: func(r *engine.Registry) {
		r.Observe(func(u *engine.Update, changes location.Changes) {
			f.note(func(w *watcher) { w.changed(u.Directory, changes) })
			f.noteReasons(u.State, func(changed func(*location.VM)) { f.cutOff.directoryChanged(u.State, changes, changed) })
		})
		r.Topology(func(u *engine.Update, events controller.Events) {
			f.note(func(w *watcher) { w.topologyChanged(u.State, events) })
			f.noteReasons(u.State, func(changed func(*location.VM)) { f.cutOff.topologyChanged(u.State, events, changed) })
		})
		r.Status(func(state engine.State, kind, name string) {
			f.note(func(w *watcher) { w.statusChanged(state, kind, name) })
		})
	}}
}

func (w *watcher) changed(d *location.Directory, changes location.Changes) {
	for i, kind := range w.kinds {
		if pending := &w.owed.objects[i]; kind.Changed(w.scope, d, changes, pending.add) {
			*pending = owed[string]{overflowed: true}
		}
	}
}

func (w *watcher) topologyChanged(state engine.State, events controller.Events) {
	if w.scope == tenancy.All {
		for _, link := range events.Links {
			w.owed.links.add(cable{link.A, link.B})
		}
	}
	for i, kind := range w.kinds {
		kind.Stirred(w.scope, state, events, w.owed.objects[i].add)
	}
}

func (w *watcher) statusChanged(state engine.State, id, name string) {
	for i, kind := range w.kinds {
		if kind.ID() == id && kind.Has(w.scope, state.Directory, name) {
			w.owed.objects[i].add(name)
		}
	}
}

func (f *Feed) note(add func(*watcher)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for w := range f.watchers {
		add(w)
		w.rouse()
	}
}

func (w *watcher) rouse() {
	select {
	case w.wake <- struct{}{}:
	default:
	}
}

// noteReasons has find look for the VMs whose reason has changed, if anyone watches.
func (f *Feed) noteReasons(state engine.State, find func(changed func(*location.VM))) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.watchers) == 0 {
		return
	}
	find(func(vm *location.VM) {
		for w := range f.watchers {
			w.statusChanged(state, "vm", vm.Name)
			w.rouse()
		}
	})
}

// join returns nil if there are too many watchers.
func (f *Feed) join(state engine.State, scope tenancy.Scope, kinds resource.Kinds) *watcher {
	f.mu.Lock()
	defer f.mu.Unlock()
	var tenants int
	for w := range f.watchers {
		if w.scope != tenancy.All {
			tenants++
		}
	}
	if len(f.watchers) == mostWatchers || scope != tenancy.All && tenants == mostTenantWatchers {
		return nil
	}
	if len(f.watchers) == 0 {
		f.watchers, f.cutOff = map[*watcher]struct{}{}, cutOff{reasons: map[string]map[string]string{}}
		f.cutOff.survey(state, func(*location.VM) {})
	}
	w := &watcher{scope: scope, kinds: kinds, wake: make(chan struct{}, 1), owed: backlog{objects: make([]owed[string], len(kinds))}}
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
	b, w.owed = w.owed, backlog{objects: make([]owed[string], len(w.kinds))}
	return b
}
