package controller

import (
	"context"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
)

// progress counts the updates that touched a switch, and those that it has confirmed.
type progress struct {
	wanted, done atomic.Uint64

	mu       sync.Mutex
	advanced chan struct{} // closed when done grows; nil while no one waits
	// rejected is why flows are missing, and rejectedAt the last update that ran into that.
	rejected   error
	rejectedAt uint64
}

func (p *progress) want() uint64 { return p.wanted.Add(1) }

func (p *progress) settled() bool { return p.done.Load() >= p.wanted.Load() }

func (p *progress) rejection() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.rejected
}

// confirm marks the updates up to done. fresh says that rejected came from one of them.
func (p *progress) confirm(done uint64, rejected error, fresh bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.done.Store(done)
	if p.rejected = rejected; fresh {
		p.rejectedAt = done
	}
	if p.advanced != nil {
		close(p.advanced)
		p.advanced = nil
	}
}

// poll returns the outcome of an update, or a channel to wait on while it has none.
func (p *progress) poll(update uint64) (<-chan struct{}, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.done.Load() < update:
		if p.advanced == nil {
			p.advanced = make(chan struct{})
		}
		return p.advanced, nil
	case p.rejectedAt >= update:
		return nil, p.rejected
	}
	return nil, nil
}

// Ticket stands for an update on its way to the switches.
type Ticket struct{ stubs []stub }

type stub struct {
	session *session
	update  uint64
}

// Unconfirmed is a switch that does not have an update, and why.
type Unconfirmed struct {
	Switch string
	Err    error
}

func (t *Ticket) add(s *session, update uint64) { t.stubs = append(t.stubs, stub{s, update}) }

// Len returns how many switches the update was sent to.
func (t *Ticket) Len() int { return len(t.stubs) }

// Settled reports whether Wait would return at once, with no switch but those that have disconnected.
func (t *Ticket) Settled() bool { return !slices.ContainsFunc(t.stubs, stub.open) }

// open reports whether the switch is still connected, and has not confirmed the update or has refused it.
func (s stub) open() bool {
	advanced, err := s.session.progress.poll(s.update)
	return s.session.ctx.Err() == nil && (advanced != nil || err != nil)
}

// Remaining returns a ticket for what connected switches have not confirmed of some earlier ones. It also
// covers each switch that has yet to get its flows since it connected, since that may have missed any update.
func (c *Controller) Remaining(tickets ...*Ticket) *Ticket {
	latest := map[*session]uint64{}
	c.View(func(t *Topology) {
		for _, sw := range t.switches {
			if sw.Connected() && sw.session.progress.done.Load() == 0 {
				latest[sw.session] = sw.session.progress.wanted.Load()
			}
		}
	})
	for _, t := range tickets {
		for _, s := range t.stubs {
			if s.open() {
				latest[s.session] = max(latest[s.session], s.update)
			}
		}
	}
	remaining := &Ticket{}
	for s, update := range latest {
		remaining.add(s, update)
	}
	return remaining
}

// Wait returns once each switch that was connected and affected has confirmed
// the update. It returns those that refused it, disconnected, or ran out of time.
func (t *Ticket) Wait(ctx context.Context) []Unconfirmed {
	var unconfirmed []Unconfirmed
	for _, stub := range t.stubs {
		if err := stub.wait(ctx); err != nil {
			unconfirmed = append(unconfirmed, Unconfirmed{stub.session.sw.Name, err})
		}
	}
	slices.SortFunc(unconfirmed, func(a, b Unconfirmed) int { return strings.Compare(a.Switch, b.Switch) })
	return unconfirmed
}

func (s stub) wait(ctx context.Context) error {
	for {
		advanced, err := s.session.progress.poll(s.update)
		if advanced == nil {
			return err
		}
		select {
		case <-advanced:
		case <-s.session.ctx.Done():
			if context.Cause(s.session.ctx) == errForgotten { //nolint:errorlint // it is never wrapped
				return nil
			}
			return ErrDisconnected
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
