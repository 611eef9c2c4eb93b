// Package heap keeps the process's memory close to what it needs. It imports no other Locus package.
package heap

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	interval = 250 * time.Millisecond
	// Garbage may double a small heap, as is Go's default. It may add only a quarter to a large one.
	largeHeap                  = 192 << 20
	smallPercent, largePercent = 100, 25
	// An interval that allocates less than this ends a burst.
	idleBytes = 256 << 10
	// A burst that allocated this much, and no less than the heap holds, is worth a collection.
	burstBytes = 16 << 20
	// A write looks idle while it waits for the switches with its buffers held. So another follows, this many intervals later.
	againAfter = 8
)

// Tend adjusts the garbage collector until ctx ends, and gives memory back to the
// system after each burst of work. It does nothing if GOGC or GOMEMLIMIT is set.
func Tend(ctx context.Context) {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/heap/allocs:bytes"}}
	state := tender{percent: smallPercent}
	for ticks := time.Tick(interval); ; {
		select {
		case <-ticks:
		case <-ctx.Done():
			return
		}
		metrics.Read(samples)
		percent := state.percent
		if state.observe(samples[0].Value.Uint64(), samples[1].Value.Uint64()) {
			runtime.GC() // Pools let go only at the second collection.
			debug.FreeOSMemory()
		}
		if state.percent != percent {
			debug.SetGCPercent(state.percent)
		}
	}
}

type tender struct {
	again              int // intervals until the second collection
	percent            int
	allocated, freedAt uint64
}

// observe takes the heap's size and all that was ever allocated. It reports whether a burst has just ended.
func (t *tender) observe(live, allocated uint64) (ended bool) {
	if t.percent = smallPercent; live > largeHeap {
		t.percent = largePercent
	}
	if allocated-t.allocated < idleBytes && allocated-t.freedAt >= max(burstBytes, live) {
		t.freedAt, t.again, ended = allocated, againAfter, true
	} else if t.again > 0 {
		t.again--
		ended = t.again == 0
	}
	t.allocated = allocated
	return ended
}
