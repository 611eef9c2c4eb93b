package ofproto

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

const hello13 = "0400 0010 00000001 0001 0008 00000010"

// peer is the switch's end of a connection, played by the test.
type peer struct {
	net.Conn
	t *testing.T
}

func inBackground(f func() error) <-chan error {
	done := make(chan error, 1)
	go func() { done <- f() }()
	return done
}

func (p peer) write(msgs ...[]byte) {
	p.t.Helper()
	_, err := p.Write(slices.Concat(msgs...))
	check(p.t, err)
}

func (p peer) expect(kind uint8) []byte {
	p.t.Helper()
	msg := make([]byte, maxMessage)
	_, err := io.ReadFull(p, msg[:headerSize])
	check(p.t, err)
	msg = msg[:messageLength(msg)]
	if _, err := io.ReadFull(p, msg[headerSize:]); err != nil || msg[1] != kind {
		p.t.Fatalf("got %x, %v; want type %d", msg, err, kind)
	}
	return msg
}

func reply(to []byte, kind uint8, body []byte) []byte {
	msg := newMessage(kind, body)
	setXID(msg, messageXID(to))
	return msg
}

func pipe(t *testing.T) (net.Conn, peer) {
	ours, theirs := net.Pipe()
	t.Cleanup(func() { check(t, theirs.Close()) })
	check(t, theirs.SetDeadline(time.Now().Add(time.Hour)))
	return ours, peer{theirs, t}
}

func connect(t *testing.T, h Handler) (c *Conn, p peer) {
	socket, p := pipe(t)
	opened := inBackground(func() (err error) {
		c, err = Open(t.Context(), socket, h)
		return err
	})
	p.expect(typeHello)
	p.write(unhex(hello13))
	check(t, receive(t, opened))
	if h.PacketIn != nil || h.PortStatus != nil {
		p.expect(typeSetConfig)
	}
	return c, p
}

func expectError(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestHello(t *testing.T) {
	for hello, want := range map[string]error{
		hello13:              nil,
		"0600 0008 00000001": nil,
		"0600 0018 00000001 0009 0005 ff000000 0001 0008 00000052": nil,
		"0100 0008 00000001":                    ErrVersion,
		"0600 0010 00000001 0001 0008 00000042": ErrVersion,
		"0400 0004 00000001":                    ErrMalformed,
		"4745 5420 2f204854":                    ErrMalformed,
	} {
		socket, p := pipe(t)
		opened := inBackground(func() error { _, err := Open(t.Context(), socket, Handler{}); return err })
		if got := p.expect(typeHello); !bytes.Equal(got, unhex("0400 0008 00000000")) {
			t.Errorf("our hello is %x", got)
		}
		if p.write(unhex(hello)); errors.Is(want, ErrVersion) {
			p.expect(typeError)
		}
		expectError(t, receive(t, opened), want)
	}
}

func TestOpenHonoursContext(t *testing.T) {
	socket, _ := pipe(t)
	ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
	defer cancel()
	_, err := Open(ctx, socket, Handler{})
	expectError(t, err, context.DeadlineExceeded)
}

func TestEchoKeepsAConnectionAndSilenceEndsIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, p := connect(t, Handler{})
		p.write(unhex("0402 000a 00000007 abcd"))
		if got := p.expect(typeEchoReply); !bytes.Equal(got, unhex("0403 000a 00000007 abcd")) {
			t.Errorf("the echo reply is %x", got)
		}
		for range 10 {
			p.write(reply(p.expect(typeEchoRequest), typeEchoReply, nil))
		}
		start := time.Now()
		p.expect(typeEchoRequest)
		p.expect(typeEchoRequest)
		receive(t, c.Done())
		if expectError(t, c.Err(), ErrUnresponsive); time.Since(start) != patience {
			t.Errorf("closed after %v", time.Since(start))
		}
	})
}

