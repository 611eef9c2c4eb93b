package controller

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/locus-sdn/locus/controller/internal/shell"
	"github.com/locus-sdn/locus/ofproto"
)

// Open vSwitch acts on some frames before any flow of ours sees them, and OpenFlow
// has no message that says so. An inspection finds out by experiment: it hands the
// switch sample frames that are to come straight back, and sees what became of each.
// No sample leaves by a port.

const (
	// samplePatience is how long an inspection waits for one more sample to come back.
	samplePatience = 500 * time.Millisecond
	// inspectionRest is the least time between two inspections that no one waits for.
	inspectionRest = time.Second
	// A switch with a fault is inspected this often, so that the warning goes soon after the fix.
	recheckInterval = 5 * time.Second
	// A switch that returns no samples is asked this many times.
	inspectionTries  = 3
	inspectionLimit  = 5 * time.Second
	sampleIDBytes    = 4
	sampleTrailerLen = len(token{}) + sampleIDBytes
)

// inspector is a session's inspections. A sample ends in the secret and its id.
type inspector struct {
	secret token
	wake   chan struct{}
	// turn is held for the length of an inspection.
	turn chan struct{}
	last atomic.Pointer[findings]

	running sync.WaitGroup

	mu      sync.Mutex
	idle    bool
	lastID  uint32
	awaited map[uint32]*sample
	arrival chan struct{}
}

// findings are the result of an inspection. They are never changed.
type findings struct {
	warnings []string
	// takesLLDP is the ports on which Open vSwitch's own agent takes every LLDP frame.
	takesLLDP []uint32
}

// sample is a frame that the switch is to handle as if it came in on a port.
type sample struct {
	port  uint32
	frame []byte
	// throughTables has the frame go through the flow tables before it comes back.
	throughTables bool

	returned bool
	// marked says that flows had left something in its registers.
	marked bool
}

func newInspector() *inspector {
	in := &inspector{wake: make(chan struct{}, 1), turn: make(chan struct{}, 1), arrival: make(chan struct{}, 1)}
	_, _ = rand.Read(in.secret[:]) // it never fails
	in.last.Store(&findings{})
	return in
}

