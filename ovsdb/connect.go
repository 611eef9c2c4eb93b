package ovsdb

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"
)

const (
	dialTimeout  = 10 * time.Second
	firstBackoff = 50 * time.Millisecond
	maxBackoff   = time.Second
)

// Handler is what Serve and Keep do with connections.
type Handler struct {
	Options
	// Connected uses one connection, which is closed when it returns or ctx ends.
	Connected func(context.Context, *Client)
	// Failed hears why a connection could not be made. It may be nil.
	Failed func(error)
}

func (h Handler) run(ctx context.Context, socket net.Conn) {
	client := Open(socket, h.Options)
	defer client.Close()
	defer context.AfterFunc(ctx, client.Close)()
	h.Connected(ctx, client)
}

func (h Handler) failed(ctx context.Context, err error) {
	if h.Failed != nil && ctx.Err() == nil {
		h.Failed(err)
	}
}

// Serve takes connections from servers, as `ovs-vsctl set-manager` makes them,
// until ctx ends or the listener is closed. It closes the listener, and waits
// for the connections to end.
func Serve(ctx context.Context, listener net.Listener, h Handler) {
	var running sync.WaitGroup
	defer running.Wait()
	defer listener.Close()
	defer context.AfterFunc(ctx, func() { listener.Close() })()
	for ctx.Err() == nil {
		socket, err := listener.Accept()
		switch {
		case err == nil:
			running.Go(func() { h.run(ctx, socket) })
		case errors.Is(err, net.ErrClosed):
			return
		default:
			h.failed(ctx, err)
			pause(ctx, maxBackoff)
		}
	}
}

// Keep dials a server, and again whenever the connection ends, until ctx does.
func Keep(ctx context.Context, dial func(context.Context) (net.Conn, error), h Handler) {
	for backoff := firstBackoff; ctx.Err() == nil; backoff = min(2*backoff, maxBackoff) {
		if socket, err := dial(ctx); err != nil {
			h.failed(ctx, err)
		} else {
			began := time.Now()
			if h.run(ctx, socket); time.Since(began) > maxBackoff {
				backoff = firstBackoff
			}
		}
		pause(ctx, backoff)
	}
}

func pause(ctx context.Context, d time.Duration) {
	waiting, cancel := context.WithTimeout(ctx, d)
	defer cancel()
	<-waiting.Done()
}
