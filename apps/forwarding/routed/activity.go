package routed

import (
	"context"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// readTimeout is how long a switch may take to report its counters.
const readTimeout = 5 * time.Second

// activity is when each network was last seen to send. Every frame of a VM
// passes a flow of the Sender table, so that table's counters tell.
type activity struct {
	within time.Duration
	sent   map[string]map[uint32]uint64 // packets, by switch and network id
	last   map[uint32]time.Time
}

func (a *activity) recent(network uint32) bool { return time.Since(a.last[network]) < a.within }

// sample reads a switch's counters. What they gained counts as sent just now,
// and so does all that they show the first time.
func (a *activity) sample(ctx context.Context, e *engine.Engine, name string) error {
	conn, err := e.Controller.Conn(name)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, readTimeout)
	defer cancel()
	byVM := map[uint32]uint64{}
	err = conn.TableFlows(ctx, pipeline.Sender.ID, func(f ofproto.FlowStats) {
		if object, _, ours := controller.ParseCookie(f.Cookie); ours && object.Kind() == engine.VMKind && f.Packets > 0 {
			byVM[object.ID()] += f.Packets
		}
	})
	if err != nil {
		return err
	}
	sent := map[uint32]uint64{}
	e.Read(func(s engine.State) {
		for id, packets := range byVM {
			if vm := s.VMByID(id); vm != nil {
				sent[s.Network(vm.Network).ID] += packets
			}
		}
	})
	for network, packets := range sent {
		if packets != a.sent[name][network] {
			a.last[network] = time.Now()
		}
	}
	a.sent[name] = sent
	return nil
}

// sampleAll reads every first hop, and forgets the switches and networks that no longer count.
func (a *activity) sampleAll(ctx context.Context, e *engine.Engine) {
	firstHops := map[string]bool{}
	e.Read(func(s engine.State) {
		for sw := range s.Switches() {
			firstHops[sw.Name] = len(s.SeatsOn(sw.Name)) > 0
		}
	})
	for name := range a.sent {
		if !firstHops[name] {
			delete(a.sent, name)
		}
	}
	for network := range a.last {
		if !a.recent(network) {
			delete(a.last, network)
		}
	}
	for name, hasVMs := range firstHops {
		if hasVMs {
			_ = a.sample(ctx, e, name) // the next sample makes up for one that fails
		}
	}
}
