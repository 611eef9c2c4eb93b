package adopt

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/ovsdb"
)

const (
	// retryInterval is how soon what was refused is tried again.
	retryInterval = time.Second
	// reviewInterval is how often a server is compared although nothing woke it.
	reviewInterval = 30 * time.Second
	callTimeout    = 30 * time.Second
)

// server is one OVSDB connection.
type server struct {
	*Manager
	engine *engine.Engine
	client *ovsdb.Client
	log    logrus.FieldLogger
	woken  chan struct{}

	// The rest is under the engine's lock.

	// system is the root row, which is the same on the server's next connection.
	system    ovsdb.UUID
	connected bool
	held      map[string]*bridge // by the name of their switch
	// warned is what has been logged and is still so.
	warned     []string
	confirming bool
	// stalled has, by switch and port, since when a link has been down with its carrier up.
	stalled map[string]map[string]time.Time
}

// plan is what one comparison found.
type plan struct {
	writes   []write
	warnings []string
	// waiting is the interfaces whose flows are not known to be in yet.
	waiting []installation
}

// write is one transaction. Each concerns one thing, so that a refusal holds up nothing else.
type write struct {
	what       string
	operations []ovsdb.Operation
}

func (p *plan) write(what string, operations ...ovsdb.Operation) {
	if len(operations) > 0 {
		p.writes = append(p.writes, write{what, operations})
	}
}

func (p *plan) warn(format string, args ...any) {
	p.warnings = append(p.warnings, fmt.Sprintf(format, args...))
}

// ipOf returns the IP of one end of a connection. A Unix socket is on this machine.
func ipOf(address net.Addr) netip.Addr {
	if tcp, ok := address.(*net.TCPAddr); ok {
		return tcp.AddrPort().Addr().Unmap()
	}
	return netip.AddrFrom4([4]byte{127, 0, 0, 1})
}

func remoteName(client *ovsdb.Client) string {
	if tcp, ok := client.RemoteAddr().(*net.TCPAddr); ok {
		return tcp.String()
	}
	return ""
}

func (m *Manager) serve(ctx context.Context, e *engine.Engine, client *ovsdb.Client, name string) {
	s := &server{Manager: m, engine: e, client: client, log: e.Log.WithField("ovsdb", name), woken: make(chan struct{}, 1)}
	s.stalled = map[string]map[string]time.Time{}
	err := s.follow(ctx)
	if ctx.Err() != nil {
		return
	}
	s.log.WithError(err).Warn("OVSDB connection ended")
	locked(e, s.disconnect)
}

func (s *server) follow(ctx context.Context) error {
	first, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	replica, err := s.client.Replicate(first)
	if err != nil {
		return err
	}
	s.log.Info("OVSDB server connected")
	var refusals []string
	for {
		tables := replica.Tables()
		p := plan{warnings: refusals}
		locked(s.engine, func(u *engine.Update) { s.compare(ctx, u, tables, &p) })
		if refusals, err = s.commit(ctx, p.writes); err != nil {
			return err
		}
		pause := reviewInterval
		if len(refusals)+len(p.warnings) > 0 {
			pause = retryInterval
		}
		select {
		case <-replica.Changed():
		case <-s.woken:
		case <-time.After(pause):
		case <-s.client.Done():
			return s.client.Err()
		}
	}
}

func (s *server) wake() {
	select {
	case s.woken <- struct{}{}:
	default:
	}
}

// compare brings the state up to date with the tables, and plans what the tables lack.
func (s *server) compare(ctx context.Context, u *engine.Update, tables *ovsdb.Tables, p *plan) {
	s.report(u, tables, p)
	for _, name := range slices.Sorted(maps.Keys(s.held)) {
		b, before := s.held[name], len(p.warnings)
		if b.adopted {
			s.planSettings(tables, b, p)
			planPorts(u.State, tables, b, s.bfd, p)
			planMarks(u.State, b, p)
		} else {
			warnOfSettings(b.Bridge, p)
		}
		warnOfPorts(u.State, tables, b, p)
		s.planBFD(u.State, b, p)
		u.SetManaged(name, b.describe(tables, slices.Concat(b.warnings, p.warnings[before:])))
		p.warnings = append(p.warnings, b.warnings...)
	}
	for _, warning := range p.warnings {
		if !slices.Contains(s.warned, warning) {
			s.log.Warn(warning)
		}
	}
	s.warned = p.warnings
	if len(p.waiting) > 0 && !s.confirming {
		s.confirming = true
		go s.confirm(ctx, p.waiting)
	}
}

// commit returns what the server refused. An error ends the connection.
func (s *server) commit(ctx context.Context, writes []write) (refusals []string, err error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	for _, w := range writes {
		_, err := s.client.Transact(ctx, ovsdb.Database, w.operations...)
		if refusal, ok := errors.AsType[*ovsdb.Error](err); ok {
			refusals = append(refusals, fmt.Sprintf("cannot set %s: %v", w.what, refusal))
		} else if err != nil {
			return nil, err
		} else {
			s.log.Debug("set ", w.what)
		}
	}
	return refusals, nil
}

// disconnect keeps what the server last said: its VMs still run, and its bridges still forward.
func (s *server) disconnect(u *engine.Update) {
	s.connected = false
	for name, b := range s.held {
		managed := *u.Managed(name)
		managed.Connected = false
		managed.Warnings = append(slices.Clip(managed.Warnings),
			"the server's OVSDB connection is down, so new interfaces are not bound; there, check: ovs-vsctl show")
		u.SetManaged(name, &managed)
		u.Change.NamePorts(name, nil)
		s.wakeNeighbors(u.State, b.name)
	}
}
