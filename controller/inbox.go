package controller

import (
	"sync"

	"github.com/locus-sdn/locus/ofproto"
)

// How many packet-ins may wait, from one port and from one switch. More are dropped.
const (
	MaxQueuedPerPort   = 64
	MaxQueuedPerSwitch = 1024
)

// inbox holds a switch's packet-ins. It serves the ports in turn, so one that
// floods delays each other by one frame at most.
type inbox struct {
	mu      sync.Mutex
	byPort  map[uint32][]ofproto.PacketIn
	turns   []uint32
	queued  int
	serving bool
}

// put reports whether the caller must start a goroutine that calls take.
func (in *inbox) put(p ofproto.PacketIn) (start bool) {
	port := InPort(p)
	in.mu.Lock()
	defer in.mu.Unlock()
	waiting := in.byPort[port]
	if len(waiting) >= MaxQueuedPerPort || in.queued >= MaxQueuedPerSwitch && len(waiting) > 0 {
		return false
	}
	if in.byPort == nil {
		in.byPort = map[uint32][]ofproto.PacketIn{}
	}
	if len(waiting) == 0 {
		in.turns = append(in.turns, port)
	}
	in.byPort[port] = append(waiting, p)
	in.queued++
	start, in.serving = !in.serving, true
	return start
}

func (in *inbox) take() (p ofproto.PacketIn, ok bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if len(in.turns) == 0 {
		in.serving, in.byPort, in.turns = false, nil, nil
		return p, false
	}
	port := in.turns[0]
	in.turns = in.turns[1:]
	p, in.byPort[port] = in.byPort[port][0], in.byPort[port][1:]
	if len(in.byPort[port]) > 0 {
		in.turns = append(in.turns, port)
	} else {
		delete(in.byPort, port)
	}
	in.queued--
	return p, true
}

// InPort returns the port on which a packet-in's frame arrived.
func InPort(p ofproto.PacketIn) uint32 { return uint32(p.Match.Get(ofproto.InPort.All())) }

func (s *session) packetIn(p ofproto.PacketIn) {
	if s.inspector.take(p) || InPort(p) > lastPort {
		return
	}
	if isProbe(p.Frame) {
		s.controller.discovery.noteType(End{s.sw.Name, InPort(p)}, p.Frame)
		s.heard(InPort(p), p.Frame)
		return
	}
	if routine := s.controller.options.Routine; routine == nil || !routine(p) {
		s.packetIns.Add(1)
	}
	if s.inbox.put(p) {
		go func() {
			for next, ok := s.inbox.take(); ok; next, ok = s.inbox.take() {
				if s.ctx.Err() == nil {
					s.controller.program.PacketIn(s.sw.Name, next)
				}
			}
		}()
	}
}
