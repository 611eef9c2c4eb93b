// Package emulator stands in for thousands of OpenFlow 1.3 switches. Each one
// keeps the flows, groups and meters that it is sent, reports them back, and
// passes packet-outs over its links. None looks at a flow or forwards by one.
//
// It imports no other Locus package, so it shares no mistake with the controller.
package emulator

import (
	"bufio"
	"context"
	"encoding/binary"
	"io"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

var be = binary.BigEndian

// retryInterval is Open vSwitch's shortest wait between attempts to connect.
const retryInterval = time.Second

// Switch is one emulated switch. Give it all its ports before Run.
type Switch struct {
	Name string

	dpid    uint64
	ports   []port
	changes atomic.Int64

	mu     sync.Mutex
	tables tables

	sending sync.Mutex
	socket  net.Conn // nil while there is no controller
}

// port is numbered by its position, from 1.
type port struct {
	name  string
	send  func(frame []byte) // nil with nothing behind it
	state PortState          // under the switch's mu
}

// New returns a switch with no ports.
func New(name string, dpid uint64) *Switch {
	return &Switch{Name: name, dpid: dpid, tables: tables{groups: map[uint32][]byte{}, meters: map[uint32][]byte{}}}
}

// AddPort adds a port that is up, with nothing behind it.
func (s *Switch) AddPort(name string) { s.addPort(name, nil) }

func (s *Switch) addPort(name string, send func([]byte)) (number uint32) {
	s.ports = append(s.ports, port{name: name, send: send})
	return uint32(len(s.ports))
}

// Link joins two switches, by ports that are named after the far one. A frame
// that crosses it goes to the controller.
func Link(a, b *Switch) {
	var atA, atB uint32
	atA = a.addPort(b.Name, func(frame []byte) { b.packetIn(atB, nil, frame) })
	atB = b.addPort(a.Name, func(frame []byte) { a.packetIn(atA, nil, frame) })
}

// AddCable adds a port that leads to a real switch: to the dummy interface
// whose options:stream connects to the listener. It works until that is closed.
func (s *Switch) AddCable(name string, listener net.Listener) {
	var far atomic.Pointer[net.Conn]
	number := s.addPort(name, func(frame []byte) {
		if conn := far.Load(); conn != nil {
			_, _ = (*conn).Write(append(be.AppendUint16(nil, uint16(len(frame))), frame...)) // a cable may lose frames
		}
	})
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			far.Store(new(conn))
			s.listen(number, bufio.NewReader(conn))
			conn.Close()
		}
	}()
}

// listen takes in frames, each of which follows its length.
func (s *Switch) listen(number uint32, cable io.Reader) {
	var length uint16
	for binary.Read(cable, be, &length) == nil {
		frame := make([]byte, length)
		if _, err := io.ReadFull(cable, frame); err == nil {
			s.packetIn(number, nil, frame)
		}
	}
}

// Run keeps the switch connected to the controller that dial reaches, until ctx ends.
func (s *Switch) Run(ctx context.Context, dial func(context.Context) (net.Conn, error)) {
	for ctx.Err() == nil {
		if socket, err := dial(ctx); err == nil {
			stop := context.AfterFunc(ctx, func() { socket.Close() })
			s.Serve(socket)
			stop()
		}
		select {
		case <-time.After(retryInterval):
		case <-ctx.Done():
		}
	}
}

// Serve answers a controller until the connection ends, and closes it.
func (s *Switch) Serve(socket net.Conn) {
	s.attach(socket)
	s.serve(socket)
	socket.Close()
	s.attach(nil)
}

// attach greets a controller, before any packet-in can reach it.
func (s *Switch) attach(socket net.Conn) {
	s.sending.Lock()
	defer s.sending.Unlock()
	if s.socket = socket; socket != nil {
		_, _ = socket.Write(message(typeHello, 0, nil)) // the reader finds out
	}
}

func (s *Switch) send(kind uint8, xid uint32, body []byte) {
	s.sending.Lock()
	defer s.sending.Unlock()
	if s.socket != nil {
		_, _ = s.socket.Write(message(kind, xid, body)) // the reader finds out
	}
}

// Flows returns how many flows the switch holds.
func (s *Switch) Flows() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.tables.flows)
}

// Copy returns a switch with no ports that holds what this one does now.
func (s *Switch) Copy() *Switch {
	s.mu.Lock()
	defer s.mu.Unlock()
	t := s.tables
	return &Switch{Name: s.Name, dpid: s.dpid, tables: tables{slices.Clone(t.flows), slices.Clone(t.bodies), maps.Clone(t.groups), maps.Clone(t.meters)}}
}

// Changes returns how many flows, groups and meters have come, gone or changed.
func (s *Switch) Changes() int { return int(s.changes.Load()) }
