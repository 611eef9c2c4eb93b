package apps

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"time"

	"github.com/sirupsen/logrus"
	"golang.org/x/sync/errgroup"

	"github.com/locus-sdn/locus/apps/adopt"
	"github.com/locus-sdn/locus/apps/distribution/policy"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/heap"
	"github.com/locus-sdn/locus/apps/learning"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/metrics"
	"github.com/locus-sdn/locus/apps/rest"
)

// DefaultPortRate is the default of Config.PortRate.
const DefaultPortRate = engine.DefaultPortRate

// Config is the settings of a server.
type Config struct {
	// DataDir holds the store.
	DataDir string
	// API and OpenFlow are the addresses to listen at.
	API, OpenFlow string
	// OVSDB says which servers to manage.
	OVSDB adopt.Config
	// PortRate is how many frames a second a port may broadcast or send to the controller.
	PortRate int
	// AuditInterval is how often each switch is checked for drift. 0 is one minute.
	AuditInterval time.Duration
	// AnnounceWithin is how lately a network must have sent to be told that a switch was converted. 0 is a day.
	AnnounceWithin time.Duration
	// Distribution decides which switches hold which entries. The zero value is sal-push.
	Distribution policy.Policy
	Learning     learning.Config
	Log          *logrus.Logger
}

const (
	headerTimeout = 10 * time.Second
	idleTimeout   = 2 * time.Minute
	stopTimeout   = 5 * time.Second
)

// Serve runs Locus until ctx ends. The switches keep their flows.
func Serve(ctx context.Context, config Config) (err error) {
	log := cmp.Or(config.Log, logrus.StandardLogger())
	store, err := location.OpenBolt(config.DataDir)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, store.Close()) }()
	counters := metrics.New()
	switches, err := net.Listen("tcp", config.OpenFlow)
	if err != nil {
		return fmt.Errorf("--openflow: %w", err)
	}
	defer switches.Close()
	servers, err := adopt.Open(config.OVSDB, switches.Addr().(*net.TCPAddr).AddrPort())
	if err != nil {
		return err
	}
	defer servers.Close()
	e, err := engine.New(engine.Config{
		Store: store, Apps: append([]engine.App{counters.App()}, append(config.all(), servers.App())...), Log: log,
		PortRate: config.PortRate, AuditInterval: config.AuditInterval, Converged: counters.Converged,
	})
	if err != nil {
		return err
	}

	clients, err := net.Listen("tcp", config.API)
	if err != nil {
		return fmt.Errorf("--api: %w", err)
	}
	log.WithFields(logrus.Fields{"api": clients.Addr(), "openflow": switches.Addr(), "data": config.DataDir}).Info("serving")

	handler := rest.New(e, rest.Options{Log: log, OpenFlow: switches.Addr(), Handlers: map[string]http.Handler{"GET /metrics": counters.Handler(e)}})
	running, ctx := errgroup.WithContext(ctx)
	running.Go(func() error { return e.Run(ctx, switches) })
	go heap.Tend(ctx)
	running.Go(func() error { return serveHTTP(ctx, clients, handler) })
	return running.Wait()
}

func serveHTTP(ctx context.Context, listener net.Listener, handler http.Handler) error {
	server := &http.Server{
		Handler: handler, ReadHeaderTimeout: headerTimeout, IdleTimeout: idleTimeout,
		BaseContext: func(net.Listener) context.Context { return ctx },
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return fmt.Errorf("--api: %w", err)
	case <-ctx.Done():
	}
	stopping, cancel := context.WithTimeout(context.Background(), stopTimeout)
	defer cancel()
	if server.Shutdown(stopping) != nil {
		return server.Close()
	}
	return nil
}
