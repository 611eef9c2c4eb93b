package apps

import (
	"context"
	"net"
	"net/http"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/locus-sdn/locus/apps/adopt"
	"github.com/locus-sdn/locus/apps/cluster"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/storehealth"
	"github.com/locus-sdn/locus/apps/metrics"
	"github.com/locus-sdn/locus/apps/rest"
	"github.com/locus-sdn/locus/apps/web"
)

// lead runs the controller on a store until ctx ends. It gives serve the API once the directory is loaded.
func (c Config) lead(ctx context.Context, term cluster.Term, switches net.Listener, serve func(context.Context, http.Handler) error) error {
	defer switches.Close()
	servers, err := adopt.Open(c.OVSDB, switches.Addr().(*net.TCPAddr).AddrPort())
	if err != nil {
		return err
	}
	defer servers.Close()
	store := storehealth.New(term.Store, c.DataDir, c.Log)
	counters, feed := metrics.New(), new(rest.Feed)
	e, err := engine.New(engine.Config{
		Store: store, Apps: append([]engine.App{counters.App(), feed.App()}, append(c.all(), servers.App())...), Log: c.Log,
		PortRate: c.PortRate, AuditInterval: c.AuditInterval, Converged: counters.Converged, Generation: term.Generation, TakeOver: c.Access.TakeOver,
	})
	if err != nil {
		return err
	}
	handlers := web.Handlers()
	handlers["GET /metrics"] = counters.Handler(e)
	handler := rest.New(e, rest.Options{
		Log: c.Log, OpenFlow: switches.Addr(), SwitchTLS: c.guard.SwitchTLS(), OwnNetwork: c.ownNetwork(), Store: term.Store, Feed: feed, Handlers: handlers,
		Ready: store.Ready, Quotas: c.Access.Quotas,
	})
	store.Probe()
	running, ctx := errgroup.WithContext(ctx)
	running.Go(func() error { store.Run(ctx); return nil })
	running.Go(func() error { return e.Run(ctx, switches) })
	running.Go(func() error { return serve(ctx, handler) })
	return running.Wait()
}

// takeTurns leads whenever the cluster elects this process, and else passes the API on to the leader.
func (c Config) takeTurns(ctx context.Context, peers *cluster.Cluster, switches, clients net.Listener) error {
	self, err := c.ownURL(clients)
	if err != nil {
		return err
	}
	forwarder := peers.Forwarder(self, c.guard.Peers())
	var current atomic.Pointer[http.Handler]
	current.Store(&forwarder)
	serveTerm := func(term context.Context, handler http.Handler) error {
		current.Store(new(until(term, handler)))
		defer current.Store(&forwarder)
		c.Log.Info("leading")
		<-term.Done()
		return nil
	}

	door := peers.NewDoor(switches)
	running, ctx := errgroup.WithContext(ctx)
	running.Go(func() error { return door.Run(ctx) })
	running.Go(func() error {
		return c.serveHTTP(ctx, clients, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { (*current.Load()).ServeHTTP(w, r) }))
	})
	running.Go(func() error {
		return peers.Run(ctx, c.Log, self, func(ctx context.Context, term cluster.Term) error { return c.lead(ctx, term, door.Open(), serveTerm) })
	})
	return running.Wait()
}

// until cancels a handler's requests when a term ends.
func until(term context.Context, handler http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithCancel(r.Context())
		defer cancel()
		defer context.AfterFunc(term, cancel)()
		handler.ServeHTTP(w, r.WithContext(ctx))
	})
}
