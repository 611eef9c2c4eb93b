package cluster

import (
	"context"
	"sync/atomic"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
)

// fence makes each transaction depend on the revision of the leader's election key. So etcd refuses those of
// a deposed leader, whose key is gone. It also refuses the copy that a hung member passes on when it wakes,
// which could undo a later write, because the leader changes the key before it writes again.
type fence struct {
	*candidate
	// inDoubt says that a member may still have a copy of a transaction.
	inDoubt atomic.Bool
}

func (f *fence) holds() clientv3.Cmp {
	return clientv3.Compare(clientv3.ModRevision(f.key), "=", f.modified)
}

// raise voids the copies of all earlier transactions. It may not run beside send.
func (f *fence) raise(ctx context.Context) error {
	if !f.inDoubt.Load() {
		return nil
	}
	reply, err := f.etcd.putIf(ctx, f.holds(), f.key, f.address, f.leaseID)
	if err != nil {
		return err
	}
	if len(reply.Kvs) == 0 {
		return ErrDeposed
	}
	f.modified = reply.Kvs[0].ModRevision
	f.inDoubt.Store(false)
	return nil
}

// send runs one transaction.
func (f *fence) send(ctx context.Context, ops []clientv3.Op) error {
	size := 0
	for _, op := range ops {
		size += len(op.KeyBytes()) + len(op.ValueBytes())
	}
	holds, delay := f.holds(), hedgeDelay+hedgeDelayPerTxn*time.Duration(size)/bytesPerTxn
	reply, repeated, err := hedge(ctx, f.etcd, delay, func(ctx context.Context, c *clientv3.Client) (*clientv3.TxnResponse, error) {
		return c.Txn(ctx).If(holds).Then(ops...).Commit()
	})
	if repeated {
		f.inDoubt.Store(true)
	}
	if err == nil && !reply.Succeeded {
		return ErrDeposed
	}
	return err
}
