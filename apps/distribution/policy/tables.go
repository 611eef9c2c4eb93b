package policy

import (
	"iter"
	"math/bits"
)

// Tables is the remote entries of each first hop, under one policy. It is not
// safe for concurrent use, except by its methods that only read.
type Tables struct {
	// Changed, if set, is told of each entry that is added, changed or removed.
	Changed func(Switch, VM)

	policy    Policy
	directory Directory
	tables    []table
	open      int
	everyone  []Switch // the index of each table
	// rows has stride words for each VM: its marks, then a bit for each switch that holds it.
	rows   []uint64
	stride int
	stale  map[entry]struct{}
	// ghosts counts the places in a queue that withdrawn entries left. They are older than a live one.
	ghosts map[entry]int
}

type entry struct {
	at Switch
	vm VM
}

type table struct {
	open           bool
	capacity, size int
	// queue[head:] is the entries and their ghosts, oldest first.
	queue []VM
	head  int
	Counters
}

// A VM's marks count its keys in stale and in ghosts, which spares most lookups there.
const (
	staleMark = 1
	ghostMark = 1 << 32
	wordBits  = 64
)

// New returns tables of which none is open.
func New(policy Policy, directory Directory) *Tables {
	return &Tables{policy: policy, directory: directory, stride: 1, stale: map[entry]struct{}{}, ghosts: map[entry]int{}}
}

// IsOpen reports whether a switch has a table.
func (t *Tables) IsOpen(at Switch) bool { return int(at) < len(t.tables) && t.tables[at].open }

// AnyOpen reports whether any switch has a table.
func (t *Tables) AnyOpen() bool { return t.open > 0 }

// Holds reports whether a switch has an entry for a VM, stale or not.
func (t *Tables) Holds(at Switch, vm VM) bool {
	word := int(vm)*t.stride + 1 + int(at/wordBits)
	return int(at) < len(t.tables) && word < len(t.rows) && t.rows[word]>>(at%wordBits)&1 != 0
}

// Stale reports whether a switch's entry names a location that its VM has left.
func (t *Tables) Stale(at Switch, vm VM) bool {
	if !t.HasStale(vm) {
		return false
	}
	_, stale := t.stale[entry{at, vm}]
	return stale
}

// HasStale reports whether any entry for a VM is stale.
func (t *Tables) HasStale(vm VM) bool {
	marks := int(vm) * t.stride
	return marks < len(t.rows) && t.rows[marks]%ghostMark != 0
}

// Holders yields the switches that have an entry for a VM.
func (t *Tables) Holders(vm VM) iter.Seq[Switch] {
	return func(yield func(Switch) bool) {
		first := int(vm)*t.stride + 1
		for i := 0; i < t.stride-1 && first+i < len(t.rows); i++ {
			for word := t.rows[first+i]; word != 0; word &= word - 1 {
				if !yield(Switch(i*wordBits + bits.TrailingZeros64(word))) {
					return
				}
			}
		}
	}
}

// Entries returns the VMs that a switch holds, oldest first.
func (t *Tables) Entries(at Switch) []VM {
	if !t.IsOpen(at) {
		return nil
	}
	tb := &t.tables[at]
	entries, skipped := make([]VM, 0, tb.size), map[VM]int{}
	for _, vm := range tb.queue[tb.head:] {
		if skipped[vm] < t.ghosts[entry{at, vm}] {
			skipped[vm]++
		} else {
			entries = append(entries, vm)
		}
	}
	return entries
}

// Usage returns how many entries a switch holds, and what has happened at it.
func (t *Tables) Usage(at Switch) (entries int, counters Counters) {
	if int(at) >= len(t.tables) {
		return 0, Counters{}
	}
	return t.tables[at].size, t.tables[at].Counters
}

// widen makes room for a switch.
func (t *Tables) widen(at Switch) {
	for int(at) >= len(t.tables) {
		t.everyone = append(t.everyone, Switch(len(t.tables)))
		t.tables = append(t.tables, table{})
	}
	stride := 2 + int(at/wordBits)
	if stride <= t.stride {
		return
	}
	rows := make([]uint64, len(t.rows)/t.stride*stride)
	for vm := range len(t.rows) / t.stride {
		copy(rows[vm*stride:], t.rows[vm*t.stride:][:t.stride])
	}
	t.rows, t.stride = rows, stride
}

func (t *Tables) flip(at Switch, vm VM) {
	t.rows[int(vm)*t.stride+1+int(at/wordBits)] ^= 1 << (at % wordBits)
}

func (t *Tables) marks(vm VM) *uint64 { return &t.rows[int(vm)*t.stride] }

// put gives an open table a current entry. One that it had keeps its age.
func (t *Tables) put(at Switch, vm VM) {
	tb := &t.tables[at]
	tb.Writes++
	if !t.Holds(at, vm) {
		if missing := (int(vm)+1)*t.stride - len(t.rows); missing > 0 {
			t.rows = append(t.rows, make([]uint64, missing)...)
		}
		if tb.full() {
			t.evict(at)
		}
		if len(tb.queue) == cap(tb.queue) && tb.head > len(tb.queue)/2 {
			tb.queue, tb.head = tb.queue[:copy(tb.queue, tb.queue[tb.head:])], 0
		}
		tb.queue = append(tb.queue, vm)
		tb.size++
		t.flip(at, vm)
	}
	t.changed(at, vm)
}

func (tb *table) full() bool { return tb.capacity > 0 && tb.size >= tb.capacity }

func (t *Tables) changed(at Switch, vm VM) {
	if t.Stale(at, vm) {
		delete(t.stale, entry{at, vm})
		*t.marks(vm) -= staleMark
	}
	if t.Changed != nil {
		t.Changed(at, vm)
	}
}

// evict removes the oldest entry.
func (t *Tables) evict(at Switch) {
	tb := &t.tables[at]
	for t.bury(at, tb.queue[tb.head]) {
		tb.head++
	}
	vm := tb.queue[tb.head]
	tb.head++
	tb.size--
	tb.Evictions++
	t.flip(at, vm)
	t.changed(at, vm)
}

// bury forgets one ghost of an entry, and reports whether it had any.
func (t *Tables) bury(at Switch, vm VM) bool {
	key := entry{at, vm}
	if *t.marks(vm) < ghostMark || t.ghosts[key] == 0 {
		return false
	}
	if t.ghosts[key]--; t.ghosts[key] == 0 {
		delete(t.ghosts, key)
	}
	*t.marks(vm) -= ghostMark
	return true
}

// withdraw removes an entry, and reports whether there was one.
func (t *Tables) withdraw(at Switch, vm VM) bool {
	if !t.Holds(at, vm) {
		return false
	}
	tb := &t.tables[at]
	tb.size--
	tb.Writes++
	t.flip(at, vm)
	t.ghosts[entry{at, vm}]++
	*t.marks(vm) += ghostMark
	if len(tb.queue)-tb.head > 2*tb.size {
		live := tb.queue[:0]
		for _, queued := range tb.queue[tb.head:] {
			if !t.bury(at, queued) {
				live = append(live, queued)
			}
		}
		tb.queue, tb.head = live, 0
	}
	t.changed(at, vm)
	return true
}
