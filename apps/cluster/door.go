package cluster

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/locus-sdn/locus/ofproto"
)

// Door shares one OpenFlow listener between the terms of a process. Between
// them it holds the switches' connections as a slave. Open vSwitch retries a
// connection that worked after one second, and one that was refused ever more slowly.
type Door struct {
	cluster  *Cluster
	listener net.Listener

	mu   sync.Mutex
	term *termListener
	held map[net.Conn]struct{}
}

// NewDoor returns a Door to a listener.
func (c *Cluster) NewDoor(listener net.Listener) *Door {
	return &Door{cluster: c, listener: listener, held: map[net.Conn]struct{}{}}
}

// Run accepts switches until ctx ends, and then closes the listener.
func (d *Door) Run(ctx context.Context) error {
	context.AfterFunc(ctx, func() { d.listener.Close() })
	defer d.setTerm(nil)
	for {
		socket, err := d.listener.Accept()
		switch {
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, net.ErrClosed):
			return err
		case err != nil:
			time.Sleep(time.Second)
		default:
			d.admit(ctx, socket)
		}
	}
}

func (d *Door) admit(ctx context.Context, socket net.Conn) {
	d.mu.Lock()
	term := d.term
	if term == nil {
		d.held[socket] = struct{}{}
		go d.hold(ctx, socket)
	}
	d.mu.Unlock()
	if term != nil {
		select {
		case term.sockets <- socket:
		case <-term.closed.Done():
			socket.Close()
		}
	}
}

func (d *Door) hold(ctx context.Context, socket net.Conn) {
	defer func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		delete(d.held, socket)
	}()
	opening, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	conn, err := ofproto.Open(opening, socket, ofproto.Handler{})
	if err != nil {
		return
	}
	if generation, err := d.cluster.reader(opening).generation(); err == nil {
		_ = conn.SetRole(opening, ofproto.RoleSlave, generation) // an equal only gets packet-ins that it ignores
	}
	<-conn.Done()
}

// setTerm drops the connections that are held, so that the switches come back through term.
func (d *Door) setTerm(term *termListener) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.term = term
	for socket := range d.held {
		socket.Close()
	}
}

// Open returns a listener that gets every switch until it is closed.
func (d *Door) Open() net.Listener {
	term := &termListener{door: d, sockets: make(chan net.Conn)}
	term.closed, term.close = context.WithCancel(context.Background())
	d.setTerm(term)
	return term
}

type termListener struct {
	door    *Door
	sockets chan net.Conn
	closed  context.Context
	close   func()
}

func (l *termListener) Accept() (net.Conn, error) {
	select {
	case socket := <-l.sockets:
		return socket, nil
	case <-l.closed.Done():
		return nil, net.ErrClosed
	}
}

func (l *termListener) Close() error {
	l.close()
	l.door.mu.Lock()
	defer l.door.mu.Unlock()
	if l.door.term == l {
		l.door.term = nil
	}
	return nil
}

func (l *termListener) Addr() net.Addr { return l.door.listener.Addr() }
