package endpoint

import (
	"slices"
	"sync"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

// subject is an object that a write is about. The zero value stands for whatever a write deletes.
type subject struct{ kind, name string }

// About says that the transaction declares an object, whether or not that changes it.
func (tx Tx) About(kind, name string) { *tx.subjects = append(*tx.subjects, subject{kind, name}) }

// Deletes says that the transaction may delete objects.
func (tx Tx) Deletes() { tx.About("", "") }

// inFlight has the writes that some switch has yet to confirm. A write that changes nothing may be
// the repeat of one, so it waits for those about the same objects, and for no others.
type inFlight struct {
	mu      sync.Mutex
	tickets map[subject][]*controller.Ticket
}

// transact runs a transaction, which adds to subjects, and returns what its client should wait for.
func (f *inFlight) transact(e *engine.Engine, subjects *[]subject, write func(engine.State, *location.Tx) error) (*controller.Ticket, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	ticket, changed, err := e.Edit(write)
	switch {
	case err != nil:
		return nil, err
	case !changed:
		var earlier []*controller.Ticket
		seen := map[*controller.Ticket]bool{}
		for _, s := range *subjects {
			for _, t := range f.tickets[s] {
				if !seen[t] {
					seen[t], earlier = true, append(earlier, t)
				}
			}
		}
		return e.Controller.Remaining(earlier...), nil
	case ticket.Settled():
		return ticket, nil
	}
	if f.tickets == nil {
		f.tickets = map[subject][]*controller.Ticket{}
		time.AfterFunc(time.Second, f.sweep)
	}
	for _, s := range *subjects {
		f.tickets[s] = append(f.tickets[s], ticket)
	}
	return ticket, nil
}

// sweep forgets the writes that have arrived, each second for as long as there are others.
func (f *inFlight) sweep() {
	f.mu.Lock()
	defer f.mu.Unlock()
	settled := map[*controller.Ticket]bool{}
	for s, tickets := range f.tickets {
		f.tickets[s] = slices.DeleteFunc(tickets, func(t *controller.Ticket) bool {
			if _, known := settled[t]; !known {
				settled[t] = t.Settled()
			}
			return settled[t]
		})
		if len(f.tickets[s]) == 0 {
			delete(f.tickets, s)
		}
	}
	if len(f.tickets) == 0 {
		f.tickets = nil
	} else {
		time.AfterFunc(time.Second, f.sweep)
	}
}
