package learning

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

const (
	// Switches have settled when they hold their flows, have probed their ports, and answered in this many rounds that brought no link.
	quietRounds = 3
	settleRound = 50 * time.Millisecond
	// A frame is held no longer than this, so that an ARP request is answered before its sender gives up.
	maxHold = 2500 * time.Millisecond
	// A switch counts as settled after this long, however restless the fabric is.
	maxYouth = 10 * time.Second
)

// settling holds the frames of switches that have just connected. Until their
// links are found, a link looks like a host's port, and a host that was told
// of another would lose its first frames for want of a path.
type settling struct {
	mu    sync.Mutex
	young map[string]time.Time
	quiet int
	held  map[controller.LinkEnd][]heldFrame
}

type heldFrame struct {
	since  time.Time
	handle func()
}

func (g *settling) follow(t *controller.Topology, events controller.Events) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, name := range events.Switches {
		if t.Switch(name).Connected() {
			g.young[name], g.quiet = time.Now(), 0
		}
	}
	if len(events.Links) > 0 {
		g.quiet = 0
	}
}

// after calls handle now, or when the switch of a frame's place has settled.
func (g *settling) after(at location.Attachment, handle func()) {
	g.mu.Lock()
	_, young := g.young[at.Switch]
	if port := endOf(at); young && len(g.held[port]) < maxWaiting {
		g.held[port] = append(g.held[port], heldFrame{time.Now(), handle})
	}
	g.mu.Unlock()
	if !young {
		handle()
	}
}

func (g *settling) round(ctx context.Context, e *engine.Engine) {
	g.mu.Lock()
	young := slices.Collect(maps.Keys(g.young))
	g.mu.Unlock()
	if len(young) == 0 {
		return
	}
	synced := true
	e.Read(func(s engine.State) {
		synced = !slices.ContainsFunc(young, func(name string) bool {
			bridge := s.Topology.Switch(name)
			return bridge.Connected() && (!bridge.Probed() || !bridge.Health().Synced)
		})
	})
	if synced {
		var waiting sync.WaitGroup
		for _, name := range young {
			waiting.Go(func() { barrier(ctx, e, name) })
		}
		waiting.Wait()
	}
	for _, frame := range g.release(synced) {
		frame.handle()
	}
}

// release ends a round, and returns the frames that wait no longer.
func (g *settling) release(synced bool) (frames []heldFrame) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.quiet++; !synced {
		g.quiet = 0
	}
	maps.DeleteFunc(g.young, func(_ string, since time.Time) bool { return g.quiet > quietRounds || time.Since(since) > maxYouth })
	for port, held := range g.held {
		if _, young := g.young[port.Switch]; !young || time.Since(held[0].since) > maxHold {
			frames = append(frames, held...)
			delete(g.held, port)
		}
	}
	return frames
}
