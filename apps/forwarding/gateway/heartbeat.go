package gateway

import (
	"context"
	"encoding/binary"
	"slices"
	"sync"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/frame"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// An underlay has no links to watch. So other first hops, the witnesses, send
// heartbeats to each member, whose flows return them. A witness also hands each
// heartbeat straight back, and only those count as sent. So neither a stalled
// witness nor a member's lost control connection looks like a failure.
const (
	heartbeatInterval = 30 * time.Millisecond
	missedHeartbeats  = 4
	// minSilence keeps heartbeats that were held up, and come in a burst, from counting as missed.
	minSilence    = heartbeatInterval * 5 / 2
	maxWitnesses  = 2
	typeHeartbeat = 0x88b6
	idleInterval  = 250 * time.Millisecond
)

func heartbeatFlows(site *engine.Site, g *location.Gateway, network *location.Network, out *controller.Output) {
	if len(g.Members) == 1 {
		return
	}
	beat := func(from, to ofproto.MAC) ofproto.Match {
		return When(In(network), ofproto.EthType.Is(typeHeartbeat), ofproto.EthSrc.IsMAC(from), ofproto.EthDst.IsMAC(to))
	}
	for _, m := range g.Members {
		if m.Switch == site.Self.Name {
			out.Add(Tunneled.Flow(controller.High, beat(location.ServerMAC, m.MAC), Do(swap(ofproto.EthSrc, ofproto.EthDst), Back.Call())...))
		} else if sw := site.Switch(m.Switch); sw != nil && sw.VTEP.IsValid() {
			out.Add(Tunneled.Flow(controller.High, And(beat(m.MAC, location.ServerMAC), SentBy(sw.VTEP)), toController...))
		}
	}
}

// toController passes no meter, so that other frames from the underlay cannot crowd heartbeats out.
var toController = []ofproto.Action{Why.Load(uint64(heartbeatSeen.Code)), ofproto.Output{Port: ofproto.PortController}}

// heartbeats finds the members that have gone silent.
type heartbeats struct {
	changed func(*engine.Update, *location.Gateway)

	mu         sync.Mutex
	unanswered map[string]*silence // by member
}

type silence struct {
	since  time.Time
	round  uint64
	missed int
}

func (h *heartbeats) run(ctx context.Context, e *engine.Engine) {
	for round := uint64(1); ; round++ {
		pause := idleInterval
		e.Read(func(s engine.State) {
			for g := range s.Gateways() {
				if len(g.Members) > 1 && beat(s, g, round) {
					pause = heartbeatInterval
				}
			}
		})
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

type witness struct {
	name    string
	network *location.Network
}

// witnesses returns connected first hops of the gateway's vxlan networks. Members make up for a lack of others.
func witnesses(s engine.State, g *location.Gateway) []witness {
	var others, members []witness
	for _, segment := range g.Segments {
		network := s.Network(segment.Network)
		if network == nil || network.Mode != location.VXLAN {
			continue
		}
		for name := range s.FirstHops(network.Name) {
			bridge, sw, list := s.Topology.Switch(name), s.Switch(name), &others
			if g.Member(name) != nil {
				list = &members
			}
			if bridge.Connected() && sw != nil && sw.VTEP.IsValid() && bridge.PortNamed(location.TunnelPort) != nil &&
				!slices.ContainsFunc(*list, func(w witness) bool { return w.name == name }) {
				*list = append(*list, witness{name, network})
			}
			if len(others) == maxWitnesses {
				return others
			}
		}
	}
	if len(others) > 0 {
		return others
	}
	return members
}

// beat sends one round of heartbeats, and reports whether the gateway has witnesses.
func beat(s engine.State, g *location.Gateway, round uint64) bool {
	all := witnesses(s, g)
	for _, m := range g.Members {
		member := s.Switch(m.Switch)
		if member == nil || !member.VTEP.IsValid() {
			continue
		}
		data := binary.BigEndian.AppendUint16(slices.Concat(m.MAC[:], location.ServerMAC[:]), typeHeartbeat)
		data = binary.BigEndian.AppendUint64(data, round)
		for _, w := range all {
			if bridge := s.Topology.Switch(w.name); w.name != m.Switch {
				port := bridge.PortNamed(location.TunnelPort).Number
				// A heartbeat that cannot be sent does not come back either, so it does not count.
				_ = bridge.Send(port, data, Do(Do([]ofproto.Action{Enter(w.network)}, toController...),
					ofproto.TunID.Set(uint64(w.network.VNI)), TunnelFrom(s.Switch(w.name).VTEP), TunnelTo(member.VTEP),
					AnyPort, ofproto.Output{Port: port})...)
			}
		}
	}
	return len(all) > 0
}

func (h *heartbeats) handle(e *engine.Engine, punt *engine.Punt) bool {
	const roundBytes = 8
	if punt.Network == nil || len(punt.Frame) < frame.HeaderBytes+roundBytes {
		return true
	}
	answered, mac := punt.Source != location.ServerMAC, punt.Destination
	if answered {
		mac = punt.Source
	}
	var member string
	var was bool
	e.Read(func(s engine.State) {
		if seat := s.VMByMAC(punt.Network.Name, mac); seat != nil && seat.IsGateway() {
			member, was = seat.Switch, isSilent(s, seat.Switch)
		}
	})
	if member == "" {
		return true
	}
	if dead := h.count(member, binary.BigEndian.Uint64(punt.Frame[frame.HeaderBytes:]), answered); dead && !was || answered && was {
		_, _ = e.Update(func(u *engine.Update) error {
			if g := u.GatewayOn(member); g != nil && isSilent(u.State, member) != dead {
				u.Log().WithField("gateway", g.Name).WithField("switch", member).WithField("answers", !dead).Info("a member's heartbeat changed")
				setSilent(u, member, dead)
				h.changed(u, g)
			}
			return nil
		})
	}
	return true
}

// forget gives a member a fresh start.
func (h *heartbeats) forget(u *engine.Update, member string) {
	setSilent(u, member, false)
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.unanswered, member)
}

// count notes a heartbeat that was sent or answered, and reports whether the member has missed too many.
func (h *heartbeats) count(member string, round uint64, answered bool) (dead bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	s := h.unanswered[member]
	if s == nil {
		s = &silence{}
		h.unanswered[member] = s
	}
	if answered {
		s.missed, s.round = 0, max(s.round, round)
	} else if round > s.round {
		if s.missed == 0 {
			s.since = time.Now()
		}
		s.missed, s.round = s.missed+1, round
	}
	return s.missed >= missedHeartbeats && time.Since(s.since) >= minSilence
}
