package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"syscall"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// A full etcd grants no lease and takes no key, so no one can enter the election. But it still renews leases.
// So each server leaves a key with a long lease while there is room, and renews that only while etcd is full.
// If no one leads then, the first server by address whose lease is fresh stands in, and writes nothing.

const (
	serverLeaseSeconds = 10 * 365 * 24 * 60 * 60
	// standInDelay is how long a server must be the choice before it stands in, so that the last one has stopped.
	standInDelay = time.Second
)

var (
	errFull     = fmt.Errorf("etcd is full; compact and defragment it, then disarm its alarm: %w", syscall.EDQUOT)
	errRoom     = errors.New("it has room again")
	errReplaced = errors.New("another server leads now")
)

func full(err error) bool { return errors.Is(err, rpctypes.ErrNoSpace) }

// register leaves this server's key, unless it is there.
func (c *Cluster) register(ctx context.Context, address string) error {
	key := serversKey + address
	reply, err := c.etcd.get(ctx, key)
	if err != nil || len(reply.Kvs) > 0 {
		return err
	}
	lease, err := c.etcd.grant(ctx, serverLeaseSeconds)
	if err == nil {
		_, err = c.etcd.putIf(ctx, absent(key), key, "", lease.ID)
	}
	return err
}

// chooseStandIn renews this server's lease, and returns who should stand in, or "" if someone leads.
// A server without a key chooses itself if it sees no other. Of several such, the switches obey the last to start.
func (c *Cluster) chooseStandIn(ctx context.Context, self string) (chosen string, err error) {
	servers, err := c.etcd.get(ctx, serversKey, clientv3.WithPrefix())
	if err != nil {
		return "", err
	}
	for _, kv := range servers.Kvs {
		address, lease := strings.TrimPrefix(string(kv.Key), serversKey), clientv3.LeaseID(kv.Lease)
		if address == self {
			if err := c.etcd.renew(ctx, lease); err != nil {
				return "", err
			}
		}
		if chosen != "" {
			continue
		}
		left, err := c.etcd.timeToLive(ctx, lease)
		if err != nil {
			return "", err
		}
		// More than it was granted is left only when etcd itself has just started the lease anew.
		if silent := left.GrantedTTL - left.TTL; address == self || silent > 0 && silent <= int64(c.lease.Seconds()) && left.TTL >= 0 {
			chosen = address
		}
	}
	if leader, err := c.Leader(ctx); err != nil || leader != "" {
		return "", err
	}
	return cmp.Or(chosen, self), nil
}

// standBy takes the place of Lead until etcd has room, or this server has stood in once.
func (c *Cluster) standBy(ctx context.Context, self string, lead func(context.Context, Term) error) error {
	term, resign := context.WithCancelCause(ctx)
	defer c.standIn.Store(nil)
	chosen, watched := make(chan struct{}), make(chan struct{})
	defer func() { resign(nil); <-watched }()
	go c.awaitRoom(term, resign)
	go func() {
		defer close(watched)
		resign(c.watchStandIn(term, self, chosen))
	}()
	select {
	case <-chosen:
		return c.runTerm(term, &store{etcd: c.etcd, ctx: term, resign: resign}, lead)
	case <-term.Done():
		return c.broken(context.Cause(term))
	}
}

// watchStandIn closes chosen when this server is to stand in, and returns why it no longer is or can be.
func (c *Cluster) watchStandIn(ctx context.Context, self string, chosen chan<- struct{}) error {
	for seen, since := time.Now(), time.Now(); ; {
		asking, cancel := context.WithDeadlineCause(ctx, seen.Add(c.lease), errCutOff)
		address, err := c.chooseStandIn(asking, self)
		cancel()
		if err != nil {
			return err
		}
		c.standIn.Store(&address)
		switch seen = time.Now(); {
		case address != self && chosen == nil:
			return errReplaced
		case address != self:
			since = seen
		case chosen != nil && seen.Sub(since) >= standInDelay:
			close(chosen)
			chosen = nil
		}
		if !sleep(ctx, tick) {
			return context.Cause(ctx)
		}
	}
}

// awaitRoom ends a term that cannot write as soon as another could.
func (c *Cluster) awaitRoom(ctx context.Context, resign context.CancelCauseFunc) {
	for sleep(ctx, time.Second) {
		if c.etcd.checkRoom(ctx) == nil {
			resign(errRoom)
		}
	}
}

// readOnlyGeneration returns a generation id for a term that cannot store one. It rises with the clock, so it fences
// the terms before it. It does so slowly, so that the next term that writes is above it even if its clock is behind.
func readOnlyGeneration(stored uint64, now time.Time) uint64 {
	const slowdown = 16
	return stored + (max(stored, uint64(now.UnixMilli()))-stored)/slowdown
}
