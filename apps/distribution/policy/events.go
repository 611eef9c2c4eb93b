package policy

import (
	"iter"
	"slices"
)

// Call the methods of this file once the Directory shows the event. Tell of a
// VM's change first, and then of what it means for its switches.

// Open gives a switch a table, because it has become a first hop. A capacity of
// 0 is no limit. The table starts with those of kept that the policy allows,
// oldest first. Entries that the policy pushes fill the room that is left.
func (t *Tables) Open(at Switch, capacity int, kept ...VM) {
	t.Restore(at, capacity, kept...)
	t.fill(at, slices.Sorted(t.directory.Hosted(at)))
}

// Restore is Open for a table that carries on after a restart, so it pushes nothing.
func (t *Tables) Restore(at Switch, capacity int, kept ...VM) {
	t.Close(at)
	t.widen(at)
	tb := &t.tables[at]
	tb.open, tb.capacity = true, capacity
	t.open++
	hosted := slices.Sorted(t.directory.Hosted(at))
	for _, vm := range kept {
		if _, hosts := slices.BinarySearch(hosted, t.directory.NetworkOf(vm)); (hosts || t.policy.HoldsForeign()) && t.lacks(at, vm) {
			t.put(at, vm)
		}
	}
}

func (t *Tables) fill(at Switch, hosted []Network) {
	switch t.policy.Push {
	case Everyone:
		t.bring(at, t.directory.VMs(), false)
	case Members:
		for _, network := range hosted {
			t.bring(at, t.directory.Members(network), false)
		}
	}
}

// bring sends a switch the entries that it lacks, as one message.
func (t *Tables) bring(at Switch, vms iter.Seq[VM], evict bool) {
	tb := &t.tables[at]
	before := tb.Writes
	for _, vm := range slices.Sorted(vms) {
		if (evict || !tb.full()) && t.lacks(at, vm) {
			t.put(at, vm)
		}
	}
	if tb.Writes > before {
		tb.Messages++
	}
}

func (t *Tables) lacks(at Switch, vm VM) bool {
	return !t.Holds(at, vm) && !slices.Contains(t.directory.Homes(vm), at)
}

// Close empties a switch's table and ends it. Its counters stay.
func (t *Tables) Close(at Switch) {
	if t.IsOpen(at) {
		t.takeOut(at, slices.Values(t.Entries(at)))
		t.tables[at] = table{Counters: t.tables[at].Counters}
		t.open--
	}
}

// takeOut withdraws entries from a switch, as one message.
func (t *Tables) takeOut(at Switch, vms iter.Seq[VM]) {
	var sent bool
	for vm := range vms {
		sent = t.withdraw(at, vm) || sent
	}
	if sent {
		t.tables[at].Messages++
	}
}

// Resize changes the capacity of an open table.
func (t *Tables) Resize(at Switch, capacity int) {
	tb := &t.tables[at]
	if tb.capacity == capacity {
		return
	}
	for tb.capacity = capacity; capacity > 0 && tb.size > capacity; {
		t.evict(at)
	}
	t.fill(at, slices.Sorted(t.directory.Hosted(at)))
}

// Join says that a switch has gained its first VM of a network.
func (t *Tables) Join(at Switch, network Network) {
	if t.IsOpen(at) && t.policy.Push == Members {
		t.bring(at, t.directory.Members(network), true)
	}
}

// Leave says that a switch has lost its last VM of a network.
func (t *Tables) Leave(at Switch, network Network) {
	if t.IsOpen(at) && !t.policy.HoldsForeign() {
		t.takeOut(at, t.directory.Members(network))
	}
}

// Update says that a VM is new, or has changed in a way that every holder must know.
func (t *Tables) Update(vm VM) {
	t.comeHome(vm)
	for at := range t.Holders(vm) {
		t.send(at, vm)
	}
	t.tell(t.policy.Push, vm, vm)
}

