package access

import (
	"net"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

// sometimes returns a gate for log lines that a peer can cause at will.
func sometimes() *rate.Sometimes { return &rate.Sometimes{First: 10, Interval: time.Second} }

// capped is a listener with a bound on its open connections.
type capped struct {
	net.Listener
	most int
	// refuse gets the connections beyond the bound. It closes them, and must not wait.
	refuse func(net.Conn)
	grace  time.Duration

	mu   sync.Mutex
	open map[*counted]bool
}

func (g *Guard) limit(listener net.Listener, most int, flag string, refuse func(net.Conn)) net.Listener {
	logged := sometimes()
	return &capped{Listener: listener, most: most, grace: g.grace, open: map[*counted]bool{}, refuse: func(socket net.Conn) {
		logged.Do(func() {
			g.log.WithField("from", socket.RemoteAddr()).Errorf("connection refused: %s has its limit of %d; see %s", listener.Addr(), most, flag)
		})
		refuse(socket)
	}}
}

func (l *capped) Accept() (net.Conn, error) {
	for {
		socket, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		if c := (&counted{Conn: socket, among: l}); l.admit(c) {
			return c, nil
		}
		l.refuse(socket)
	}
}

// admit counts a connection. At the bound it takes the place of the one that has kept Locus waiting longest, if any has.
func (l *capped) admit(c *counted) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.open) >= l.most {
		var idlest *counted
		since := time.Now().Add(-l.grace)
		for other := range l.open {
			if waiting := other.waiting.Load(); waiting != nil && !waiting.After(since) {
				idlest, since = other, *waiting
			}
		}
		if idlest == nil {
			return false
		}
		delete(l.open, idlest)
		idlest.hangUp()
	}
	l.open[c] = true
	return true
}

type counted struct {
	net.Conn
	among *capped
	// waiting is since when a client has been due to send a request or to take a reply. It is nil otherwise, and for a switch.
	waiting atomic.Pointer[time.Time]
}

func (c *counted) await() { c.waiting.Store(new(time.Now())) }

// hangUp fails whatever uses the connection, which then closes it.
func (c *counted) hangUp() {
	if c != nil {
		c.Conn.Close()
	}
}

func (c *counted) Close() error {
	c.among.mu.Lock()
	delete(c.among.open, c)
	c.among.mu.Unlock()
	return c.Conn.Close()
}

// CloseWrite lets a refusal reach a client that is still sending. Closing at once would reset the connection.
func (c *counted) CloseWrite() error {
	if tcp, ok := c.Conn.(*net.TCPConn); ok {
		return tcp.CloseWrite()
	}
	return nil
}
