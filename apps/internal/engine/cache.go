package engine

import (
	"context"
	"iter"

	"github.com/locus-sdn/locus/apps/location"
)

// RemoteCache limits which remote VMs have flows on a switch. A switch that keeps no table
// holds every VM of the networks it hosts, which takes no state. All methods but Usage run under the lock.
type RemoteCache interface {
	// Policy returns the name of the distribution policy.
	Policy() string
	// Limits reports whether a switch has a table.
	Limits(*location.Directory, *location.Switch) bool
	// Pinned returns the VMs of a network that have flows on each of its first hops, table or not.
	Pinned(d *location.Directory, network string) []*location.VM
	// Pins reports whether a first hop of a VM's network answers for it whatever its table holds. Pinned returns such a VM.
	Pins(*location.Network, *location.VM) bool
	// Held returns a VM as a switch's table has it, which may be at an old location, or nil.
	Held(name string, vm *location.VM) *location.VM
	// Entries yields the ids of the VMs in a switch's table.
	Entries(name string) iter.Seq[uint32]
	// Holders yields the switches whose table has a VM.
	Holders(*location.VM) iter.Seq[string]
	// HasStale reports whether any table has a VM at an old location.
	HasStale(*location.VM) bool
	// Usage asks a switch for its hits, and adds what the controller has counted.
	Usage(ctx context.Context, e *Engine, name string) Usage
}

// Usage is a switch's remote entries, and what has happened to them since the controller started.
type Usage struct {
	Entries, Capacity                        int
	Messages, Misses, Evictions, Corrections uint64
	// Hits is from the switch's flow counters, which outlive the controller.
	// Answered is false, and Hits 0, if the switch did not give them.
	Hits     uint64
	Answered bool
}

// NoCache stands in where no app has a RemoteCache.
type NoCache struct{}

func (NoCache) Policy() string                                    { return "sal-push" }
func (NoCache) Limits(*location.Directory, *location.Switch) bool { return false }
func (NoCache) Pinned(*location.Directory, string) []*location.VM { return nil }
func (NoCache) Pins(*location.Network, *location.VM) bool         { return false }
func (NoCache) Held(string, *location.VM) *location.VM            { return nil }
func (NoCache) Entries(string) iter.Seq[uint32]                   { return func(func(uint32) bool) {} }
func (NoCache) Holders(*location.VM) iter.Seq[string]             { return func(func(string) bool) {} }
func (NoCache) HasStale(*location.VM) bool                        { return false }
func (NoCache) Usage(context.Context, *Engine, string) Usage      { return Usage{} }

// Policy returns the name of the distribution policy.
func (e *Engine) Policy() string { return e.apps.cache.Policy() }

// Usage returns a switch's Usage. It waits for the switch until ctx ends, so call it without the lock.
func (e *Engine) Usage(ctx context.Context, name string) Usage {
	usage := e.apps.cache.Usage(ctx, e, name)
	for _, more := range e.apps.learned.usage {
		e.guard(more.app, "reading a switch's counters", func() { more.call(ctx, e, name, &usage) })
	}
	return usage
}

// learned is what the apps have registered about the entries that switches add by themselves.
type learned struct {
	usage []owned[func(context.Context, *Engine, string, *Usage)]
	holds []owned[func(State, *location.Vacancy) bool]
}

// Usage adds the entries that a switch has learned by itself to its Usage. It runs without the lock.
func (r *Registry) Usage(more func(ctx context.Context, e *Engine, name string, usage *Usage)) {
	add(r, &r.all.learned.usage, more)
}

// HoldVacancies keeps a vacancy for as long as such an entry may lead to it. The engine
// asks once a second, under either lock, from when the flows that it wrote no longer do.
func (r *Registry) HoldVacancies(holds func(State, *location.Vacancy) bool) {
	add(r, &r.all.learned.holds, holds)
}

// Knows reports whether the switch answers for a VM of a network that it hosts.
func (s *Site) Knows(vm *location.VM) bool {
	var e Entry
	s.entry(vm, &e)
	return e.Resolves
}

// consultTable narrows or widens an entry to what the switch's table holds.
func (s *Site) consultTable(e *Entry) {
	if s.HoldsAll(e.Network) || e.Local || e.Below != nil || e.Virtual() || s.engine.apps.cache.Pins(e.Net, e.VM) {
		return
	}
	held := s.engine.apps.cache.Held(s.Self.Name, e.VM)
	// A ToR that redirects for the VM must know where it is now.
	if e.Resolves = held != nil && s.Up(e.VM); e.Resolves && len(e.Left) == 0 {
		e.VM = held
	}
}

// reliedOn reports whether a stale entry may still lead to a vacancy.
func (s State) reliedOn(v *location.Vacancy) bool {
	vm := s.VM(v.VM)
	relied := vm != nil && s.engine.apps.cache.HasStale(vm)
	for _, holds := range s.engine.apps.learned.holds {
		s.engine.guard(holds.app, "holding a vacancy", func() { relied = relied || holds.call(s, v) })
	}
	return relied
}
