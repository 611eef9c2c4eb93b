package apps

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/locus-sdn/locus/apps/access"
	"github.com/locus-sdn/locus/apps/adopt"
	"github.com/locus-sdn/locus/apps/cluster"
	"github.com/locus-sdn/locus/apps/distribution/policy"
	"github.com/locus-sdn/locus/apps/forwarding/multicast"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/heap"
	"github.com/locus-sdn/locus/apps/learning"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

// DefaultPortRate is the default of Config.PortRate.
const DefaultPortRate = engine.DefaultPortRate

// DefaultMulticastCap is the default of Config.MulticastCap.
const DefaultMulticastCap = multicast.DefaultCap

// Config is the settings of a server.
type Config struct {
	// DataDir holds the store.
	DataDir string
	// Etcd, if it has endpoints, holds the store instead, and APIURL is where the other servers reach this one.
	Etcd   cluster.Config
	APIURL string
	// API and OpenFlow are the addresses to listen at.
	API, OpenFlow string
	// Access says who may connect to them.
	Access access.Config
	// OVSDB says which servers to manage.
	OVSDB adopt.Config
	// PortRate is how many frames a second a port may broadcast or send to the controller.
	PortRate int
	// MulticastCap is how many multicast groups the VMs of one port may join. 0 is DefaultMulticastCap.
	MulticastCap int
	// AuditInterval is how often each switch is checked for drift. 0 is one minute.
	AuditInterval time.Duration
	// AnnounceWithin is how lately a network must have sent to be told that a switch was converted. 0 is a day.
	AnnounceWithin time.Duration
	// Distribution decides which switches hold which entries. The zero value is sal-push.
	Distribution policy.Policy
	Learning     learning.Config
	Log          *logrus.Logger

	guard *access.Guard
}

const stopTimeout = 5 * time.Second

// Serve runs Locus until ctx ends. The switches keep their flows.
func Serve(ctx context.Context, config Config) (err error) {
	config.Log = cmp.Or(config.Log, logrus.StandardLogger())
	if own, err := url.Parse(config.APIURL); err == nil && own.Host != "" {
		config.Access.Hosts = append(slices.Clip(config.Access.Hosts), own.Host)
	}
	if config.guard, err = access.New(config.Access, config.Log); err != nil {
		return err
	}
	config.OVSDB.Guard = config.guard
	var store location.Store
	var peers *cluster.Cluster
	where := logrus.Fields{"data": config.DataDir}
	if config.clustered() {
		// Or a mistake would show only once this process is elected.
		if err := config.OVSDB.Check(); err != nil {
			return err
		}
		if peers, err = cluster.Connect(ctx, config.Etcd); err != nil {
			return err
		}
		defer peers.Close()
		where = logrus.Fields{"etcd": config.Etcd.Endpoints}
	} else {
		if store, err = location.OpenBolt(config.DataDir); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, store.Close()) }()
	}

	switches, err := config.guard.ListenSwitches(config.OpenFlow)
	if err != nil {
		return fmt.Errorf("--openflow: %w", err)
	}
	defer switches.Close()
	clients, err := config.guard.ListenAPI(config.API)
	if err != nil {
		return fmt.Errorf("--api: %w", err)
	}
	defer clients.Close()
	config.Log.WithFields(where).WithFields(logrus.Fields{"api": clients.Addr(), "openflow": switches.Addr()}).Info("serving")

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go heap.Tend(ctx)
	if peers != nil {
		return config.takeTurns(ctx, peers, switches, clients)
	}
	return config.lead(ctx, cluster.Term{Store: store}, switches, func(ctx context.Context, h http.Handler) error { return config.serveHTTP(ctx, clients, h) })
}

// ownURL returns where the other servers of a cluster reach this one's API.
func (c Config) ownURL(clients net.Listener) (string, error) {
	if c.APIURL != "" {
		_, err := api.NewClient(c.APIURL)
		if strings.Contains(c.APIURL, "@") {
			return "", errors.New("--api-url: it may not hold a password; the servers pass on each client's own token")
		}
		if err != nil || !strings.Contains(c.APIURL, "://") {
			return "", fmt.Errorf("--api-url: %q is not a URL such as https://locus1:8080", c.APIURL)
		}
		if c.guard.Scheme() == "https" && !strings.HasPrefix(c.APIURL, "https://") {
			return "", errors.New("--api-url: it must start with https://, since the API has a certificate")
		}
		return c.APIURL, nil
	}
	if clients.Addr().(*net.TCPAddr).IP.IsUnspecified() {
		return "", errors.New("--api-url is needed in a cluster, because --api listens on all addresses")
	}
	return c.guard.Scheme() + "://" + clients.Addr().String(), nil
}

func (c Config) ownNetwork() string {
	if c.Learning.Unclaimed {
		return learning.DefaultNetwork
	}
	return ""
}

func (c Config) serveHTTP(ctx context.Context, listener net.Listener, handler http.Handler) error {
	server := c.guard.Server(handler)
	server.BaseContext = func(net.Listener) context.Context { return ctx }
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
