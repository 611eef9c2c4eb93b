package underlay

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/binary"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/frame"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/ofproto"
)

const (
	// A probe is sent this often, at doubling pauses: the first may be lost while the underlay resolves a next hop.
	rounds     = 6
	firstPause = 25 * time.Millisecond
	usualMTU   = 1500
	// leastPacket is the size on the underlay of a probe that is not padded.
	leastPacket = 120
)

// way is one direction between two switches' VTEPs.
type way struct {
	from, to string
	// via is the underlay group that it takes, if any.
	via netip.Addr
}

// secret is what a probe carries, so that no one else can pass for it.
type secret [16]byte

type probe struct {
	way
	secret  secret
	crossed atomic.Bool
}

// prober sends probes, and sees them arrive.
type prober struct {
	awaited sync.Map // of *probe, by secret
}

func (p *prober) arrived(e *engine.Engine, punt *engine.Punt) {
	if len(punt.Frame) < frame.HeaderBytes+len(secret{}) {
		return
	}
	if found, ok := p.awaited.Load(secret(punt.Frame[frame.HeaderBytes:])); ok && found.(*probe).to == punt.At.Switch {
		// From any other source, a network's packets would be dropped.
		e.Read(func(s engine.State) {
			if from := s.SwitchByVTEP(ReadVTEP(punt.Match.Value, SourceVTEP)); from != nil && from.Name == found.(*probe).from {
				found.(*probe).crossed.Store(true)
			}
		})
	}
}

// try returns the ways that a probe crossed, and those that it did not. A way is in neither if one of its
// switches does not answer. With full, probes have the size that the switches' underlay should carry.
func (p *prober) try(ctx context.Context, e *engine.Engine, ways []way, full bool) (crossed, lost []way) {
	var waiting []*probe
	for _, w := range ways {
		sent := &probe{way: w}
		_, _ = rand.Read(sent.secret[:]) // it never fails
		p.awaited.Store(sent.secret, sent)
		defer p.awaited.Delete(sent.secret)
		waiting = append(waiting, sent)
	}
	collect := func(silent map[string]bool) {
		waiting = slices.DeleteFunc(waiting, func(sent *probe) bool {
			done := sent.crossed.Load()
			if done {
				crossed = append(crossed, sent.way)
			}
			return done || silent[sent.from] || silent[sent.to]
		})
	}
	for round := 0; round < rounds && len(waiting) > 0; round++ {
		e.Read(func(s engine.State) {
			waiting = slices.DeleteFunc(waiting, func(sent *probe) bool { return !sent.send(s, full) })
		})
		// A round lasts until the switches have worked through it, however slow they are.
		collect(silentEnds(ctx, e, waiting))
		if len(waiting) > 0 {
			time.Sleep(firstPause << round)
			collect(nil)
		}
	}
	collect(silentEnds(ctx, e, waiting))
	for _, sent := range waiting {
		lost = append(lost, sent.way)
	}
	return crossed, lost
}

// send reports false if one of the switches can no longer be probed.
func (p *probe) send(s engine.State, full bool) bool {
	if !tunnels(s, p.from) || !tunnels(s, p.to) || s.Switch(p.from).VTEP.Is4() != s.Switch(p.to).VTEP.Is4() {
		return false
	}
	from, to, size := s.Switch(p.from), s.Switch(p.to), leastPacket
	if full {
		size = mtuOf(s, p.way)
	}
	data := make([]byte, frame.HeaderBytes+size-location.TunnelOverhead(from.VTEP))
	copy(data, slices.Concat(location.ServerMAC[:], location.ServerMAC[:], binary.BigEndian.AppendUint16(nil, probeType), p.secret[:]))
	bridge := s.Topology.Switch(p.from)
	port := bridge.PortNamed(location.TunnelPort).Number
	// A probe that finds the queue full is as good as one that was lost.
	_ = bridge.Send(port, data, ofproto.TunID.Set(probeVNI), TunnelFrom(from.VTEP), TunnelTo(cmp.Or(p.via, to.VTEP)), AnyPort, ofproto.Output{Port: port})
	return true
}

// tunnels reports whether a switch can be probed. The doctor has other findings for one that cannot.
func tunnels(s engine.State, name string) bool {
	sw, bridge := s.Switch(name), s.Topology.Switch(name)
	return sw != nil && sw.VTEP.IsValid() && bridge.Connected() && bridge.PortNamed(location.TunnelPort) != nil
}

func mtuOf(s engine.State, w way) int {
	return min(cmp.Or(s.Switch(w.from).UnderlayMTU, usualMTU), cmp.Or(s.Switch(w.to).UnderlayMTU, usualMTU))
}

// silentEnds waits for the switches of some probes, and returns those that do not answer.
func silentEnds(ctx context.Context, e *engine.Engine, probes []*probe) map[string]bool {
	ctx, cancel := context.WithTimeout(ctx, engine.AnswerLimit)
	defer cancel()
	var names []string
	for _, p := range probes {
		names = append(names, p.from, p.to)
	}
	slices.Sort(names)
	silent := map[string]bool{}
	var mu sync.Mutex
	var asking sync.WaitGroup
	for _, name := range slices.Compact(names) {
		asking.Go(func() {
			if conn, err := e.Controller.Conn(name); err != nil || conn.Barrier(ctx) != nil {
				mu.Lock()
				defer mu.Unlock()
				silent[name] = true
			}
		})
	}
	asking.Wait()
	return silent
}
