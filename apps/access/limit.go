package access

import (
	"net"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// sometimes returns a gate for log lines that a peer can cause at will.
func sometimes() *rate.Sometimes { return &rate.Sometimes{First: 10, Interval: time.Second} }

// capped is a listener with a bound on its open connections.
type capped struct {
	net.Listener
	open chan struct{}
	// refuse gets the connections beyond the bound. It closes them, and must not wait.
	refuse func(net.Conn)
}

func (g *Guard) limit(listener net.Listener, most int, flag string, refuse func(net.Conn)) net.Listener {
	logged := sometimes()
	return &capped{listener, make(chan struct{}, most), func(socket net.Conn) {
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
		select {
		case l.open <- struct{}{}:
			return &counted{socket, sync.OnceFunc(func() { <-l.open })}, nil
		default:
			l.refuse(socket)
		}
	}
}

type counted struct {
	net.Conn
	release func()
}

func (c *counted) Close() error {
	c.release()
	return c.Conn.Close()
}

// CloseWrite lets a refusal reach a client that is still sending. Closing at once would reset the connection.
func (c *counted) CloseWrite() error {
	if tcp, ok := c.Conn.(*net.TCPConn); ok {
		return tcp.CloseWrite()
	}
	return nil
}
