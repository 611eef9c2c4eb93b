package controller

import (
	"context"
	"errors"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/locus-sdn/locus/ofproto"
)

// session is a connected switch under one name.
type session struct {
	controller *Controller
	conn       *ofproto.Conn
	sw         *Switch
	log        logrus.FieldLogger
	ctx        context.Context
	evict      context.CancelCauseFunc

	// work is added to under the write lock. The reconciler, its only other user, takes it under the read lock.
	work     work
	wake     chan struct{}
	audits   chan chan struct{}
	progress progress
	held     held

	probeWake chan struct{}
	rounds    atomic.Uint64 // of probes that the switch has sent
	inbox     inbox

	inspector *inspector
	// address is where the switch called, and localMAC that of the bridge's own port.
	address  netip.AddrPort
	localMAC atomic.Uint64

	flows, packetIns, repairs atomic.Uint64
	failedOpen                atomic.Bool
	// spareOver is set when spareTime has passed, and spareGone once the groups have been deleted.
	spareOver, spareGone atomic.Bool
}

// work is what may differ on a switch.
type work struct {
	all     bool
	objects map[Object]struct{}
	since   time.Time
}

func newSession(ctx context.Context, c *Controller, conn *ofproto.Conn, sw *Switch) *session {
	s := &session{
		controller: c, conn: conn, sw: sw, log: c.log.WithField("switch", sw.Name),
		wake: make(chan struct{}, 1), audits: make(chan chan struct{}), probeWake: make(chan struct{}, 1),
		inspector: newInspector(),
	}
	s.ctx, s.evict = context.WithCancelCause(ctx)
	return s
}

// run reconciles the switch until it disconnects or loses its name.
func (s *session) run() {
	s.log.Info("switch connected")
	for _, trial := range s.controller.options.Trials {
		if !s.sw.Supports(trial.Feature) {
			s.log.WithField("lacks", trial.Feature).Info("the switch's datapath lacks a feature, so a fallback is used")
		}
	}
	var probing sync.WaitGroup
	err := s.conn.Ports(s.ctx, func(ports []ofproto.Port) {
		for _, p := range ports {
			s.noteLocal(p)
		}
		s.update(func(ch *Change) { ch.setPorts(s.sw, ports) })
	})
	if greeter, greets := s.controller.program.(Greeter); greets && err == nil {
		err = greeter.Greet(s.ctx, s.sw.Name, s.conn)
	}
	if err == nil {
		err = s.resync(false)
	}
	if err == nil {
		probing.Go(s.probeForever)
		defer s.startInspecting()()
		err = s.reconcileForever()
	}
	s.evict(err)
	s.update(func(*Change) { s.sw.left = time.Now() })
	probing.Wait()

	if cause := context.Cause(s.ctx); errors.Is(cause, context.Canceled) {
		s.conn.Close()
	} else if !errors.Is(cause, errForgotten) {
		s.conn.Close()
		s.log.WithError(cause).Warn("switch disconnected")
	}
	s.update(func(ch *Change) { ch.disconnected(s.sw) })
}

// update changes the topology, unless the switch has left it or has another session.
func (s *session) update(write func(*Change)) {
	s.controller.Update(func(ch *Change) {
		if ch.Switch(s.sw.Name) == s.sw && s.sw.session == s {
			write(ch)
		}
	})
}

func (s *session) portStatus(status ofproto.PortStatus) {
	s.noteLocal(status.Port)
	s.update(func(ch *Change) {
		if !status.Deleted {
			ch.setPort(s.sw, status.Port, func() bool { return s.sw.hasTwin(status.Port) })
			p := s.sw.Port(status.Port.Number)
			s.probe(p)
			if p.usable() && s.controller.program.MayProbe(s.sw.Name, p.Name) {
				s.inspectSoon()
			}
		} else if p := s.sw.Port(status.Port.Number); p != nil && cut(p.Name) == cut(status.Port.Name) {
			ch.deletePort(s.sw, p)
		}
	})
}

func (s *session) noteLocal(p ofproto.Port) {
	if p.Number == ofproto.PortLocal {
		s.localMAC.Store(p.MAC.Uint64())
	}
}

// Health is how a connected switch is doing.
type Health struct {
	// Synced says that the switch has confirmed all that was asked of it.
	Synced bool
	// Flows is how many flows the Program has on the switch.
	Flows int
	// PacketIns and Repairs count since the switch connected: frames other than
	// link probes, and flows, groups and meters that audits put right.
	PacketIns, Repairs uint64
	// Rejected is the switch's last refusal of a flow that is still wanted.
	Rejected error
	// FailedOpen says that the bridge is in standalone fail mode, and has dropped its flows for that reason.
	FailedOpen bool
}

// Health returns how the switch is doing. It is zero without a connection.
func (s *Switch) Health() Health {
	if !s.Connected() {
		return Health{}
	}
	session := s.session
	return Health{
		Synced: session.progress.settled(), Flows: int(session.flows.Load()),
		PacketIns: session.packetIns.Load(), Repairs: session.repairs.Load(), Rejected: session.progress.rejection(),
		FailedOpen: session.failedOpen.Load(),
	}
}
