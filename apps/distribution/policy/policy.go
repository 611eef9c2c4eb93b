// Package policy decides which first hop holds an entry for which VM. It works
// on small integer ids and does no I/O, so the controller and the simulator run
// the same code.
//
// It imports nothing of Locus.
package policy

import (
	"fmt"
	"iter"
	"slices"
	"strings"
)

// The ids. Memory grows with the highest one in use, so keep them dense.
type (
	// Switch is a first hop.
	Switch uint32
	// VM is a VM.
	VM uint32
	// Network is a network.
	Network uint32
)

// Audience is which first hops are told of a VM.
type Audience uint8

// The audiences.
const (
	// Nobody is no first hop.
	Nobody Audience = iota
	// Members is the first hops of the VM's network.
	Members
	// Everyone is every first hop.
	Everyone
	// Holders is the first hops that already have an entry for the VM.
	Holders
	// Target is the first hop of the VM that was asked for.
	Target
)

// Policy is one way to distribute entries.
type Policy struct {
	Name string
	// Push gets a VM's entry at every change: Nobody, Members or Everyone.
	Push Audience
	// Learn gets the asker's entry at a miss.
	Learn Audience
}

// The policies that the controller offers.
var (
	SALPush = Policy{"sal-push", Members, Members}
	SALPull = Policy{"sal-pull", Nobody, Members}
	Push    = Policy{"push", Everyone, Nobody}
	Pull    = Policy{"pull", Nobody, Everyone}
	Central = Policy{"central", Nobody, Nobody}
	// SALEdge has the first hops ask each other. The controller's tables stay empty under it.
	SALEdge = Policy{"sal-edge", Nobody, Target}
)

// All returns the policies that the controller offers, the default first.
func All() []Policy { return []Policy{SALPush, SALPull, Push, Pull, Central, SALEdge} }

// Baselines returns two ways in which switches with no controller learn from
// broadcast requests. They exist to be compared with.
func Baselines() []Policy {
	return []Policy{{"pull-refresh", Nobody, Holders}, {"pull-target", Nobody, Target}}
}

// Named returns the policy of that name among some.
func Named(name string, among []Policy) (Policy, error) {
	if i := slices.IndexFunc(among, func(p Policy) bool { return p.Name == name }); i >= 0 {
		return among[i], nil
	}
	names := make([]string, len(among))
	for i, p := range among {
		names[i] = p.Name
	}
	return Policy{}, fmt.Errorf("%q is not one of %s", name, strings.Join(names, ", "))
}

// HoldsForeign reports whether a switch may hold entries of networks that it does not host.
func (p Policy) HoldsForeign() bool { return p.Push == Everyone || p.Learn == Everyone }

// Directory says where the VMs are now. Tables does not change a slice that it
// gets, and is done with it before it calls the same method again.
type Directory interface {
	NetworkOf(VM) Network
	// Homes returns the switches to which a VM is not remote.
	Homes(VM) []Switch
	// FirstHops returns the switches that host a network, each once.
	FirstHops(Network) []Switch
	// Members and VMs yield the VMs that can be reached, in any order: those of one network, and all.
	Members(Network) iter.Seq[VM]
	VMs() iter.Seq[VM]
	// Hosted yields the networks of a switch.
	Hosted(Switch) iter.Seq[Network]
}

// Counters is what has happened at one switch.
type Counters struct {
	// Messages counts both ways between the switch and the location server. A
	// change of one entry is 1, and so is a network's arrival or departure. A
	// miss and a stale hit are 2 each. An eviction rides with what caused it.
	// Under SALEdge it also counts what first hops send each other: see AskCost.
	Messages uint64
	// Writes counts entries that were added, changed or withdrawn.
	Writes uint64
	// Misses counts the lookups that found no entry, and Corrections the stale entries that were put right.
	Misses, Corrections uint64
	// Evictions counts the entries that made room for another.
	Evictions uint64
}

// Add adds other to c.
func (c *Counters) Add(other Counters) {
	c.Messages += other.Messages
	c.Writes += other.Writes
	c.Misses += other.Misses
	c.Corrections += other.Corrections
	c.Evictions += other.Evictions
}
