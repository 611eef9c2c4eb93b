package ofproto

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"sync"
	"time"
)

var (
	// ErrVersion means that the peer does not speak OpenFlow 1.3.
	ErrVersion = errors.New("the switch does not offer OpenFlow 1.3")
	// ErrClosed means that [Conn.Close] ended the connection.
	ErrClosed = errors.New("the OpenFlow connection is closed")
	// ErrUnresponsive means that the peer stopped sending, or stopped reading.
	ErrUnresponsive = errors.New("the switch does not respond")
)

const (
	// patience is how long a peer may be silent or not read. A loaded OVS is slow.
	patience = 30 * time.Second
	// probes is the number of silent spells in that time. Each but the last ends with an echo request.
	probes = 3

	readBufferSize = 2048
	helloBitmap    = 1
)

// Conn is an OpenFlow connection to one switch. It is safe for concurrent use.
// While idle it has one goroutine and one small buffer.
type Conn struct {
	socket  net.Conn
	handler Handler
	done    chan struct{}

	mu      sync.Mutex
	err     error
	lastXID uint32
	calls   []*call
	out     outbox
}

// Open exchanges hellos over socket, which it then owns, and closes on failure. ctx bounds only that exchange.
func Open(ctx context.Context, socket net.Conn, h Handler) (*Conn, error) {
	c := &Conn{socket: socket, handler: h, done: make(chan struct{})}
	in := bufio.NewReaderSize(prober{c}, readBufferSize)
	stop := context.AfterFunc(ctx, func() { c.fail(ctx.Err()) })
	if err := c.greet(ctx, in); err != nil {
		c.fail(err)
	}
	if !stop() {
		c.fail(ctx.Err())
	}
	if err := c.Err(); err != nil {
		return nil, fmt.Errorf("OpenFlow hello: %w", err)
	}
	go func() {
		for c.Err() == nil {
			if err := readMessage(in, c.dispatch); err != nil {
				c.fail(err)
			}
		}
	}()
	return c, nil
}

func (c *Conn) greet(ctx context.Context, in *bufio.Reader) error {
	// The hello lists no versions, because that list has bytes of 1. Mininet tries
	// a controller with telnet, and hangs for good if it is shown such a byte.
	if err := c.send(ctx, newMessage(typeHello, nil)); err != nil {
		return err
	}
	// Judge the first bytes at once, or a peer that speaks something else is awaited for whatever length they suggest.
	if start, err := in.Peek(2); err == nil && start[1] != typeHello {
		return fmt.Errorf("%w: the peer began with %q, not a hello", ErrMalformed, start)
	}
	err := readMessage(in, checkHello)
	if errors.Is(err, ErrVersion) {
		// This puts the reason in the switch's log. It is a courtesy, so it gets little time.
		ctx, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		body := append(be.AppendUint32(nil, errorHelloFailed), "this controller needs OpenFlow 1.3"...)
		_ = c.post(newMessage(typeError, body), controlQueueLimit)
		c.flush(ctx)
	}
	if err != nil || c.handler.PacketIn == nil && c.handler.PortStatus == nil {
		return err
	}
	// OVS sends no events over a connection that it accepted until it is told a length for packet-ins.
	return c.send(ctx, setConfig())
}

func checkHello(msg []byte) error {
	offered := msg[0] >= version
	for r := (reader{rest: msg[headerSize:]}); r.more(); {
		element := r.record(2)
		r.skip(-len(element.rest) & 7)
		if element.u32()>>16 == helloBitmap {
			offered = element.u32()&(1<<version) != 0
		}
	}
	if !offered {
		return ErrVersion
	}
	return nil
}

// Close ends the connection, and drops what is still queued. A [Handler] call that is under way may outlast it.
func (c *Conn) Close() error {
	c.fail(ErrClosed)
	return nil
}

// Done is closed when the connection has ended.
func (c *Conn) Done() <-chan struct{} { return c.done }

// Err returns why the connection ended, or nil while it lasts.
func (c *Conn) Err() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.err
}

// RemoteAddr returns the switch's address.
func (c *Conn) RemoteAddr() net.Addr { return c.socket.RemoteAddr() }

func (c *Conn) fail(err error) {
	c.mu.Lock()
	first := c.err == nil
	if first {
		c.err = err
		close(c.done)
	}
	c.mu.Unlock()
	if first {
		_ = c.socket.Close() // err already says what matters.
	}
}

// prober reads the socket, and asks a silent peer for echoes.
type prober struct{ *Conn }

func (p prober) Read(b []byte) (int, error) {
	for spell := 1; ; spell++ {
		_ = p.socket.SetReadDeadline(time.Now().Add(patience / probes)) // Read reports a closed socket better.
		n, err := p.socket.Read(b)
		switch {
		case !errors.Is(err, os.ErrDeadlineExceeded):
			return n, err
		case n > 0:
			return n, nil
		case spell == probes:
			return 0, fmt.Errorf("%w: silent for %v", ErrUnresponsive, patience)
		}
		_ = p.post(newMessage(typeEchoRequest, nil), controlQueueLimit) // With a full queue, the writer is the judge.
	}
}

// readMessage passes the next message to use, which must not keep it.
func readMessage(in *bufio.Reader, use func(msg []byte) error) error {
	header, err := in.Peek(headerSize)
	if err != nil {
		return err
	}
	n := messageLength(header)
	if n < headerSize {
		return fmt.Errorf("%w: its length is %d", ErrMalformed, n)
	}
	if n <= in.Size() {
		msg, err := in.Peek(n)
		if err != nil {
			return err
		}
		if err := use(msg); err != nil {
			return err
		}
		_, err = in.Discard(n)
		return err
	}
	buf := getBuffer()
	defer putBuffer(buf)
	*buf = slices.Grow(*buf, n)[:n]
	if _, err := io.ReadFull(in, *buf); err != nil {
		return err
	}
	return use(*buf)
}

// dispatch handles one message. An error ends the connection.
func (c *Conn) dispatch(msg []byte) error {
	if msg[0] != version {
		return fmt.Errorf("%w: its version is %#x", ErrMalformed, msg[0])
	}
	kind, xid, r := msg[1], messageXID(msg), reader{rest: msg[headerSize:]}
	switch {
	case kind == typeEchoRequest:
		reply := newMessage(typeEchoReply, r.rest)
		setXID(reply, xid)
		_ = c.post(reply, controlQueueLimit) // With a full queue, the peer has plenty to hear from us.
	case kind == typePacketIn:
		notify(c.handler.PacketIn, r.packetIn(), &r)
	case kind == typePortStatus:
		notify(c.handler.PortStatus, r.portStatus(), &r)
	case kind == typeError && xid == packetOutXID:
		notify(c.handler.PacketOutError, error(r.refusal()), &r)
	default:
		c.answer(xid, kind, r)
	}
	if r.bad {
		return fmt.Errorf("%w of type %d", ErrMalformed, kind)
	}
	return nil
}

func notify[T any](handle func(T), event T, from *reader) {
	if handle != nil && !from.bad {
		handle(event)
	}
}
