package rest

import (
	"sync"

	"github.com/locus-sdn/locus/apps/internal/engine"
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
	wake chan struct{}
	owed backlog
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

func addChanges[R any](o *owed[string], changes []location.Change[R], name func(*R) string) {
	for _, change := range changes {
		for _, record := range change.Versions() {
			if !o.add(name(record)) {
				return
			}
		}
	}
}

// App returns the app that fills the feed.
func (f *Feed) App() engine.App {
	return engine.App{
		Name: "events",
		Changed: func(_ *engine.Update, changes location.Changes) {
			f.note(func(b *backlog) {
				addChanges(&b.switches, changes.Switches, func(sw *location.Switch) string { return sw.Name })
				addChanges(&b.networks, changes.Networks, func(n *location.Network) string { return n.Name })
				addChanges(&b.vms, changes.VMs, func(vm *location.VM) string { return vm.Name })
			})
		},
		Topology: func(u *engine.Update, events controller.Events) {
			f.note(func(b *backlog) {
				for _, name := range events.Switches {
					b.switches.add(name)
				}
				for _, link := range events.Links {
					b.links.add(cable{link.A, link.B})
				}
				for vm := range u.VMsAffected(events) {
					if !b.vms.add(vm.Name) {
						break
					}
				}
			})
		},
	}
}

func (f *Feed) note(add func(*backlog)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for w := range f.watchers {
		add(&w.owed)
		select {
		case w.wake <- struct{}{}:
		default:
		}
	}
}

// join returns nil if there are too many watchers.
func (f *Feed) join() *watcher {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.watchers) == mostWatchers {
		return nil
	}
	if f.watchers == nil {
		f.watchers = map[*watcher]struct{}{}
	}
	w := &watcher{wake: make(chan struct{}, 1)}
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
