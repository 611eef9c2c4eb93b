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

// noCache stands in where no app has a RemoteCache.
type noCache struct{}

func (noCache) Policy() string                                    { return "sal-push" }
func (noCache) Limits(*location.Directory, *location.Switch) bool { return false }
func (noCache) Pinned(*location.Directory, string) []*location.VM { return nil }
func (noCache) Held(string, *location.VM) *location.VM            { return nil }
func (noCache) Entries(string) iter.Seq[uint32]                   { return func(func(uint32) bool) {} }
func (noCache) Holders(*location.VM) iter.Seq[string]             { return func(func(string) bool) {} }
func (noCache) HasStale(*location.VM) bool                        { return false }
func (noCache) Usage(context.Context, *Engine, string) Usage      { return Usage{} }

// Policy returns the name of the distribution policy.
func (e *Engine) Policy() string { return e.apps.cache.Policy() }

// Usage returns a switch's Usage. It waits for the switch until ctx ends, so call it without the lock.
func (e *Engine) Usage(ctx context.Context, name string) Usage {
	return e.apps.cache.Usage(ctx, e, name)
}

// Knows reports whether the switch answers for a VM of a network that it hosts.
func (s *Site) Knows(vm *location.VM) bool {
	var e Entry
	s.entry(vm, &e)
	return e.Resolves
}

// consultTable narrows or widens an entry to what the switch's table holds.
func (s *Site) consultTable(e *Entry) {
	if !s.KeepsTable || e.Local || e.Below != nil || e.Virtual() {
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
	return vm != nil && s.engine.apps.cache.HasStale(vm)
}
