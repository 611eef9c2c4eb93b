// Package adopt manages servers through OVSDB. It adopts the bridges that are
// marked for Locus, keeps their settings, BFD and ports, and binds VMs to the
// interfaces that name them. It has no flows.
//
// Each connection has a loop that compares the server's tables with the state,
// and writes the difference. All that the loops share is under the engine's lock.
//
// It may import access, ovsdb, ofproto, controller, location and apps/internal.
package adopt

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/locus-sdn/locus/apps/access"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ovsdb"
)

// DefaultBFD is the usual Config.BFD. Three missed intervals take a link down.
const DefaultBFD = engine.DefaultBFD

const maxBFD = time.Minute

// Config says which servers to manage, and how.
type Config struct {
	// Listen is where servers connect: HOST:PORT, ptcp:[PORT][:HOST] or punix:PATH. With TLS, pssl stands for ptcp.
	Listen string
	// Dial is servers to connect to: HOST:PORT, tcp:HOST[:PORT] or unix:PATH. With TLS, ssl stands for tcp.
	Dial []string
	// Controllers are the IP:PORT addresses that adopted bridges connect to.
	// Without any, each gets the address at which its server reaches Locus.
	Controllers []string
	// BFD is the interval of BFD on fabric links. 0 turns it off.
	BFD time.Duration
	// Guard secures the connections. Without one, Listen must be on this machine.
	Guard *access.Guard
}

// Manager is the app and its listener.
type Manager struct {
	guard    *access.Guard
	listen   ovsdb.Address
	listener net.Listener
	dial     []ovsdb.Address
	targets  []string
	openflow netip.AddrPort
	bfd      time.Duration
	started  time.Time

	log     logrus.FieldLogger
	bridges map[string]*bridge // by the name of their switch
	binder
}

// Close stops listening.
func (m *Manager) Close() {
	if m.listener != nil {
		m.listener.Close()
	}
}

// App returns the app. It writes to the directory while it follows a write, so
// it must come last for the others to see changes in order.
func (m *Manager) App() engine.App {
	return engine.App{Name: "adopt", Setup: func(r *engine.Registry) {
		if m.listener != nil || len(m.dial) > 0 {
			r.PortsWithIfaceID(m.portsWithIfaceID)
			r.Observe(m.changed)
			r.Topology(m.topologyChanged)
			r.Run(m.run)
		}
	}}
}

func (m *Manager) run(ctx context.Context, e *engine.Engine) {
	locked(e, func(u *engine.Update) {
		m.log = e.Log
		for vm := range u.VMs() {
			m.index(vm, true)
		}
	})
	handler := func(address fmt.Stringer) ovsdb.Handler {
		var last string
		return ovsdb.Handler{
			Connected: func(ctx context.Context, client *ovsdb.Client) {
				m.serve(ctx, e, client, cmp.Or(remoteName(client), address.String()))
			},
			Failed: func(err error) {
				if last != err.Error() {
					last = err.Error()
					e.Log.WithError(err).WithField("ovsdb", address).Warn("no OVSDB connection; trying again")
				}
			},
		}
	}
	var running sync.WaitGroup
	defer running.Wait()
	if m.listener != nil {
		e.Log.WithField("ovsdb", m.listener.Addr()).Info("accepting OVSDB servers")
		running.Go(func() { ovsdb.Serve(ctx, m.listener, handler(m.listener.Addr())) })
	}
	for _, address := range m.dial {
		running.Go(func() { ovsdb.Keep(ctx, m.caller(address), handler(address)) })
	}
	engine.Every(ctx, retryInterval, func() { m.retry(e) })
}

func locked(e *engine.Engine, change func(*engine.Update)) {
	_, _ = e.Update(func(u *engine.Update) error { // the only error is the one returned here
		change(u)
		return nil
	})
}

func (m *Manager) changed(u *engine.Update, changes location.Changes) {
	for _, change := range changes.Switches {
		for _, sw := range change.Versions() {
			m.wake(sw.Name)
		}
	}
	for _, change := range changes.Networks {
		for name := range u.FirstHops(change.Versions()[0].Name) {
			m.wake(name)
		}
	}
	for _, change := range changes.Gateways {
		for _, g := range change.Versions() {
			for _, segment := range g.Segments {
				for name := range u.FirstHops(segment.Network) {
					m.wake(name)
				}
			}
		}
	}
	for _, change := range changes.VMs {
		m.vmChanged(u.State, change)
		for _, vm := range change.Versions() {
			for _, seat := range vm.Seats() {
				m.wake(seat.At().Switch)
			}
		}
	}
	m.bind(u)
}

func (m *Manager) topologyChanged(_ *engine.Update, events controller.Events) {
	for _, name := range events.Switches {
		m.wake(name)
	}
	for _, port := range events.Ports {
		m.wake(port.Switch)
	}
	for _, link := range events.Links {
		m.wake(link.A.Switch)
		m.wake(link.B.Switch)
	}
}

// wake has the server of a switch, if it has one, compare again.
func (m *Manager) wake(name string) {
	if b := m.bridges[name]; b != nil {
		b.server.wake()
	}
}
