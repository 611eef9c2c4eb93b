package engine

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

const (
	// afterGrace is how long a slow switch can hold up what the others are to send.
	afterGrace = 2 * time.Second
	// afterTimeout is how much longer its own frames wait for it.
	afterTimeout = 30 * time.Second
)

// After calls do, under the read lock, once the switches have confirmed this update. If all
// of them reject it or time out, do is not called. If only some do, it is, because a failover
// must not wait for the switch that failed. A frame that do sends then leaves a switch only once
// that switch has confirmed.
func (u *Update) After(do func(State)) { u.after = append(u.after, do) }

func (u *Update) finish() {
	if len(u.after) == 0 {
		return
	}
	go func(e *Engine, after []func(State)) {
		ticket := u.Change.Ticket()
		missing := unconfirmed(ticket, afterGrace)
		if len(missing) > 0 && len(missing) == ticket.Len() {
			if missing = unconfirmed(ticket, afterTimeout); len(missing) == ticket.Len() {
				e.logUnconfirmed(missing)
				return
			}
		}
		state := State{engine: e, outbox: newOutbox(missing)}
		for _, do := range after {
			e.Guarded(func() { state.ReadAgain(do) })()
		}
		if len(missing) > 0 {
			missing = unconfirmed(ticket, afterTimeout)
			e.logUnconfirmed(missing)
			e.Read(func(s State) { state.outbox.release(s, missing) })
		}
	}(u.engine, u.after)
}

// unconfirmed leaves out a switch that has disconnected. It is as if it had been away from the start.
func unconfirmed(ticket *controller.Ticket, patience time.Duration) map[string]error {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	missing := map[string]error{}
	for _, sw := range ticket.Wait(ctx) {
		if !errors.Is(sw.Err, controller.ErrDisconnected) {
			missing[sw.Switch] = sw.Err
		}
	}
	return missing
}

// logUnconfirmed is no warning: each frame of a flood could cause one, and a rejection has been logged.
func (e *Engine) logUnconfirmed(missing map[string]error) {
	for name, err := range missing {
		e.Log.WithError(err).WithField("switch", name).Debug("frames that wait for a change were not sent, since the switch did not confirm it")
	}
}

// ReadAgain is Engine.Read for work that goes on from a function given to After. Call it without the lock.
func (s State) ReadAgain(read func(State)) {
	s.engine.Read(func(now State) {
		now.outbox = s.outbox
		read(now)
	})
}

// PacketOut has a switch run actions on a frame, as if it came in on inPort. Like the wire, it may lose it.
func (s State) PacketOut(name string, inPort uint32, frame []byte, actions ...ofproto.Action) {
	if s.outbox.takes(name, packetOut{inPort, frame, actions}) {
		return
	}
	if err := s.Topology.Switch(name).Send(inPort, frame, actions...); err != nil {
		s.engine.Log.WithError(err).WithField("switch", name).Debug("a frame was not sent")
		if errors.Is(err, ofproto.ErrQueueFull) {
			s.engine.unsent.Add(1)
		}
	}
}

// Unsent returns how many frames PacketOut has dropped because the queue to their switch was full.
func (e *Engine) Unsent() uint64 { return e.unsent.Load() }

type packetOut struct {
	inPort  uint32
	frame   []byte
	actions []ofproto.Action
}

// outbox holds the frames for the switches that have not confirmed an update. A nil one holds none.
type outbox struct {
	mu sync.Mutex
	// waiting has a key for each such switch.
	waiting map[string][]packetOut
}

func newOutbox(missing map[string]error) *outbox {
	if len(missing) == 0 {
		return nil
	}
	o := &outbox{waiting: map[string][]packetOut{}}
	for name := range missing {
		o.waiting[name] = nil
	}
	return o
}

func (o *outbox) takes(name string, p packetOut) bool {
	if o == nil {
		return false
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	frames, waits := o.waiting[name]
	if waits {
		o.waiting[name] = append(frames, p)
	}
	return waits
}

// release sends the frames of the switches that are no longer missing.
func (o *outbox) release(s State, missing map[string]error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for name, frames := range o.waiting {
		if missing[name] == nil {
			delete(o.waiting, name)
			for _, p := range frames {
				s.PacketOut(name, p.inPort, p.frame, p.actions...)
			}
		}
	}
}
