package cluster

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"os/exec"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/locus-sdn/locus/apps/location"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// startEtcd runs one member on loopback.
func startEtcd(t *testing.T) *Cluster {
	url := func(host string) string {
		listener, err := net.Listen("tcp", host+":0")
		must(t, err)
		defer listener.Close()
		return "http://" + listener.Addr().String()
	}
	// On one address, a port that was just freed could be given out again.
	client, peer := url("127.0.0.3"), url("127.0.0.4")
	etcd := exec.Command("etcd", "--data-dir", t.TempDir(), "--listen-client-urls", client, "--advertise-client-urls", client,
		"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer, "--initial-cluster", "default="+peer)
	etcd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	must(t, etcd.Start())
	t.Cleanup(func() { _, _ = etcd.Process.Kill(), etcd.Wait() })
	for tries := 5; ; tries-- {
		c, err := Connect(t.Context(), Config{Endpoints: []string{client}, Lease: 10 * DefaultLease})
		if err == nil || tries == 0 {
			must(t, err)
			t.Cleanup(func() { c.Close() })
			return c
		}
	}
}

// session opens a store anew, as a restart would, and closes it after use.
type session func(use func(location.Store))

func (c *Cluster) session(t *testing.T) session {
	return func(use func(location.Store)) {
		must(t, c.Lead(t.Context(), "test", func(_ context.Context, term Term) error { use(term.Store); return nil }))
	}
}

func contents(t *testing.T, s location.Store) map[string]string {
	found := map[string]string{}
	must(t, s.Load(func(r location.Record) error { found[r.Kind+" "+r.Name] = string(r.Data); return nil }))
	return found
}

// many is past etcd's limits on both operations and bytes.
func many(value string) (records []location.Record, want map[string]string) {
	want = map[string]string{}
	for i := range 2000 {
		r := location.Record{Kind: "vms", Name: fmt.Sprint("vm/", i), Data: bytes.Repeat([]byte(value), 1000)}
		records, want["vms "+r.Name] = append(records, r), string(r.Data)
	}
	return records, want
}

func TestStores(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	t.Run("bbolt", func(t *testing.T) {
		testStore(t, func(use func(location.Store)) {
			s, err := location.OpenBolt(dir)
			must(t, err)
			use(s)
			must(t, s.Close())
		})
	})
	t.Run("etcd", func(t *testing.T) { testStore(t, startEtcd(t).session(t)) })
}

// testStore is what every Store must do.
func testStore(t *testing.T, open session) {
	records, want := many("a")
	write := func(records ...location.Record) {
		t.Helper()
		open(func(s location.Store) { must(t, s.Write(records)) })
		open(func(s location.Store) {
			if got := contents(t, s); !maps.Equal(got, want) {
				t.Fatalf("the store has %d records, which are not the %d that were written", len(got), len(want))
			}
		})
	}
	write(records...)

	delete(want, "vms vm/0")
	want["vms vm/1"], want["networks é /"] = "\x00\xff", "{}"
	write(location.Record{Kind: "vms", Name: "vm/0"}, location.Record{Kind: "vms", Name: "never there"},
		location.Record{Kind: "vms", Name: "vm/1", Data: []byte("\x00\xff")}, location.Record{Kind: "networks", Name: "é /", Data: []byte("{}")})

	for i := range records {
		records[i].Data = nil
	}
	want = map[string]string{"networks é /": "{}"}
	write(records...)
}

func TestALargeWriteThatBreaksOffIsAllOrNone(t *testing.T) {
	t.Parallel()
	c := startEtcd(t)
	open := c.session(t)
	records, want := many("b")
	expect := func(when string, want map[string]string) {
		t.Helper()
		read := contents(t, c.Reader(t.Context()))
		open(func(s location.Store) {
			if got := contents(t, s); !maps.Equal(got, want) || !maps.Equal(read, want) {
				t.Errorf("%s a reader sees %d records and the next leader %d, want %d", when, len(read), len(got), len(want))
			}
		})
	}
	open(func(s location.Store) { must(t, s.(*store).stage(records)) })
	expect("before the seal", nil)

	open(func(s location.Store) {
		leader := s.(*store)
		must(t, errors.Join(leader.stage(records), leader.commit(clientv3.OpPut(sealKey, "")), leader.commit(transactions(records)[0]...)))
	})
	expect("after the seal", want)
}

// filling is an etcd whose quota runs out at one transaction, before or after it applies that.
type filling struct {
	clientv3.KV
	left    *atomic.Int32
	applies bool
}

func (f filling) Txn(ctx context.Context) clientv3.Txn { return &fillingTxn{f.KV.Txn(ctx), f} }

type fillingTxn struct {
	clientv3.Txn
	etcd filling
}

func (t *fillingTxn) If(tests ...clientv3.Cmp) clientv3.Txn { t.Txn.If(tests...); return t }
func (t *fillingTxn) Then(ops ...clientv3.Op) clientv3.Txn  { t.Txn.Then(ops...); return t }

func (t *fillingTxn) Commit() (*clientv3.TxnResponse, error) {
	if t.etcd.left.Add(-1) != 0 {
		return t.Txn.Commit()
	}
	if t.etcd.applies {
		if _, err := t.Txn.Commit(); err != nil {
			return nil, err
		}
	}
	return nil, rpctypes.ErrNoSpace
}

func TestAFullEtcdFailsOnlyTheWritesThatItLacks(t *testing.T) {
	t.Parallel()
	c := startEtcd(t)
	left := new(atomic.Int32)
	client := c.etcd.clients[0]
	kv := client.KV
	// A large write clears the journal and adds one piece before its seal.
	for size, deciding := range map[int]int32{2: 1, opsPerTxn + 1: 3} {
		for _, applies := range []bool{false, true} {
			value := fmt.Sprint(size, applies)
			records, _ := many("c")
			for i := range records {
				records[i].Data = []byte(value)
			}
			client.KV = filling{kv, left, applies}
			c.session(t)(func(s location.Store) {
				left.Store(deciding)
				err := s.Write(records[:size])
				if stored := contents(t, s)["vms vm/0"] == value; stored != applies || stored != (err == nil) || !stored && !errors.Is(err, syscall.EDQUOT) {
					t.Errorf("a write of %d records gave %v, and stored is %v", size, err, stored)
				}
			})
		}
	}
}

func TestADeposedLeaderCannotWrite(t *testing.T) {
	t.Parallel()
	c := startEtcd(t)
	var first, second Term
	must(t, c.Lead(t.Context(), "first", func(_ context.Context, term Term) error { first = term; return nil }))
	must(t, c.Lead(t.Context(), "second", func(_ context.Context, term Term) error { second = term; return nil }))
	unaware := first.Store.(*store)
	unaware.ctx = t.Context()
	if err := unaware.Write([]location.Record{{Kind: "vms", Name: "late", Data: []byte("x")}}); !errors.Is(err, ErrDeposed) {
		t.Errorf("got %v, want ErrDeposed", err)
	}
	if second.Generation <= first.Generation {
		t.Errorf("generation %d follows %d", second.Generation, first.Generation)
	}

	_, err := c.etcd.clients[0].Put(t.Context(), formatKey, "99")
	must(t, err)
	if _, err := Connect(t.Context(), Config{Endpoints: c.etcd.clients[0].Endpoints()}); err == nil || !strings.Contains(err.Error(), "newer") {
		t.Errorf("a newer format gave %v", err)
	}
}