// Move says that a VM has a new location, and that its old one redirects. A
// policy that does not push leaves its entries stale.
func (t *Tables) Move(vm VM) {
	if t.policy.Push != Nobody {
		t.Update(vm)
		return
	}
	t.comeHome(vm)
	for at := range t.Holders(vm) {
		if !t.Stale(at, vm) {
			t.stale[entry{at, vm}] = struct{}{}
			*t.marks(vm) += staleMark
		}
	}
}

func (t *Tables) comeHome(vm VM) {
	for _, home := range t.directory.Homes(vm) {
		t.withdraw(home, vm)
	}
}

// Remove says that a VM is gone or down. Every policy tells every holder, since
// its addresses and its id may soon be another's.
func (t *Tables) Remove(vm VM) {
	for at := range t.Holders(vm) {
		t.withdraw(at, vm)
		t.tables[at].Messages++
	}
}

// Expire corrects the stale entries of a VM, because its redirection must end. Under SALEdge it withdraws them.
func (t *Tables) Expire(vm VM) {
	if t.policy != SALEdge {
		t.correctAll(vm)
		return
	}
	for at := range t.Holders(vm) {
		if t.Stale(at, vm) {
			t.withdraw(at, vm)
			t.tables[at].Messages++
		}
	}
}

func (t *Tables) correctAll(vm VM) {
	for at := range t.Holders(vm) {
		if t.Stale(at, vm) {
			t.send(at, vm)
		}
	}
}

// Outcome is what a lookup found.
type Outcome uint8

// The outcomes.
const (
	// Local means that the target is not remote, so it needs no entry.
	Local Outcome = iota
	// Hit is a current entry.
	Hit
	// StaleHit is an entry that led to a redirection, and is now corrected.
	StaleHit
	// Miss is no entry. The switch has asked, and now has one.
	Miss
)

// Resolve looks up a target for an asker, in the open table of the asker's
// switch. Give the target as asker if there is none to learn.
func (t *Tables) Resolve(at Switch, asker, target VM) Outcome {
	switch {
	case t.Correct(at, target):
		return StaleHit
	case t.Holds(at, target):
		return Hit
	case slices.Contains(t.directory.Homes(target), at):
		return Local
	}
	t.tables[at].Misses++
	t.tables[at].Messages += t.AskCost(target)
	t.send(at, target)
	if asker != target {
		t.tell(t.policy.Learn, asker, target)
	}
	return Miss
}

// AskCost returns the messages that a miss or a stale hit takes, beside those that bring entries from the location server.
// Under SALEdge that is all of them: a request to each other first hop and one answer, or a notice to each.
func (t *Tables) AskCost(vm VM) uint64 {
	if t.policy == SALEdge {
		return uint64(len(t.directory.FirstHops(t.directory.NetworkOf(vm))))
	}
	return 1
}

// Correct says that a frame from a switch was redirected. It reports whether its entry was stale.
func (t *Tables) Correct(at Switch, vm VM) bool {
	if !t.Stale(at, vm) {
		return false
	}
	t.tables[at].Messages += t.AskCost(vm)
	if t.send(at, vm); t.policy == SALEdge {
		t.correctAll(vm)
	}
	return true
}

func (t *Tables) send(at Switch, vm VM) {
	tb := &t.tables[at]
	if t.policy != SALEdge {
		tb.Messages++
	} else if tb.full() && !t.Holds(at, vm) {
		// The switch reports that it is full, and the server makes room.
		tb.Messages += 2
	}
	if t.Stale(at, vm) {
		tb.Corrections++
	}
	t.put(at, vm)
}

// tell sends a VM's entry to those of an audience that have no current one.
func (t *Tables) tell(audience Audience, vm, target VM) {
	var switches []Switch
	switch audience {
	case Nobody:
		return
	case Holders:
		t.correctAll(vm)
		return
	case Members:
		switches = t.directory.FirstHops(t.directory.NetworkOf(vm))
	case Target:
		switches = slices.Clone(t.directory.Homes(target))
	case Everyone:
		switches = t.everyone
	}
	homes := t.directory.Homes(vm)
	for _, at := range switches {
		if t.IsOpen(at) && (!t.Holds(at, vm) || t.Stale(at, vm)) && !slices.Contains(homes, at) {
			t.send(at, vm)
		}
	}
}
