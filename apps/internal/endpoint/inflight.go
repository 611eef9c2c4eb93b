package endpoint

import (
	"hash/maphash"
	"slices"
	"sync"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

// subject is the hash of an object that a write is about.
type subject uint64

var seed = maphash.MakeSeed()

// About says that the transaction declares an object, whether or not that changes it.
func (tx Tx) About(kind, name string) {
	*tx.subjects = append(*tx.subjects, subject(maphash.Comparable(seed, [2]string{kind, name})))
}

// Deletes says that the transaction may delete objects.
func (tx Tx) Deletes() { tx.About("", "") }

// inFlight has the writes that some switch has yet to confirm. A write that changes nothing may be
// the repeat of one, so it waits for those about the same objects, and for no others.
type inFlight struct {
	mu     sync.Mutex
	writes []unconfirmed
}

type unconfirmed struct {
	ticket   *controller.Ticket
	subjects []subject // sorted
}

// overlap reports whether two sorted lists have a subject in common.
func overlap(a, b []subject) bool {
	if len(a) > len(b) {
		a, b = b, a
	}
	return slices.ContainsFunc(a, func(s subject) bool {
		_, found := slices.BinarySearch(b, s)
		return found
	})
}

// transact runs a transaction, which adds to subjects, and returns what its client should wait for.
func (f *inFlight) transact(e *engine.Engine, subjects *[]subject, write func(engine.State, *location.Tx) error) (*controller.Ticket, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	ticket, changed, err := e.Edit(write)
	if err != nil || changed && ticket.Settled() {
		return ticket, err
	}
	slices.Sort(*subjects)
	if !changed {
		var earlier []*controller.Ticket
		for _, w := range f.writes {
			if overlap(w.subjects, *subjects) {
				earlier = append(earlier, w.ticket)
			}
		}
		return e.Controller.Remaining(earlier...), nil
	}
	if f.writes == nil {
		time.AfterFunc(time.Second, f.sweep)
	}
	f.writes = append(f.writes, unconfirmed{ticket, *subjects})
	return ticket, nil
}

// sweep forgets the writes that have arrived, each second for as long as there are others.
func (f *inFlight) sweep() {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.writes = slices.DeleteFunc(f.writes, func(w unconfirmed) bool { return w.ticket.Settled() }); len(f.writes) == 0 {
		f.writes = nil
	} else {
		time.AfterFunc(time.Second, f.sweep)
	}
}