// take reports whether a packet-in is a sample, which no one else may see.
func (in *inspector) take(p ofproto.PacketIn) bool {
	trailer := p.Frame[max(0, len(p.Frame)-sampleTrailerLen):]
	id, ours := bytes.CutPrefix(trailer, in.secret[:])
	if !ours || len(id) != sampleIDBytes {
		return false
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	// The copy that a flow sends has a cookie, and is not the one awaited.
	_, _, fromFlow := ParseCookie(p.Cookie)
	if s := in.awaited[binary.BigEndian.Uint32(id)]; s != nil && !fromFlow {
		delete(in.awaited, binary.BigEndian.Uint32(id))
		s.returned = true
		s.marked = slices.ContainsFunc(p.Match, func(c ofproto.Cond) bool { return c.Field != ofproto.InPort })
		signal(in.arrival)
	}
	return true
}

// try sends samples, and returns when all are back or no more come.
func (in *inspector) try(ctx context.Context, conn *ofproto.Conn, samples []*sample) error {
	in.mu.Lock()
	first := in.lastID + 1
	in.awaited = make(map[uint32]*sample, len(samples))
	for _, s := range samples {
		in.lastID++
		in.awaited[in.lastID] = s
	}
	in.mu.Unlock()
	defer func() {
		in.mu.Lock()
		defer in.mu.Unlock()
		in.awaited = nil
	}()

	for i, s := range samples {
		actions := []ofproto.Action{ofproto.Output{Port: ofproto.PortTable}, ofproto.Output{Port: ofproto.PortController}}
		if !s.throughTables {
			actions = actions[1:]
		}
		frame := binary.BigEndian.AppendUint32(slices.Concat(s.frame, in.secret[:]), first+uint32(i))
		if err := conn.PacketOut(s.port, frame, actions...); err != nil {
			return err
		}
	}
	if err := conn.Barrier(ctx); err != nil {
		return err
	}
	for in.outstanding() {
		select {
		case <-in.arrival:
		case <-time.After(samplePatience):
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

func (in *inspector) outstanding() bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	return len(in.awaited) > 0
}

// inspectSoon asks for an inspection. Its goroutine lasts only while there is one to make, since a stack is much of a switch's memory.
func (s *session) inspectSoon() {
	in := s.inspector
	in.mu.Lock()
	defer in.mu.Unlock()
	signal(in.wake)
	if in.idle && s.ctx.Err() == nil {
		in.idle = false
		in.running.Go(s.inspectWhileNeeded)
	}
}

// startInspecting makes the first inspection. The function that it returns waits for the last, once the session has ended.
func (s *session) startInspecting() (wait func()) {
	in := s.inspector
	in.running.Go(s.inspectWhileNeeded)
	return func() {
		in.mu.Lock()
		in.idle = false
		in.mu.Unlock()
		in.running.Wait()
	}
}

func (s *session) inspectWhileNeeded() {
	in := s.inspector
	for failures := 0; ; {
		select {
		case <-in.wake:
		default:
		}
		if failures++; s.inspect(s.ctx) {
			failures = 0
		}
		if !sleep(s.ctx, inspectionRest) {
			return
		}
		if len(in.last.Load().warnings) > 0 || failures > 0 && failures < inspectionTries {
			select {
			case <-in.wake:
			case <-time.After(recheckInterval):
			case <-s.ctx.Done():
				return
			}
		} else if in.rest() {
			return
		}
	}
}

// rest reports whether no inspection is asked for. The next one then needs a new goroutine.
func (in *inspector) rest() bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.idle = len(in.wake) == 0
	return in.idle
}

// inspect brings the switch's findings up to date, and reports whether it could.
func (s *session) inspect(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, inspectionLimit)
	defer cancel()
	select {
	case s.inspector.turn <- struct{}{}:
		defer func() { <-s.inspector.turn }()
	case <-ctx.Done():
		return false
	}
	known := s.inspector.last.Load()
	isNew := func(warning string) bool { return !slices.Contains(known.warnings, warning) }
	found := s.experiment(ctx)
	if found != nil && slices.ContainsFunc(found.warnings, isNew) {
		// A busy switch may lose a sample, so news must show twice.
		first := found.warnings
		if found = s.experiment(ctx); found != nil {
			found.warnings = slices.DeleteFunc(found.warnings, func(w string) bool { return isNew(w) && !slices.Contains(first, w) })
		}
	}
	if found == nil {
		return false
	}
	s.inspector.last.Store(found)
	for _, warning := range found.warnings {
		if isNew(warning) {
			s.log.Warn(warning)
		}
	}
	if !slices.Equal(found.takesLLDP, known.takesLLDP) && len(found.takesLLDP) > 0 {
		s.probeSoon()
	}
	if changed, err := s.conn.RestoreConfig(ctx); changed && err == nil {
		s.repairs.Add(1)
		s.log.Warn("the fragment mode had been changed, and was put back")
	}
	return true
}

// Inspect looks now, on every connected switch, for what Open vSwitch does before
// the flow tables see a frame. That is also done when a switch connects, and at each audit.
// [Switch.Warnings] has the result.
// It returns the switches on which it could not.
func (c *Controller) Inspect(ctx context.Context) (failed []string) {
	var mu sync.Mutex
	var inspecting sync.WaitGroup
	c.View(func(t *Topology) {
		for sw := range maps.Values(t.switches) {
			if s := sw.session; s != nil {
				inspecting.Go(func() {
					if !s.inspect(ctx) && s.ctx.Err() == nil {
						mu.Lock()
						defer mu.Unlock()
						failed = append(failed, sw.Name)
					}
				})
			}
		}
	})
	inspecting.Wait()
	return failed
}

// Warnings returns what a connected switch does behind the back of its flows, and
// which of its ports cannot be told apart. Each ends in the fix.
func (s *Switch) Warnings() []string {
	if !s.Connected() {
		return nil
	}
	var muted []string
	for _, p := range s.ports {
		if p.Muted {
			muted = append(muted, s.mutedWarning(p.Port))
		}
	}
	slices.Sort(muted)
	return slices.Concat(s.session.inspector.last.Load().warnings, muted, s.session.nameWarnings())
}

func (s *Switch) mutedWarning(p ofproto.Port) string {
	return fmt.Sprintf("port %q is set to no-receive or no-forward, so it drops frames whatever the flows say; "+
		"run: ovs-ofctl mod-port %[2]s %[3]d receive && ovs-ofctl mod-port %[2]s %[3]d forward", p.Name, shell.Word(s.Bridge), p.Number)
}
