package lab

import (
	"context"
	"io"
	"net"
	"sync"
)

// Publish makes the API and the web view reachable from outside the lab, at a
// free port of this machine's loopback, until the lab closes. It returns the URL.
func (c *Controller) Publish() (string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	_, err = c.lab.forward(listener, c.API)
	outside := c.ControllerSpec
	outside.API = listener.Addr().String()
	return outside.URL(), err
}

// forward passes the listener's connections to an address in the controller's namespace, until stop is called.
func (l *Lab) forward(listener net.Listener, address string) (stop func(), err error) {
	ctx, cancel := context.WithCancel(context.Background())
	stop = func() {
		listener.Close()
		cancel()
	}
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			go l.relay(ctx, near, address)
		}
	}()
	return stop, l.onClose(stop)
}

func (l *Lab) relay(ctx context.Context, near net.Conn, address string) {
	far, err := l.NS.Dial(ctx, "tcp", address)
	if err != nil {
		near.Close()
		return
	}
	hangUp := sync.OnceFunc(func() {
		near.Close()
		far.Close()
	})
	defer context.AfterFunc(ctx, hangUp)()
	pump := func(to, from net.Conn) {
		_, _ = io.Copy(to, from) // however it ends, both sides see a closed connection
		hangUp()
	}
	go pump(near, far)
	pump(far, near)
}
