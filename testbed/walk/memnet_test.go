package walk

import (
	"bytes"
	"context"
	"net"
	"net/netip"
	"sync"
)

// listener is in memory, since the virtual clock stands still while anyone waits on a real socket.
type listener struct {
	address *net.TCPAddr
	dialed  chan net.Conn
	open    context.Context
	shut    context.CancelFunc
}

func listen(address string) listener {
	l := listener{address: net.TCPAddrFromAddrPort(netip.MustParseAddrPort(address)), dialed: make(chan net.Conn)}
	l.open, l.shut = context.WithCancel(context.Background())
	return l
}

func (l listener) Addr() net.Addr { return l.address }

func (l listener) Close() error {
	l.shut()
	return nil
}

func (l listener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.dialed:
		return accepted{conn, l.address}, nil
	case <-l.open.Done():
		return nil, net.ErrClosed
	}
}

func (l listener) Dial() (net.Conn, error) {
	near, far := net.Pipe()
	select {
	case l.dialed <- far:
		return &queued{Conn: near}, nil
	case <-l.open.Done():
		return nil, net.ErrClosed
	}
}

type accepted struct {
	net.Conn
	address net.Addr
}

func (c accepted) LocalAddr() net.Addr  { return c.address }
func (c accepted) RemoteAddr() net.Addr { return c.address }

// queued writes without waiting for the reader, as a socket does. Both ends of OpenFlow speak first.
type queued struct {
	net.Conn
	mu       sync.Mutex
	waiting  bytes.Buffer
	draining bool
}

func (q *queued) Write(data []byte) (int, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if !q.draining {
		q.draining = true
		go func() {
			for data := q.take(); len(data) > 0; data = q.take() {
				_, _ = q.Conn.Write(data) // Read fails too.
			}
		}()
	}
	return q.waiting.Write(data)
}

func (q *queued) take() []byte {
	q.mu.Lock()
	defer q.mu.Unlock()
	data := q.waiting.Bytes()
	q.waiting, q.draining = bytes.Buffer{}, len(data) > 0
	return data
}
