package controller

import (
	"context"
	"errors"
	"fmt"
	"net"
	"runtime"
	"sync"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/locus-sdn/locus/ofproto"
)

// ErrDisconnected means that a switch has no control connection.
var ErrDisconnected = errors.New("the switch is not connected")

// Options are a Controller's settings. The zero value works.
type Options struct {
	Log    logrus.FieldLogger
	Trials []Trial
	// FrameSize is the longest frame that every link should carry. One that does not is Narrow.
	FrameSize int
	// AuditInterval is how often each switch is read back to repair drift, at
	// most: audits never take over a tenth of the time. 0 is one minute.
	AuditInterval time.Duration
	// Generation, if not 0, claims the master role on each switch. A switch
	// refuses it once it has seen a higher one, and demotes the master that it had.
	Generation uint64
	// Screen, if set, is given each bridge that connects, before a role is claimed or a flow is tried.
	// It returns a function that says why the bridge must be left alone. That runs without the lock, each second until it returns nil.
	Screen func(Identity, *ofproto.Conn) func(context.Context) error
	// Routine, if set, picks the packet-ins that are the Program's own probes. Like link probes, they are not counted.
	Routine func(ofproto.PacketIn) bool
	// Converged, if set, is told how long after a change each switch confirmed it.
	Converged func(time.Duration)
}

// Controller runs a Program on the switches that connect to it.
type Controller struct {
	program Program
	options Options
	log     logrus.FieldLogger

	mu       sync.RWMutex
	topology Topology
	// portNames is what NamePorts gave, by switch.
	portNames map[string]map[uint32]string
	memory    memory
	refusals  map[string]Refusal
	stopping  <-chan struct{}

	discovery discovery

	reading, sending gate
	computing        chan struct{}
}

// New returns a Controller with no switches.
func New(program Program, options Options) *Controller {
	if options.Log == nil {
		options.Log = logrus.StandardLogger()
	}
	if options.AuditInterval == 0 {
		options.AuditInterval = time.Minute
	}
	return &Controller{
		program:   program,
		options:   options,
		log:       options.Log,
		topology:  Topology{switches: map[string]*Switch{}, paths: &paths{transit: program.Transit}},
		memory:    memory{stale: map[string]struct{}{}, wake: make(chan struct{}, 1)},
		portNames: map[string]map[uint32]string{},
		refusals:  map[string]Refusal{},
		discovery: discovery{ports: map[End]*probed{}, tokens: map[token]End{}, wake: make(chan struct{}, 1)},
		reading:   make(gate, concurrentReads),
		sending:   make(gate, concurrentSends),
		computing: make(chan struct{}, runtime.GOMAXPROCS(0)),
	}
}

// Serve accepts switches until ctx ends. It then closes the listener and every
// connection, and leaves the switches' flows in place.
func (c *Controller) Serve(ctx context.Context, listener net.Listener) error {
	c.mu.Lock()
	c.topology.dropHalfLinks()
	c.stopping = ctx.Done()
	c.mu.Unlock()

	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	defer running.Wait()
	defer cancel()
	context.AfterFunc(ctx, func() { listener.Close() })
	running.Go(func() { c.remember(ctx) })
	running.Go(func() { c.stopAwaiting(ctx) })
	running.Go(func() { c.audit(ctx) })
	running.Go(func() { c.joinForever(ctx) })
	for {
		socket, err := listener.Accept()
		switch {
		case err == nil:
			running.Go(func() { c.handle(ctx, socket) })
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, net.ErrClosed):
			return fmt.Errorf("OpenFlow listener: %w", err)
		default:
			c.log.WithError(err).Error("cannot accept a switch")
			sleep(ctx, time.Second)
		}
	}
}

// View calls read under the read lock.
func (c *Controller) View(read func(*Topology)) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	read(&c.topology)
}

// Update calls write under the lock, and starts on what it touched.
func (c *Controller) Update(write func(*Change)) *Ticket {
	c.mu.Lock()
	defer c.mu.Unlock()
	ch := &Change{Topology: &c.topology, controller: c, touched: map[*session]struct{}{}, ticket: &Ticket{}, ended: make(chan struct{})}
	defer close(ch.ended)
	// Even after a panic, what was touched must reach the switches.
	defer c.start(ch)
	write(ch)
	return ch.ticket
}

// start tells the Program of an update's events, and wakes the switches that it has touched.
func (c *Controller) start(ch *Change) {
	for len(ch.events.Switches)+len(ch.events.Ports)+len(ch.events.Links) > 0 {
		events := ch.events
		ch.events = Events{}
		c.program.Changed(ch, events)
	}
	for s := range ch.touched {
		if s.work.since.IsZero() {
			s.work.since = time.Now()
		}
		ch.ticket.add(s, s.progress.want())
		signal(s.wake)
	}
}

// Outstanding returns a ticket for all the work that is under way.
func (c *Controller) Outstanding() *Ticket {
	ticket := &Ticket{}
	c.View(func(t *Topology) {
		for _, sw := range t.switches {
			if sw.Connected() {
				ticket.add(sw.session, sw.session.progress.wanted.Load())
			}
		}
	})
	return ticket
}

// OutstandingOn is [Controller.Outstanding] for some switches.
func (c *Controller) OutstandingOn(names ...string) *Ticket {
	ticket := &Ticket{}
	c.View(func(t *Topology) {
		for _, name := range names {
			if sw := t.Switch(name); sw.Connected() {
				ticket.add(sw.session, sw.session.progress.wanted.Load())
			}
		}
	})
	return ticket
}

func (c *Controller) session(name string) (s *session, err error) {
	c.View(func(t *Topology) {
		if sw := t.Switch(name); sw.Connected() {
			s = sw.session
		} else {
			err = ErrDisconnected
		}
	})
	return s, err
}

// Conn returns a switch's connection, to read its flows and counters.
func (c *Controller) Conn(name string) (*ofproto.Conn, error) {
	s, err := c.session(name)
	if err != nil {
		return nil, err
	}
	return s.conn, nil
}

// Send has the switch run actions on a frame, as if it came in on inPort. It never waits.
func (s *Switch) Send(inPort uint32, frame []byte, actions ...ofproto.Action) error {
	if !s.Connected() {
		return ErrDisconnected
	}
	return s.session.conn.PacketOut(inPort, frame, actions...)
}

// signal wakes the reader of a channel with room for one.
func signal(wake chan struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}

// sleep reports whether ctx outlived the wait.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

func linkFields(l Link) logrus.Fields {
	return logrus.Fields{"a": l.A.Switch + ":" + l.A.Port, "b": l.B.Switch + ":" + l.B.Port}
}
