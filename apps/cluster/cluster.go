// Package cluster lets several servers share one fabric through etcd. A lease
// elects the leader, which alone runs the controller and writes the directory.
// The others pass API requests to it, and keep the switches' connections warm.
//
// It may import ofproto, location, the API's types, and the packages of apps/internal.
package cluster

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/locus-sdn/locus/apps/location"
)

// DefaultLease is the default of Config.Lease.
const DefaultLease = 3 * time.Second

// Config is how to reach etcd.
type Config struct {
	// Endpoints are etcd's client URLs. With none, there is no cluster.
	Endpoints []string
	// TLS is for https endpoints. Nil trusts the system's authorities.
	TLS *tls.Config
	// Lease is how long a leader that is gone keeps the lead, in whole seconds.
	Lease time.Duration
}

// Cluster is a connection to etcd.
type Cluster struct {
	etcd  *members
	lease time.Duration
	name  string
	// abandoned is a lease of this process that it could not revoke, or 0.
	abandoned atomic.Int64
	// standIn is the address of the server that leads without a lease, while etcd is full.
	standIn atomic.Pointer[string]
}

// Connect reaches etcd, and refuses a directory from a newer release.
func Connect(ctx context.Context, config Config) (*Cluster, error) {
	c := &Cluster{lease: cmp.Or(config.Lease, DefaultLease), name: "etcd at " + strings.Join(config.Endpoints, ",")}
	for _, endpoint := range config.Endpoints {
		if strings.Contains(endpoint, "@") {
			return nil, errors.New("an etcd URL may not hold a password; use a client certificate")
		}
		if config.TLS != nil && strings.HasPrefix(endpoint, "http://") {
			return nil, fmt.Errorf("%s has no TLS, so --etcd-ca, --etcd-cert and --etcd-key would not be used; write https://", endpoint)
		}
	}
	var err error
	if c.etcd, err = dial(config); err != nil {
		return nil, fmt.Errorf("%s: %w", c.name, err)
	}
	if err = c.reader(ctx).checkFormat(); err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", c.name, cmp.Or(config.tlsFault(ctx), err)), c.Close())
	}
	return c, nil
}

// Close ends the connection.
func (c *Cluster) Close() error { return c.etcd.close() }

// reader returns a store that never leads.
func (c *Cluster) reader(ctx context.Context) *store { return &store{etcd: c.etcd, ctx: ctx} }

// Reader returns the directory's store, for reading only.
func (c *Cluster) Reader(ctx context.Context) location.Store { return c.reader(ctx) }

// Term is one stretch of leadership.
type Term struct {
	// Store refuses writes once the term is over.
	Store location.Store
	// Generation is higher than any earlier term's. Switches use it to refuse a deposed leader.
	Generation uint64
}

func (c *Cluster) broken(err error) error {
	return fmt.Errorf("%w: %s: %w", location.ErrUnavailable, c.name, err)
}

// Lead waits to be elected, and runs lead with a context that ends with the
// term. address is where the others reach this process's API. The error is
// lead's if that failed by itself, and wraps location.ErrUnavailable if the term broke off.
func (c *Cluster) Lead(ctx context.Context, address string, lead func(context.Context, Term) error) error {
	self, err := c.enter(ctx, address)
	if err != nil {
		return c.broken(err)
	}
	defer self.withdraw(ctx)
	term, resign := context.WithCancelCause(ctx)
	defer resign(nil)
	elected := make(chan struct{})
	go self.renew(term, resign)
	go self.follow(term, elected, resign)
	select {
	case <-elected:
		return c.runTerm(term, &store{etcd: c.etcd, ctx: term, resign: resign, fence: &fence{candidate: self}}, lead)
	case <-term.Done():
		return c.broken(context.Cause(term))
	}
}

// runTerm takes over the store and runs lead. If etcd is full, the term only reads, and lasts until there is room.
func (c *Cluster) runTerm(term context.Context, s *store, lead func(context.Context, Term) error) error {
	err := s.checkFormat()
	if errors.Is(err, location.ErrNewerFormat) {
		return fmt.Errorf("%s: %w", c.name, err)
	}
	var generation uint64
	if s.fence != nil {
		if generation, err = s.takeOver(); full(err) {
			s.fence = nil
			go c.awaitRoom(term, s.resign)
		}
	}
	if s.fence == nil {
		generation, err = s.generation()
		generation = readOnlyGeneration(generation, time.Now())
	}
	if err != nil {
		return c.broken(err)
	}
	if err = lead(term, Term{s, generation}); term.Err() != nil {
		return c.broken(context.Cause(term))
	}
	return err
}

// Run stands for election again after each term, until ctx ends or lead fails by itself.
func (c *Cluster) Run(ctx context.Context, log logrus.FieldLogger, address string, lead func(context.Context, Term) error) error {
	for {
		err := c.register(ctx, address)
		if err != nil {
			err = c.broken(err)
		} else {
			err = c.Lead(ctx, address, lead)
		}
		if full(err) {
			log.Warn("etcd is full, so a server that leads will take no writes")
			err = c.standBy(ctx, address, lead)
		}
		if ctx.Err() != nil {
			return nil
		}
		if !errors.Is(err, location.ErrUnavailable) {
			return err
		}
		log.WithError(err).Warn("not leading")
		sleep(ctx, tick)
	}
}

// Leader returns the address of the leader's API, or "" if there is no leader.
func (c *Cluster) Leader(ctx context.Context) (string, error) {
	reply, err := c.etcd.get(ctx, electionKey, clientv3.WithFirstCreate()...)
	if err != nil || len(reply.Kvs) == 0 {
		return "", err
	}
	return string(reply.Kvs[0].Value), nil
}

// leaderOrStandIn is Leader that also knows who stands in while etcd is full.
func (c *Cluster) leaderOrStandIn(ctx context.Context) (string, error) {
	address, err := c.Leader(ctx)
	if standIn := c.standIn.Load(); err == nil && address == "" && standIn != nil {
		return *standIn, nil
	}
	return address, err
}