func TestPeerThatStopsReading(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, p := connect(t, Handler{})
		var err error
		for i := 0; err == nil && i < 1e6; i++ {
			err = c.PacketOut(PortController, frame, Output{1})
			synctest.Wait()
		}
		expectError(t, err, ErrQueueFull)
		barrier := inBackground(func() error { return c.Barrier(t.Context()) })
		for c.Err() == nil {
			p.write(newMessage(typeEchoReply, nil))
			time.Sleep(7 * time.Second)
		}
		if expectError(t, receive(t, barrier), ErrUnresponsive); !strings.Contains(c.Err().Error(), "reading") {
			t.Errorf("closed with %v", c.Err())
		}
	})
}

func TestEndlessReplyEndsTheConnection(t *testing.T) {
	c, p := connect(t, Handler{})
	listed := inBackground(func() error { return c.Ports(t.Context(), func([]Port) { t.Error("the list was used") }) })
	part := reply(p.expect(typeMultipartRequest), typeMultipartReply, append(unhex("000d 0001 00000000"), make([]byte, 64*1000)...))
	for sent := 0; c.Err() == nil; sent += len(part) {
		if _, _ = p.Write(part); sent > 2*maxListBytes {
			t.Fatal("the reply is still being read")
		}
	}
	if err := receive(t, listed); err == nil || !strings.Contains(err.Error(), "limit of 64 MiB") {
		t.Errorf("got %v", err)
	}
}

// FuzzConn has a switch send anything at all while each kind of request is open.
func FuzzConn(f *testing.F) {
	for _, seed := range []string{
		"0406 0020 00000002 00000000000000ab" + strings.Repeat("00", 16),
		"0413 0050 00000002 000d 0001 00000000" + strings.Repeat("01", 64) + "0413 0010 00000002 000d 0000 00000000",
		"0413 0048 00000002 0001 0000 00000000 0038" + strings.Repeat("00", 46) + "0001 0004 00000000",
		"0404 0018 00000002 4f4e4600 000008fc 00000001 0001 0003 0401 000c 00000003 0005 0001",
		"040a 002a 00000000 ffffffff 0000 01 00 0000000000000000 0001 000c 80000004 00000001 00000000 0000 0402 0008 00000000",
	} {
		for request := range uint8(9) {
			f.Add(request, unhex(seed))
		}
	}
	f.Fuzz(func(t *testing.T, request uint8, stream []byte) {
		c, p := connect(t, Handler{PacketIn: func(p PacketIn) { _ = p.Match.String() }, PortStatus: func(PortStatus) {}})
		ctx := testContext(t)
		var batch Batch
		batch.AddFlow(Flow{})
		requests := []func() error{
			func() error { _, err := c.DPID(ctx); return err },
			func() error { _, err := c.Description(ctx); return err },
			func() error { _, err := c.Groups(ctx); return err },
			func() error { _, err := c.Meters(ctx); return err },
			func() error { _, err := c.MeterStats(ctx); return err },
			func() error { _, err := c.MaxMeters(ctx); return err },
			func() error { return c.Ports(ctx, func([]Port) {}) },
			func() error { return c.Flows(ctx, func(f FlowStats) { _ = f.String() }) },
			func() error { return c.Commit(ctx, &batch) },
		}
		done := inBackground(requests[int(request)%len(requests)])
		_, err := p.Read(make([]byte, 1))
		check(t, err)
		go func() { _, _ = io.Copy(io.Discard, p) }()
		_, _ = p.Write(stream) // The connection may end before the stream does.
		check(t, p.Close())
		receive(t, c.Done())
		if err := receive(t, done); errors.Is(err, context.DeadlineExceeded) {
			t.Error("the request outlived the connection")
		}
	})
}

func TestBrokenMessageEndsTheConnection(t *testing.T) {
	for _, msg := range []string{"040a 000c 00000000 ffffffff", "040c 0008 00000000", "0402 0007 00000000", "0102 0008 00000000"} {
		c, p := connect(t, Handler{PacketIn: func(PacketIn) { t.Error("a broken packet-in was delivered") }})
		p.write(unhex("0463 0008 00000000"), unhex("0402 0008 00000000")) // An unknown type does no harm.
		p.expect(typeEchoReply)
		p.write(unhex(msg))
		receive(t, c.Done())
		expectError(t, c.Err(), ErrMalformed)
	}
}

