package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// tick is how often a server renews its lease and looks at the others'.
const tick = 200 * time.Millisecond

var (
	errLeaseLost = errors.New("the lease in etcd ran out")
	errCutOff    = errors.New("no member renewed the lease in time")
)

// candidate is a server's place in the election: a key that goes with its lease. The oldest key leads.
// That is the layout of etcd's own recipe, which earlier releases use, so they can share a cluster with this one.
type candidate struct {
	*Cluster
	key, address string
	leaseID      clientv3.LeaseID
	// modified is the revision of the key's last change.
	modified int64
}

// enter joins the election.
func (c *Cluster) enter(ctx context.Context, address string) (*candidate, error) {
	if err := c.revokeAbandoned(ctx); err != nil {
		return nil, err
	}
	lease, err := c.etcd.grant(ctx, int64(c.lease.Seconds()))
	if err != nil {
		return nil, err
	}
	self := &candidate{Cluster: c, key: fmt.Sprintf("%s%x", electionKey, lease.ID), address: address, leaseID: lease.ID}
	reply, err := c.etcd.putIf(ctx, absent(self.key), self.key, address, lease.ID)
	if err != nil {
		self.withdraw(ctx)
		return nil, err
	}
	self.modified = reply.Kvs[0].ModRevision
	return self, nil
}

// renew keeps the lease until ctx ends. It gives up once etcd may have let it run out.
func (c *candidate) renew(ctx context.Context, resign context.CancelCauseFunc) {
	expiry := time.AfterFunc(c.lease, func() { resign(errCutOff) })
	defer expiry.Stop()
	for sleep(ctx, tick) {
		if c.etcd.renew(ctx, c.leaseID) == nil {
			expiry.Reset(c.lease)
		}
	}
}

// follow closes elected when the candidate's key is the oldest, and resigns when that key is gone.
func (c *candidate) follow(ctx context.Context, elected chan<- struct{}, resign context.CancelCauseFunc) {
	var raftTerm uint64
	var extendedUntil time.Time
	for ok := true; ok; ok = sleep(ctx, tick) {
		reply, err := c.etcd.get(ctx, electionKey, clientv3.WithPrefix(), clientv3.WithSort(clientv3.SortByCreateRevision, clientv3.SortAscend))
		if err != nil {
			continue
		}
		if raftTerm != 0 && reply.Header.RaftTerm > raftTerm {
			extendedUntil = time.Now().Add(c.lease + time.Second)
		}
		raftTerm = max(raftTerm, reply.Header.RaftTerm)
		switch place := slices.IndexFunc(reply.Kvs, func(kv *mvccpb.KeyValue) bool { return string(kv.Key) == c.key }); {
		case place < 0:
			resign(errLeaseLost)
		case place == 0 && elected != nil:
			close(elected)
			elected = nil
		case place > 0 && time.Now().Before(extendedUntil):
			c.revokeIfSilent(ctx, clientv3.LeaseID(reply.Kvs[0].Lease))
		}
	}
}

// revokeIfSilent takes back the time that a change of etcd's own leader gave to a server that is gone.
// etcd's election takes a second or more, and then starts each lease anew with a second added.
// So a lease that has less than two seconds left would have run out by now.
func (c *candidate) revokeIfSilent(ctx context.Context, lease clientv3.LeaseID) {
	// TTL is rounded down, so a lease that was just renewed has one second less than it was granted.
	if left, err := c.etcd.timeToLive(ctx, lease); err == nil && left.TTL < min(2, left.GrantedTTL-1) {
		_ = c.etcd.revoke(ctx, lease) // it is tried again, or runs out
	}
}

// withdraw hands over the lead at once, if etcd answers. If not, the next call of enter does.
func (c *candidate) withdraw(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), c.lease)
	defer cancel()
	if c.etcd.revoke(ctx, c.leaseID) != nil {
		c.abandoned.Store(int64(c.leaseID))
	}
}

// revokeAbandoned keeps a server from waiting behind its own last lease, which etcd starts anew when it is back.
func (c *Cluster) revokeAbandoned(ctx context.Context) error {
	lease := c.abandoned.Load()
	if lease == 0 {
		return nil
	}
	err := c.etcd.revoke(ctx, clientv3.LeaseID(lease))
	if err == nil {
		c.abandoned.CompareAndSwap(lease, 0)
	}
	return err
}

// sleep reports whether ctx outlasted the pause.
func sleep(ctx context.Context, pause time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(pause):
		return true
	}
}
