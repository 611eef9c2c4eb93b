package routed

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
)

const (
	// samplesPerWindow is how often counters are read in the time for which a network stays active.
	samplesPerWindow = 24
	minSampleGap     = 100 * time.Millisecond
	// burst is how many VMs are announced to a switch before it must confirm them.
	burst = 128
)

// announcer brings neighbor caches up to date after a conversion or a migration.
type announcer struct {
	activity activity // only run uses it

	mu      sync.Mutex
	pending []func(context.Context, *engine.Engine)
	wake    chan struct{}
}

func newAnnouncer(within time.Duration) *announcer {
	return &announcer{
		activity: activity{within: within, sent: map[string]map[uint32]uint64{}, last: map[uint32]time.Time{}},
		wake:     make(chan struct{}, 1),
	}
}

func (a *announcer) changed(u *engine.Update, changes location.Changes) {
	for _, change := range changes.Switches {
		if change.New != nil && isRouted(change.Old) != isRouted(change.New) {
			a.after(u, func(ctx context.Context, e confirmed) { a.converted(ctx, e, change.New.Name) })
		}
	}
	for _, change := range changes.VMs {
		old, vm := change.Old, change.New
		if old == nil || vm == nil || old.Network != vm.Network || old.Switch == "" {
			continue
		}
		if (old.Switch != vm.Switch || old.Forwards() != vm.Forwards()) && (old.Routed || hasRoutedHop(u.State, vm.Network)) {
			a.after(u, func(ctx context.Context, e confirmed) { changedSides(ctx, e, old, vm) })
		}
	}
}

// confirmed is the engine as a job sees it: what it sends waits for its update's flows.
type confirmed struct {
	*engine.Engine
	Read func(func(engine.State))
}

// after has run do a job, once the switches have confirmed the update.
func (a *announcer) after(u *engine.Update, job func(context.Context, confirmed)) {
	u.After(func(s engine.State) {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.pending = append(a.pending, func(ctx context.Context, e *engine.Engine) { job(ctx, confirmed{e, s.ReadAgain}) })
		select {
		case a.wake <- struct{}{}:
		default:
		}
	})
}

func (a *announcer) run(ctx context.Context, e *engine.Engine) {
	ticker := time.NewTicker(max(a.activity.within/samplesPerWindow, minSampleGap))
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			a.activity.sampleAll(ctx, e)
		case <-a.wake:
			a.mu.Lock()
			jobs := a.pending
			a.pending = nil
			a.mu.Unlock()
			for _, job := range jobs {
				job(ctx, e)
			}
		}
	}
}

// converted tells the VMs on both sides of a switch, in each of its active networks.
func (a *announcer) converted(ctx context.Context, e confirmed, name string) {
	firstHops := map[*location.Network][]string{}
	e.Read(func(s engine.State) {
		for network := range s.NetworksOn(name) {
			firstHops[s.Network(network)] = slices.Collect(s.FirstHops(network))
		}
	})
	// A switch that cannot be read may be busy, so its networks count as active.
	unread, idle := map[string]bool{}, 0
	for network, hops := range firstHops {
		active := slices.ContainsFunc(hops, func(hop string) bool {
			if _, tried := unread[hop]; !tried {
				unread[hop] = a.activity.sample(ctx, e.Engine, hop) != nil
			}
			return unread[hop] || a.activity.recent(network.ID)
		})
		if !active {
			idle++
			continue
		}
		// Behind another routed hop a VM neither sees a change nor shows one.
		own := members(e, network.Name, func(vm *location.VM) bool { return vm.Switch == name })
		tell(ctx, e, name, members(e, network.Name, func(vm *location.VM) bool { return vm.Switch == name || !vm.Routed }), nil)
		for _, hop := range hops {
			if hop != name {
				tell(ctx, e, hop, own, func(vm *location.VM) bool { return !vm.Routed })
			}
		}
	}
	if len(firstHops) > 0 {
		e.Log.WithFields(logrus.Fields{"switch": name, "networks": len(firstHops) - idle, "idle": idle}).Info("announced the switch's conversion")
	}
}

// changedSides tells a VM that moved of its new first hop's MAC, and the others if their answer for it changed.
func changedSides(ctx context.Context, e confirmed, old, vm *location.VM) {
	if old.Routed != vm.Routed || old.Forwards() != vm.Forwards() {
		e.Read(func(s engine.State) {
			for binding := range vm.Bindings() {
				if now := s.VM(vm.Name); now != nil && slices.Contains(s.Owners(now.Network, binding.IP), now) {
					s.Announce(now, binding.IP, func(other *location.VM) bool { return !other.Routed || old.Forwards() != vm.Forwards() })
				}
			}
		})
	}
	if old.Switch != vm.Switch {
		neighbors := members(e, vm.Network, func(other *location.VM) bool { return old.Routed || vm.Routed || other.Routed })
		tell(ctx, e, vm.Switch, neighbors, func(other *location.VM) bool { return other.Name == vm.Name })
	}
}

// members returns the names of those VMs of a network that keep accepts, and that a switch can stand in for.
func members(e confirmed, network string, keep func(*location.VM) bool) (names []string) {
	e.Read(func(s engine.State) {
		for _, seat := range s.Seats(network) {
			if !seat.Arriving && !seat.VM.Forwards() && keep(seat.VM) {
				names = append(names, seat.VM.Name)
			}
		}
	})
	return names
}

// tell announces VMs to those on one switch that to accepts, no faster than the switch can send.
func tell(ctx context.Context, e confirmed, name string, owners []string, to func(*location.VM) bool) {
	conn, err := e.Controller.Conn(name)
	if err != nil {
		return
	}
	for names := range slices.Chunk(owners, burst) {
		e.Read(func(s engine.State) {
			site := s.Site(name)
			for _, name := range names {
				if owner := s.VM(name); site != nil && owner != nil && s.Up(owner) {
					for binding := range owner.Bindings() {
						site.Tell(owner, binding.IP, to)
					}
				}
			}
		})
		waiting, cancel := context.WithTimeout(ctx, readTimeout)
		err := conn.Barrier(waiting)
		cancel()
		if err != nil {
			return
		}
	}
}
