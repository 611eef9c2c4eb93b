package emulator_test

import (
	"context"
	"net"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/locus-sdn/locus/ofproto"
	"github.com/locus-sdn/locus/testbed/internal/emulator"
	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

var check = labtest.Check

func connect(t *testing.T, s *emulator.Switch, handler ofproto.Handler) *ofproto.Conn {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer listener.Close()
	go s.Run(t.Context(), func(ctx context.Context) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "tcp", listener.Addr().String())
	})
	socket, err := listener.Accept()
	check(t, err)
	conn, err := ofproto.Open(t.Context(), socket, handler)
	check(t, err)
	t.Cleanup(func() { conn.Close() })
	return conn
}

func TestHoldsWhatItIsSent(t *testing.T) {
	s := emulator.New("tor1", 1)
	conn := connect(t, s, ofproto.Handler{})
	flow := func(mac, cookie uint64, port uint32) ofproto.Flow {
		return ofproto.Flow{
			Table: 3, Priority: 7, Cookie: cookie, IdleTimeout: 9,
			Match: ofproto.Match{ofproto.EthDst.Is(mac)}, Actions: []ofproto.Action{ofproto.Output{Port: port}},
		}
	}
	const count = 2000 // more than one reply holds
	var batch ofproto.Batch
	var want []string
	for i := range uint64(count) {
		batch.AddFlow(flow(i, i, 1))
		want = append(want, flow(i, i, 1).String())
	}
	group := ofproto.Group{ID: 5, Buckets: []ofproto.Bucket{{Actions: []ofproto.Action{ofproto.Output{Port: 2}}}}}
	meter := ofproto.Meter{ID: 6, Rate: 10, Burst: 20}
	batch.AddGroup(group)
	batch.AddGroup(ofproto.Group{ID: 8})
	batch.AddMeter(meter)
	check(t, conn.Commit(t.Context(), &batch))

	batch.Reset()
	batch.DeleteCookie(0)
	batch.DeleteFlow(flow(1, 99, 1))
	batch.AddFlow(flow(2, count, 2)) // replaces
	batch.DeleteCookie(3)
	batch.AddFlow(flow(3, 3, 2)) // comes after the delete
	batch.DeleteGroup(8)
	check(t, conn.Commit(t.Context(), &batch))
	want = append(want[4:], flow(2, count, 2).String(), flow(3, 3, 2).String())

	var got []string
	check(t, conn.Flows(t.Context(), func(f ofproto.FlowStats) { got = append(got, f.String()) }))
	if !slices.Equal(got, want) || s.Flows() != len(want) {
		t.Errorf("got %d flows that end in %q, want %d that end in %q", len(got), got[len(got)-2:], len(want), want[len(want)-2:])
	}
	groups, err := conn.Groups(t.Context())
	check(t, err)
	meters, err := conn.Meters(t.Context())
	check(t, err)
	if !reflect.DeepEqual(groups, []ofproto.Group{group}) || !slices.Equal(meters, []ofproto.Meter{meter}) {
		t.Errorf("got groups %v and meters %v", groups, meters)
	}
	if got, want := s.Changes(), count+3+7; got != want {
		t.Errorf("counted %d changes, want %d", got, want)
	}
}

func TestFrameCrossesLink(t *testing.T) {
	a, b := emulator.New("a", 1), emulator.New("b", 2)
	b.AddPort("vm")
	emulator.Link(a, b)
	arrived := make(chan ofproto.PacketIn, 1)
	connect(t, b, ofproto.Handler{PacketIn: func(p ofproto.PacketIn) { arrived <- p }})
	check(t, connect(t, a, ofproto.Handler{}).PacketOut(ofproto.PortController, []byte("a frame"), ofproto.Output{Port: 1}))
	select {
	case p := <-arrived:
		if port := p.Match.Get(ofproto.InPort.All()); port != 2 || string(p.Frame) != "a frame" {
			t.Errorf("%q arrived on port %d", p.Frame, port)
		}
	case <-time.After(lab.Patience):
		t.Fatal("nothing arrived")
	}
}
