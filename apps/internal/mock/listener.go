package mock

import (
	"net"
	"sync"
)

// Listener is in memory, so a test can use it with the virtual clock of testing/synctest.
type Listener struct {
	plugged chan net.Conn
	closed  chan struct{}
	closing sync.Once
}

// NewListener returns a Listener with no switches.
func NewListener() *Listener {
	return &Listener{plugged: make(chan net.Conn), closed: make(chan struct{})}
}

// Plug connects a switch. It returns once the connection is accepted.
func (l *Listener) Plug(s *Switch) {
	near, far := net.Pipe()
	go s.Serve(near)
	l.plugged <- far
}

// Accept waits for Plug.
func (l *Listener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.plugged:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

// Close ends Accept.
func (l *Listener) Close() error {
	l.closing.Do(func() { close(l.closed) })
	return nil
}

// Addr returns an empty address.
func (l *Listener) Addr() net.Addr { return &net.TCPAddr{} }
