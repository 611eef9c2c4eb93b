// Package sim compares the distribution policies by playing events against the
// controller's own policy code. It models who holds which entry and what
// messages that takes, and no delay or loss.
//
// It may import apps/distribution/policy and apps/location.
package sim

import (
	"time"

	"github.com/locus-sdn/locus/apps/distribution/policy"
	"github.com/locus-sdn/locus/apps/location"
)

// Count is a way to count messages.
type Count string

// The ways to count.
const (
	// WithController counts the messages between the switches and Locus.
	WithController Count = "controller"
	// WithoutController counts as if the switches told and asked each other.
	WithoutController Count = "fabric"
)

// Setup is what one run varies.
type Setup struct {
	Policy policy.Policy
	// Capacity bounds each switch's remote entries. 0 is no limit.
	Capacity int
	Count    Count
}

// fabric is edge switches and their VMs under one Setup.
type fabric struct {
	Setup
	*world
	tables *policy.Tables
	now    time.Duration
	// redirections is the moves whose stale entries must end, in order of time. due has each VM's own.
	redirections []redirection
	due          map[policy.VM]time.Duration

	tally
	// before is what the tables had counted when measuring began.
	before policy.Counters
}

type redirection struct {
	vm    policy.VM
	until time.Duration
}

// tally is what the tables do not count themselves.
type tally struct {
	changes  uint64
	outcomes [policy.Miss + 1]uint64
	// pushed is the messages that changes would take with no controller.
	pushed uint64
	// asked is the messages that misses and stale hits take under sal-edge.
	asked uint64
}

// What things cost with no controller, beside a broadcast to each other switch.
const (
	replyCost = 1
	queryCost = 2
	staleCost = 2
)

func newFabric(setup Setup, switches, tenants int) *fabric {
	w := newWorld(switches, tenants)
	return &fabric{Setup: setup, world: w, tables: policy.New(setup.Policy, w), due: map[policy.VM]time.Duration{}}
}

// advance moves the clock, and ends the redirections that are due.
func (f *fabric) advance(now time.Duration) {
	for f.now = now; len(f.redirections) > 0 && f.redirections[0].until <= now; f.redirections = f.redirections[1:] {
		if r := f.redirections[0]; f.due[r.vm] == r.until {
			delete(f.due, r.vm)
			f.tables.Expire(r.vm)
		}
	}
}

func (f *fabric) create(id policy.VM, n policy.Network, at policy.Switch) {
	first := f.add(id, n, at)
	f.tables.Update(id)
	f.changed(n, at)
	if first {
		f.join(at, n)
	}
}

func (f *fabric) migrate(id policy.VM, to policy.Switch) {
	n, from := f.NetworkOf(id), f.Homes(id)[0]
	if from == to {
		return
	}
	last := f.remove(id)
	first := f.add(id, n, to)
	redirected := f.tables.HasStale(id)
	f.tables.Move(id)
	if f.Count == WithController && !redirected && f.tables.HasStale(id) {
		f.due[id] = f.now + location.RedirectTime
		f.redirections = append(f.redirections, redirection{id, f.due[id]})
	}
	f.changed(n, to)
	if last {
		f.leave(from, n)
	}
	if first {
		f.join(to, n)
	}
}

func (f *fabric) destroy(id policy.VM) {
	n, at := f.NetworkOf(id), f.Homes(id)[0]
	last := f.remove(id)
	f.tables.Remove(id)
	f.changed(n, at)
	if last {
		f.leave(at, n)
	}
}

func (f *fabric) resolve(asker, target policy.VM) {
	outcome := f.tables.Resolve(f.vms[asker].home[0], asker, target)
	if f.outcomes[outcome]++; outcome == policy.Miss || outcome == policy.StaleHit {
		f.asked += f.tables.AskCost(target)
	}
}

// changed counts a change of a tenant's VM, of which one switch knows already.
func (f *fabric) changed(n policy.Network, at policy.Switch) {
	f.changes++
	switch f.Policy.Push {
	case policy.Everyone:
		f.pushed += f.broadcastCost()
	case policy.Members:
		f.pushed += uint64(len(f.FirstHops(n)) - min(f.hosted[at][n], 1))
	}
}

func (f *fabric) broadcastCost() uint64 { return uint64(len(f.hosted) - 1) }

func (f *fabric) join(at policy.Switch, n policy.Network) {
	if f.Policy.Push == policy.Members && len(f.FirstHops(n)) > 1 {
		f.pushed += queryCost
	}
	if f.tables.IsOpen(at) {
		f.tables.Join(at, n)
	} else {
		f.tables.Open(at, f.Capacity)
	}
}

func (f *fabric) leave(at policy.Switch, n policy.Network) {
	f.tables.Leave(at, n)
	if len(f.hosted[at]) == 0 {
		f.tables.Close(at)
	}
}

// usage returns the entries of all switches and of the fullest, and the sum of their counters.
func (f *fabric) usage() (total, fullest int, sum policy.Counters) {
	for at := range policy.Switch(len(f.hosted)) {
		entries, counters := f.tables.Usage(at)
		total, fullest = total+entries, max(fullest, entries)
		sum.Add(counters)
	}
	return total, fullest, sum
}

// measure forgets what has been counted so far.
func (f *fabric) measure() {
	f.tally = tally{}
	_, _, f.before = f.usage()
}

// result returns what has been counted since measure, which was that long ago.
func (f *fabric) result(span time.Duration) Result {
	total, fullest, counted := f.usage()
	hits, stale, misses := f.outcomes[policy.Hit], f.outcomes[policy.StaleHit], f.outcomes[policy.Miss]
	messages := counted.Messages - f.before.Messages
	if f.Count == WithoutController && f.Policy == policy.SALEdge {
		messages = f.asked
	} else if f.Count == WithoutController {
		missCost := f.broadcastCost() + replyCost
		if f.Policy == policy.Central {
			missCost = queryCost
		}
		messages = f.pushed + misses*missCost + stale*staleCost
	}
	rate := func(n uint64) float64 { return float64(n) / span.Seconds() }
	r := Result{
		Policy: f.Policy.Name, Capacity: f.Capacity,
		Messages: rate(messages), Updates: rate(counted.Writes - f.before.Writes), Evictions: rate(counted.Evictions - f.before.Evictions),
		Changes: rate(f.changes), Occupancy: float64(total) / float64(len(f.hosted)), Fullest: fullest, HitRate: 1,
	}
	if stale+misses > 0 {
		r.HitRate = float64(hits) / float64(hits+stale+misses)
	}
	return r
}
