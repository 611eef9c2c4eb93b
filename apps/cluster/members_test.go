package cluster

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
)

// The clock is virtual, so the times are exact.
func TestAMemberThatHangsCostsOneDelayOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := &members{clients: []*clientv3.Client{{}, {}, {}}}
		for _, want := range []time.Duration{hedgeDelay, 0} {
			start := time.Now()
			_, _, err := hedge(t.Context(), m, hedgeDelay, func(ctx context.Context, c *clientv3.Client) (bool, error) {
				if c == m.clients[0] {
					<-ctx.Done()
				}
				return true, ctx.Err()
			})
			if took := time.Since(start); err != nil || took != want {
				t.Errorf("the request took %v, want %v: %v", took, want, err)
			}
		}
	})
}
