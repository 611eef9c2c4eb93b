// Package cluster lets several servers share one fabric through etcd. A lease
// elects the leader, which alone runs the controller and writes the directory.
// The others pass API requests to it, and keep the switches' connections warm.
//
// It may import ofproto, location and the API's types.
package cluster

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/sirupsen/logrus"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/concurrency"
	"go.uber.org/zap"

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
	client *clientv3.Client
	lease  int
	name   string
}

// Connect reaches etcd, and refuses a directory from a newer release.
func Connect(ctx context.Context, config Config) (*Cluster, error) {
	const keepAlive = 10 * time.Second
	c := &Cluster{lease: int(cmp.Or(config.Lease, DefaultLease).Seconds()), name: "etcd at " + strings.Join(config.Endpoints, ",")}
	for _, endpoint := range config.Endpoints {
		if strings.Contains(endpoint, "@") {
			return nil, errors.New("an etcd URL may not hold a password; use a client certificate")
		}
	}
	var err error
	c.client, err = clientv3.New(clientv3.Config{
		Endpoints: config.Endpoints, TLS: config.TLS, Logger: zap.NewNop(),
		DialKeepAliveTime: keepAlive, DialKeepAliveTimeout: keepAlive,
	})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", c.name, err)
	}
	if _, err = c.reader(ctx).checkFormat(); errors.Is(err, context.DeadlineExceeded) {
		err = fmt.Errorf("no reply within %v", requestTimeout)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", c.name, err), c.Close())
	}
	return c, nil
}

// Close ends the connection.
func (c *Cluster) Close() error {
	if err := c.client.Close(); !errors.Is(err, context.Canceled) {
		return err
	}
	return nil
}

// reader returns a store that never leads.
func (c *Cluster) reader(ctx context.Context) *store {
	return &store{client: c.client, ctx: ctx, leading: clientv3.Compare(clientv3.Version(rootKey), "<", 0), resign: func(error) {}}
}

// Reader returns the directory's store, for reading only.
func (c *Cluster) Reader(ctx context.Context) location.Store { return c.reader(ctx) }

// Term is one stretch of leadership.
type Term struct {
	// Store refuses writes once the term is over.
	Store location.Store
	// Generation is higher than any earlier term's. Switches use it to refuse a deposed leader.
	Generation uint64
}

var errLeaseLost = errors.New("the lease in etcd ran out")

// Lead waits to be elected, and runs lead with a context that ends with the
// term. address is where the others reach this process's API. The error is
// lead's if that failed by itself, and wraps location.ErrUnavailable if the term broke off.
func (c *Cluster) Lead(ctx context.Context, address string, lead func(context.Context, Term) error) error {
	broken := func(err error) error { return fmt.Errorf("%w: %s: %w", location.ErrUnavailable, c.name, err) }
	granting, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	lease, err := c.client.Grant(granting, int64(c.lease))
	if err != nil {
		return broken(err)
	}
	session, err := concurrency.NewSession(c.client, concurrency.WithLease(lease.ID), concurrency.WithTTL(c.lease))
	if err != nil {
		return broken(err)
	}
	defer session.Close() // which hands over the lead at once

	term, resign := context.WithCancelCause(ctx)
	defer resign(nil)
	go func() {
		<-session.Done()
		resign(errLeaseLost)
	}()
	election := concurrency.NewElection(session, electionKey)
	elected := make(chan error, 1)
	go func() { elected <- election.Campaign(term, address) }() // once cancelled, it blocks for as long as etcd is away
	select {
	case err = <-elected:
	case <-term.Done():
		err = context.Cause(term)
	}
	if err != nil {
		return broken(err)
	}

	s := &store{client: c.client, ctx: term, resign: resign, leading: clientv3.Compare(clientv3.CreateRevision(election.Key()), "=", election.Rev())}
	if _, err := s.checkFormat(); errors.Is(err, location.ErrNewerFormat) {
		return fmt.Errorf("%s: %w", c.name, err)
	}
	generation, err := s.takeOver()
	if err != nil {
		return broken(err)
	}
	if err = lead(term, Term{s, generation}); term.Err() != nil {
		return broken(context.Cause(term))
	}
	return err
}

// Run stands for election again after each term, until ctx ends or lead fails by itself.
func (c *Cluster) Run(ctx context.Context, log logrus.FieldLogger, address string, lead func(context.Context, Term) error) error {
	const pause = 200 * time.Millisecond
	for {
		err := c.Lead(ctx, address, lead)
		if ctx.Err() != nil {
			return nil
		}
		if !errors.Is(err, location.ErrUnavailable) {
			return err
		}
		log.WithError(err).Warn("not leading")
		time.Sleep(pause)
	}
}

// Leader returns the address of the leader's API, or "" if there is no leader.
func (c *Cluster) Leader(ctx context.Context) (string, error) {
	reply, err := c.client.Get(ctx, electionKey+"/", clientv3.WithFirstCreate()...)
	if err != nil || len(reply.Kvs) == 0 {
		return "", err
	}
	return string(reply.Kvs[0].Value), nil
}
