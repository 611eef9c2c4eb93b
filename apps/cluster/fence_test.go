package cluster

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/locus-sdn/locus/apps/location"
)

// hanging is a member that keeps one transaction to itself, and carries it out when it wakes.
type hanging struct {
	clientv3.KV
	armed      atomic.Bool
	wake, done chan struct{}
}

func (h *hanging) Txn(ctx context.Context) clientv3.Txn {
	if h.armed.Swap(false) {
		return &hangingTxn{h.KV.Txn(context.WithoutCancel(ctx)), h}
	}
	return h.KV.Txn(ctx)
}

type hangingTxn struct {
	clientv3.Txn
	member *hanging
}

func (t *hangingTxn) If(tests ...clientv3.Cmp) clientv3.Txn { t.Txn.If(tests...); return t }
func (t *hangingTxn) Then(ops ...clientv3.Op) clientv3.Txn  { t.Txn.Then(ops...); return t }

func (t *hangingTxn) Commit() (*clientv3.TxnResponse, error) {
	<-t.member.wake
	defer close(t.member.done)
	return t.Txn.Commit()
}

func TestALateCopyOfAWriteUndoesNothing(t *testing.T) {
	t.Parallel()
	c := startEtcd(t)
	member := &hanging{KV: c.etcd.clients[0].KV, wake: make(chan struct{}), done: make(chan struct{})}
	c.etcd.clients[0].KV = member
	c.session(t)(func(s location.Store) {
		write := func(value string) error {
			return s.Write([]location.Record{{Kind: "vms", Name: "a", Data: []byte(value)}})
		}
		must(t, s.(*store).fence.raise(t.Context()))
		member.armed.Store(true)
		must(t, errors.Join(write("old"), write("new")))
		close(member.wake)
		<-member.done
		if got := contents(t, s)["vms a"]; got != "new" {
			t.Errorf("the record is %q", got)
		}
	})
}

func TestReadOnlyGenerationsLieBetweenTheStoredOnes(t *testing.T) {
	start := time.Now()
	stored := uint64(start.UnixMilli())
	first, second := readOnlyGeneration(stored, start.Add(time.Hour)), readOnlyGeneration(stored, start.Add(time.Hour+standInDelay))
	slowClock := uint64(start.Add(time.Hour / 2).UnixMilli())
	if behind := readOnlyGeneration(stored, start.Add(-time.Hour)); behind != stored || first <= stored || second <= first || slowClock <= second {
		t.Errorf("after %d come %d, %d, %d and %d", stored, behind, first, second, slowClock)
	}
}
