package cluster

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

const (
	requestTimeout = 10 * time.Second
	// hedgeDelay is how long a small request waits for one member before it goes to all.
	hedgeDelay = 300 * time.Millisecond
	// hedgeDelayPerTxn is added for a request or a reply of bytesPerTxn.
	hedgeDelayPerTxn = 2 * time.Second
)

// members has a client for each of etcd's members. One client for all of them would take
// them in turn for as long as their connections last, also one that hangs or has lost its peers.
type members struct {
	clients []*clientv3.Client
	// preferred is the index of the one that answered last.
	preferred atomic.Int32
}

func dial(config Config) (*members, error) {
	const keepAlive = 10 * time.Second
	// By default gRPC waits up to two minutes between attempts, and a member that is back may be needed at once.
	redial := grpc.ConnectParams{Backoff: backoff.DefaultConfig, MinConnectTimeout: requestTimeout}
	redial.Backoff.MaxDelay = time.Second
	if len(config.Endpoints) == 0 {
		return nil, clientv3.ErrNoAvailableEndpoints
	}
	m := new(members)
	for _, endpoint := range config.Endpoints {
		client, err := clientv3.New(clientv3.Config{
			Endpoints: []string{endpoint}, TLS: config.TLS, Logger: zap.NewNop(),
			DialKeepAliveTime: keepAlive, DialKeepAliveTimeout: keepAlive, DialOptions: []grpc.DialOption{grpc.WithConnectParams(redial)},
		})
		if err != nil {
			return nil, errors.Join(err, m.close())
		}
		m.clients = append(m.clients, client)
	}
	return m, nil
}

func (m *members) close() (err error) {
	for _, client := range m.clients {
		if failure := client.Close(); !errors.Is(failure, context.Canceled) {
			err = errors.Join(err, failure)
		}
	}
	return err
}

// request is one call to a member. It must be safe to repeat.
type request[T any] func(context.Context, *clientv3.Client) (T, error)

// hedge sends a request to the preferred member, and then to all of them after each delay, until one answers.
// It asks again even those that have yet to answer, because they lose what they passed on to a leader that is gone.
// repeated says that etcd may yet carry out a copy of the request.
func hedge[T any](ctx context.Context, m *members, delay time.Duration, call request[T]) (reply T, repeated bool, err error) {
	type answer struct {
		member int
		reply  T
		err    error
	}
	asking, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	answers := make(chan answer)
	send := func(member int) {
		reply, err := call(asking, m.clients[member])
		select {
		case answers <- answer{member, reply, err}:
		case <-asking.Done():
		}
	}
	go send(int(m.preferred.Load()))
	again := time.NewTimer(delay)
	defer again.Stop()
	silence := fmt.Errorf("no reply within %v", requestTimeout)
	for err = silence; ; {
		select {
		case a := <-answers:
			if a.err == nil || !transient(a.err) {
				m.preferred.Store(int32(a.member))
				return a.reply, repeated, a.err
			}
			if asking.Err() == nil {
				err = fmt.Errorf("%w: %w", silence, a.err)
			}
		case <-again.C:
			for member := range m.clients {
				go send(member)
			}
			repeated, delay = true, delay+delay/10
			again.Reset(delay)
		case <-asking.Done():
			if ctx.Err() != nil {
				err = context.Cause(ctx)
			}
			return reply, true, err
		}
	}
}

// ask is hedge for a small request whose late copies do no harm.
func ask[T any](ctx context.Context, m *members, call request[T]) (T, error) {
	reply, _, err := hedge(ctx, m, hedgeDelay, call)
	return reply, err
}

// transient reports whether another member, or the same one later, may answer otherwise.
func transient(err error) bool {
	code := status.Code(err)
	if refusal, ok := errors.AsType[rpctypes.EtcdError](err); ok {
		code = refusal.Code()
	}
	switch code {
	case codes.Unavailable, codes.Unknown, codes.Internal, codes.DeadlineExceeded, codes.Canceled:
		return true
	default:
		return errors.Is(err, rpctypes.ErrTooManyRequests)
	}
}

func (m *members) get(ctx context.Context, key string, options ...clientv3.OpOption) (*clientv3.GetResponse, error) {
	return ask(ctx, m, func(ctx context.Context, c *clientv3.Client) (*clientv3.GetResponse, error) {
		return c.Get(ctx, key, options...)
	})
}

// putIf puts a key that lasts as long as a lease, if test holds. Either way it reads the key.
func (m *members) putIf(ctx context.Context, test clientv3.Cmp, key, value string, lease clientv3.LeaseID) (*clientv3.GetResponse, error) {
	reply, err := ask(ctx, m, func(ctx context.Context, c *clientv3.Client) (*clientv3.TxnResponse, error) {
		read := clientv3.OpGet(key)
		return c.Txn(ctx).If(test).Then(clientv3.OpPut(key, value, clientv3.WithLease(lease)), read).Else(read).Commit()
	})
	if err != nil {
		return nil, err
	}
	return (*clientv3.GetResponse)(reply.Responses[len(reply.Responses)-1].GetResponseRange()), nil
}

func absent(key string) clientv3.Cmp { return clientv3.Compare(clientv3.CreateRevision(key), "=", 0) }

// checkRoom fails as a write would, and leaves nothing in etcd's history: the quota counts both branches of a transaction.
func (m *members) checkRoom(ctx context.Context) error {
	_, err := ask(ctx, m, func(ctx context.Context, c *clientv3.Client) (*clientv3.TxnResponse, error) {
		return c.Txn(ctx).If(clientv3.Compare(clientv3.Version(rootKey), "<", 0)).Then(clientv3.OpPut(rootKey, "")).Commit()
	})
	return err
}

func (m *members) grant(ctx context.Context, seconds int64) (*clientv3.LeaseGrantResponse, error) {
	return ask(ctx, m, func(ctx context.Context, c *clientv3.Client) (*clientv3.LeaseGrantResponse, error) {
		return c.Grant(ctx, seconds)
	})
}

func (m *members) renew(ctx context.Context, lease clientv3.LeaseID) error {
	_, err := ask(ctx, m, func(ctx context.Context, c *clientv3.Client) (*clientv3.LeaseKeepAliveResponse, error) {
		return c.KeepAliveOnce(ctx, lease)
	})
	return err
}

func (m *members) timeToLive(ctx context.Context, lease clientv3.LeaseID) (*clientv3.LeaseTimeToLiveResponse, error) {
	return ask(ctx, m, func(ctx context.Context, c *clientv3.Client) (*clientv3.LeaseTimeToLiveResponse, error) {
		return c.TimeToLive(ctx, lease)
	})
}

func (m *members) revoke(ctx context.Context, lease clientv3.LeaseID) error {
	_, err := ask(ctx, m, func(ctx context.Context, c *clientv3.Client) (*clientv3.LeaseRevokeResponse, error) {
		return c.Revoke(ctx, lease)
	})
	if errors.Is(err, rpctypes.ErrLeaseNotFound) {
		return nil
	}
	return err
}
