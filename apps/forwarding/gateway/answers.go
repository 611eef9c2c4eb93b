package gateway

import (
	"context"
	"maps"
	"sync"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/frame"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/ofproto"
)

// The controller reads from each member which next hops answer it. It is also the clock of a member that has none.
const (
	probeInterval = time.Second
	missedProbes  = 2
)

// answers is what a member last showed of its next hops.
type answers struct{ alive, lost map[hop]bool }

var allAnswers engine.Var[map[string]answers]

func answersOf(s engine.State, member string) answers { return (*allAnswers.In(s))[member] }

// hopWatch follows the members' next hops. Only its run uses it.
type hopWatch struct {
	changed func(*engine.Update, *location.Gateway)
	// misses counts, by member, the rounds for which each next hop has been silent.
	misses map[string]map[hop]int
}

// round is one member's next hops between a request and the reading of the answers.
type round struct {
	member string
	hops   []probed
	// asked says that the member had its flows as the round began.
	asked bool
	// keys has those that answer. It is nil if the member could not be read.
	keys map[uint64]bool
}

func (w *hopWatch) run(ctx context.Context, e *engine.Engine) {
	var rounds []*round
	engine.Every(ctx, probeInterval, func() {
		var reading sync.WaitGroup
		for _, r := range rounds {
			reading.Go(e.Guarded(func() { r.read(ctx, e) }))
		}
		reading.Wait()
		w.conclude(e, rounds)
		e.Read(func(s engine.State) { rounds = w.start(s) })
	})
}

// start lists the members that can ask, and has those ask whose own clock may not run.
func (w *hopWatch) start(s engine.State) (rounds []*round) {
	for g := range s.Gateways() {
		hops, _ := probedHops(g)
		for _, m := range g.Members {
			r, bridge := &round{member: m.Switch}, s.Topology.Switch(m.Switch)
			for _, h := range hops {
				if port := s.PortOf(&location.Attachment{Switch: m.Switch, Port: h.segment.Port}); port != nil && !port.Down {
					r.hops = append(r.hops, h)
				}
			}
			if len(r.hops) == 0 {
				continue
			}
			r.asked = bridge.Connected() && bridge.Health().Synced
			if rounds = append(rounds, r); bridge.Connected() && (clockOf(m.Switch).watchPort(s) == 0 || len(w.misses[m.Switch]) > 0) {
				// Any frame will do, since it is cut off. If it cannot be sent, the member cannot be read either.
				// A frame from the controller's own port would not survive a second pass through the datapath.
				_ = bridge.Send(bridge.PortNamed(r.hops[0].segment.Port).Number, frame.Question(m.MAC, ipv4.any, ipv4.any).Bytes(), probe.Call())
			}
		}
	}
	return rounds
}

func (r *round) read(ctx context.Context, e *engine.Engine) {
	conn, err := e.Controller.Conn(r.member)
	if err != nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, probeInterval)
	defer cancel()
	keys := map[uint64]bool{}
	if conn.TableFlows(ctx, answered.ID, func(f ofproto.FlowStats) { keys[f.Match.Get(hopKey)] = true }) == nil {
		r.keys = keys
	}
}

// count returns what a round shows, and the misses after it. A member that cannot be read has no next hop alive, and keeps those that it had lost.
func (r *round) count(before map[hop]int) (answers, map[hop]int) {
	now, misses := answers{map[hop]bool{}, map[hop]bool{}}, map[hop]int{}
	for _, h := range r.hops {
		switch {
		case r.keys[h.key()]:
			now.alive[h.hop] = true
		case r.keys != nil && r.asked:
			misses[h.hop] = before[h.hop] + 1
		case before[h.hop] > 0:
			misses[h.hop] = before[h.hop]
		}
		if misses[h.hop] >= missedProbes {
			now.lost[h.hop] = true
		}
	}
	return now, misses
}

func (w *hopWatch) conclude(e *engine.Engine, rounds []*round) {
	now, misses := map[string]answers{}, map[string]map[hop]int{}
	for _, r := range rounds {
		now[r.member], misses[r.member] = r.count(w.misses[r.member])
	}
	w.misses = misses
	var same bool
	e.Read(func(s engine.State) {
		same = maps.EqualFunc(now, *allAnswers.In(s), func(a, b answers) bool { return maps.Equal(a.alive, b.alive) && maps.Equal(a.lost, b.lost) })
	})
	if same {
		return
	}
	_, _ = e.Update(func(u *engine.Update) error { // the only error is the one returned here
		for _, r := range rounds {
			for _, h := range r.hops {
				log := u.Log().WithField("switch", r.member).WithField("next_hop", h.ip).WithField("link", h.segment.String())
				if was := answersOf(u.State, r.member).lost[h.hop]; !was && now[r.member].lost[h.hop] {
					log.Warn("a gateway's next hop does not answer")
				} else if was && now[r.member].alive[h.hop] {
					log.Info("a gateway's next hop answers again")
				}
			}
		}
		*allAnswers.In(u.State) = now
		for g := range u.Gateways() {
			w.changed(u, g)
		}
		return nil
	})
}
