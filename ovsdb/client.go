package ovsdb

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"strconv"
	"sync"
	"time"
)

var (
	// ErrProtocol means that the peer sent what RFC 7047 or the client's bounds do not allow.
	ErrProtocol = errors.New("bad OVSDB message")
	// ErrSilent means that the peer did not answer an echo.
	ErrSilent = errors.New("the OVSDB server does not answer")
)

// Options are a Client's settings. The zero value works.
type Options struct {
	// EchoInterval is how long the server may be silent before it is sent an
	// echo. It then has twice as long to answer. 0 is five seconds.
	EchoInterval time.Duration
	// MaxMessage bounds a message from the server, in bytes. 0 is 32 MiB.
	MaxMessage int
}

const (
	defaultEchoInterval = 5 * time.Second
	defaultMaxMessage   = 32 << 20
	// silentIntervals is how many echo intervals a server may spend not reading or not writing.
	silentIntervals = 3
)

// Client is one connection to an OVSDB server. Its methods may be called from several goroutines.
type Client struct {
	socket  net.Conn
	options Options
	ctx     context.Context
	fail    context.CancelCauseFunc
	outbox  chan []byte

	mu       sync.Mutex
	lastID   uint64
	calls    map[string]func(*message) // by the JSON of the request's id
	monitors map[string]func(TableUpdates) error
}

// message is a JSON-RPC 1.0 request, notification or reply.
type message struct {
	Method string            `json:"method"`
	Params []json.RawMessage `json:"params"`
	Result json.RawMessage   `json:"result"`
	Error  *Error            `json:"error"`
	ID     json.RawMessage   `json:"id"`
}

// Open starts a client on a connection, and takes it over.
func Open(socket net.Conn, options Options) *Client {
	options.EchoInterval = cmp.Or(options.EchoInterval, defaultEchoInterval)
	options.MaxMessage = cmp.Or(options.MaxMessage, defaultMaxMessage)
	c := &Client{
		socket: socket, options: options, outbox: make(chan []byte, 1),
		calls: map[string]func(*message){}, monitors: map[string]func(TableUpdates) error{},
	}
	c.ctx, c.fail = context.WithCancelCause(context.Background())
	context.AfterFunc(c.ctx, func() { socket.Close() })
	go func() { c.fail(c.read()) }()
	go func() { c.fail(c.write()) }()
	return c
}

// Close ends the connection. Calls under way fail.
func (c *Client) Close() { c.fail(net.ErrClosed) }

// Done is closed when the connection has ended.
func (c *Client) Done() <-chan struct{} { return c.ctx.Done() }

// Err returns why the connection ended, or nil.
func (c *Client) Err() error { return context.Cause(c.ctx) }

// Socket returns the connection, to ask who the peer is. Only the client may read or write it.
func (c *Client) Socket() net.Conn { return c.socket }

// LocalAddr returns this end's address.
func (c *Client) LocalAddr() net.Addr { return c.socket.LocalAddr() }

// RemoteAddr returns the server's address.
func (c *Client) RemoteAddr() net.Addr { return c.socket.RemoteAddr() }

// Echo returns once the server has answered.
func (c *Client) Echo(ctx context.Context) error {
	return c.call(ctx, "echo", []any{}, func(json.RawMessage) error { return nil })
}

// call sends a request. accept runs on the reader, before any later message is handled.
func (c *Client) call(ctx context.Context, method string, params []any, accept func(json.RawMessage) error) error {
	outcome := make(chan error, 1)
	id := c.nextID()
	c.mu.Lock()
	c.calls[string(id)] = func(reply *message) {
		if reply.Error != nil {
			outcome <- reply.Error
		} else {
			outcome <- accept(reply.Result)
		}
	}
	c.mu.Unlock()
	defer func() { c.takeCall(id) }()

	if err := c.send(ctx, map[string]any{"method": method, "params": params, "id": id}); err != nil {
		return err
	}
	select {
	case err := <-outcome:
		return err
	case <-c.Done():
		return c.Err()
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (c *Client) nextID() json.RawMessage {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.lastID++
	return strconv.AppendUint(nil, c.lastID, 10)
}

func (c *Client) takeCall(id json.RawMessage) func(*message) {
	c.mu.Lock()
	defer c.mu.Unlock()
	defer delete(c.calls, string(id))
	return c.calls[string(id)]
}

func (c *Client) send(ctx context.Context, members map[string]any) error {
	text, err := json.Marshal(members)
	if err != nil {
		return err
	}
	select {
	case c.outbox <- text:
		return nil
	case <-c.Done():
		return c.Err()
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (c *Client) write() error {
	for {
		select {
		case text := <-c.outbox:
			// If the deadline cannot be set, the socket is closed and the write says so.
			_ = c.socket.SetWriteDeadline(time.Now().Add(silentIntervals * c.options.EchoInterval))
			if _, err := c.socket.Write(text); err != nil {
				return err
			}
		case <-c.Done():
			return nil
		}
	}
}

// probingReader reads the socket, and sends an echo when it has waited long.
type probingReader struct{ *Client }

func (r probingReader) Read(buffer []byte) (int, error) {
	for range silentIntervals {
		_ = r.socket.SetReadDeadline(time.Now().Add(r.options.EchoInterval)) // as in write
		n, err := r.socket.Read(buffer)
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return n, err
		}
		if n > 0 {
			return n, nil
		}
		select {
		case r.outbox <- []byte(`{"method":"echo","params":[],"id":"echo"}`):
		default: // a request is waiting, and its reply will do
		}
	}
	return 0, ErrSilent
}

func (c *Client) read() error {
	stream := bufio.NewReader(probingReader{c})
	for {
		text, err := readMessage(stream, c.options.MaxMessage)
		if err != nil {
			return err
		}
		var m message
		if err := decode(text, &m); err != nil {
			return err
		}
		if err := c.handle(&m); err != nil {
			return err
		}
	}
}

func (c *Client) handle(m *message) error {
	switch {
	case m.Method == "":
		if finish := c.takeCall(m.ID); finish != nil {
			finish(m)
		}
		return nil
	case m.Method == "update":
		return c.update(m.Params)
	case m.ID == nil || string(m.ID) == "null":
		return nil // a notification that was not asked for
	case m.Method == "echo":
		return c.send(c.ctx, map[string]any{"result": append([]json.RawMessage{}, m.Params...), "error": nil, "id": m.ID})
	}
	return c.send(c.ctx, map[string]any{"result": nil, "error": "unknown method", "id": m.ID})
}

// decode reads part of a message from the server.
func decode(text []byte, into any) error {
	if err := json.Unmarshal(text, into); err != nil {
		return fmt.Errorf("%w: %w", ErrProtocol, err)
	}
	return nil
}