func TestEventsAndRepliesKeepTheirOrder(t *testing.T) {
	var order []int
	c, p := connect(t, Handler{
		PortStatus: func(s PortStatus) { order = append(order, int(s.Port.Number)) },
		PacketIn:   func(in PacketIn) { order = append(order, len(in.Frame)) },
	})
	port := func(n uint32) []byte { return appendZeros(be.AppendUint32(nil, n), 60) }
	status := func(n uint32) []byte { return newMessage(typePortStatus, append(make([]byte, 8), port(n)...)) }
	done := inBackground(func() error {
		return c.Ports(t.Context(), func(ports []Port) { order = append(order, -len(ports)) })
	})
	request := p.expect(typeMultipartRequest)
	p.write(status(1),
		reply(request, typeMultipartReply, append(unhex("000d 0001 00000000"), port(1)...)),
		newMessage(typePacketIn, appendZeros(append(make([]byte, 16), unhex("0001 0004 00000000 0000")...), 9000)),
		reply(request, typeMultipartReply, append(unhex("000d 0000 00000000"), port(2)...)),
		status(3), newMessage(typeEchoRequest, nil))
	p.expect(typeEchoReply)
	check(t, receive(t, done))
	if want := []int{1, 9000, -2, 3}; !slices.Equal(order, want) {
		t.Errorf("got %v, want %v", order, want)
	}
}

func TestCallbackNeverRunsAfterReturn(t *testing.T) {
	c, p := connect(t, Handler{})
	ctx, cancel := context.WithCancel(t.Context())
	calls := 0
	done := inBackground(func() error {
		return c.Flows(ctx, func(FlowStats) {
			cancel()
			time.Sleep(10 * time.Millisecond)
			calls++
		})
	})
	body := slices.Concat(unhex("0001 0001 00000000 0038"), make([]byte, 46), unhex("0001 0004 00000000"))
	part := reply(p.expect(typeMultipartRequest), typeMultipartReply, body)
	p.write(part)
	expectError(t, receive(t, done), context.Canceled)
	atReturn := calls
	p.write(part, newMessage(typeEchoRequest, nil))
	if p.expect(typeEchoReply); atReturn != 1 || calls != 1 {
		t.Errorf("%d calls at return and %d later, want 1", atReturn, calls)
	}
}

func TestCancelledCommitDiscardsItsBundle(t *testing.T) {
	c, p := connect(t, Handler{})
	c.lastXID = 1<<32 - 2
	ctx, cancel := context.WithCancel(t.Context())
	var b Batch
	b.AddFlow(typical)
	done := inBackground(func() error { return c.Commit(ctx, &b) })
	opened := p.expect(typeExperimenter)
	if add := p.expect(typeExperimenter); messageXID(add) <= packetOutXID || messageXID(add) != messageXID(add[bundleHeaderSize:]) {
		t.Errorf("wrong xids in %x", add)
	}
	p.expect(typeBarrierRequest)
	cancel()
	expectError(t, receive(t, done), context.Canceled)
	want := bundleControl(be.Uint32(opened[16:]), bundleDiscard, messageXID(opened))
	if got := p.expect(typeExperimenter); !bytes.Equal(got, want) {
		t.Errorf("got %x, want %x", got, want)
	}
}

func TestCloseFailsRequests(t *testing.T) {
	c, p := connect(t, Handler{})
	done := inBackground(func() error { _, err := c.DPID(t.Context()); return err })
	p.write(reply(p.expect(typeFeaturesRequest), typeFeaturesReply, nil))
	expectError(t, receive(t, done), ErrMalformed)

	done = inBackground(func() error { return c.Barrier(t.Context()) })
	p.expect(typeBarrierRequest)
	check(t, c.Close())
	expectError(t, receive(t, done), ErrClosed)
	expectError(t, c.PacketOut(PortController, frame), ErrClosed)
}
