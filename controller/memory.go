package controller

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/locus-sdn/locus/ofproto"
)

// memory stores the topology in the background. After a restart the first
// switch to reconnect would otherwise lose its flows to all the others.
type memory struct {
	stale map[string]struct{}
	wake  chan struct{}
}

type storedSwitch struct {
	Identity
	Ports []storedPort `json:"ports"`
	// Away says that the switch had lost its connection.
	Away bool `json:"away,omitempty"`
	// FullNames is the opposite of Switch.cutNames.
	FullNames bool `json:"full_names,omitempty"`
	// Former is Switch.former.
	Former map[string]LinkEnd `json:"former,omitempty"`
}

type storedPort struct {
	Number uint32      `json:"number"`
	Name   string      `json:"name"`
	MAC    ofproto.MAC `json:"mac"`
	Down   bool        `json:"down,omitempty"`
	Live   bool        `json:"live,omitempty"`
	Far    End         `json:"far,omitzero"`
	Up     bool        `json:"up,omitempty"`
	MTU    int         `json:"mtu,omitempty"`
}

func (m *memory) mark(name string) {
	m.stale[name] = struct{}{}
	signal(m.wake)
}

// Recall restores a switch from what [Program.Remember] stored. Call it before Serve.
func (c *Controller) Recall(name string, data []byte) error {
	var stored storedSwitch
	if err := json.Unmarshal(data, &stored); err != nil {
		return fmt.Errorf("the ports of switch %q are damaged: %w", name, err)
	}
	sw := newSwitch(name)
	sw.Identity, sw.awaited, sw.cutNames = stored.Identity, !stored.Away, !stored.FullNames
	maps.Copy(sw.former, stored.Former)
	for _, p := range stored.Ports {
		port := &Port{Port: ofproto.Port{Number: p.Number, Name: p.Name, MAC: p.MAC, Down: p.Down, Live: p.Live}, Far: p.Far, Up: p.Up}
		c.setMTU(port, p.MTU)
		sw.addPort(port)
	}
	c.topology.switches[name] = sw
	return nil
}

// Awaited reports whether the switch is without a connection only because the controller
// has restarted. That ends when it connects, loses a link, or has had its time to connect.
func (s *Switch) Awaited() bool { return s != nil && s.awaited }

// reconnectTime is Open vSwitch's longest wait between attempts to connect, and time for the handshake.
const reconnectTime = 12 * time.Second

func (c *Controller) stopAwaiting(ctx context.Context) {
	if !sleep(ctx, reconnectTime) {
		return
	}
	c.Update(func(ch *Change) {
		for name, sw := range ch.switches {
			if sw.awaited {
				sw.awaited = false
				ch.events.Switches = append(ch.events.Switches, name)
				c.memory.mark(name)
			}
		}
	})
}

// disconnected ends a switch's session. The controller's own end says nothing of the switch, so it is no event.
func (ch *Change) disconnected(sw *Switch) {
	sw.session = nil
	select {
	case <-ch.controller.stopping:
		sw.awaited = true
	default:
		ch.events.Switches = append(ch.events.Switches, sw.Name)
		ch.controller.memory.mark(sw.Name)
	}
}

// dropHalfLinks removes recalled links that only one end knows.
func (t *Topology) dropHalfLinks() {
	for _, sw := range t.switches {
		for _, p := range slices.Clone(sw.linked) {
			if far := t.port(p.Far); far == nil || far.Far != (End{sw.Name, p.Number}) {
				p.Up, p.Narrow, p.MTU = false, false, 0
				sw.setFar(p, End{})
			}
		}
	}
}

func (c *Controller) remember(ctx context.Context) {
	const rest, retry = 20 * time.Millisecond, time.Second
	for stopping := false; !stopping; {
		select {
		case <-c.memory.wake:
		case <-ctx.Done():
			stopping = true
		}
		start := time.Now()
		if err := c.storeStale(); err != nil {
			c.log.WithError(err).Error("the topology was not stored")
			sleep(ctx, retry)
		}
		sleep(ctx, max(rest, time.Since(start)))
	}
}

func (c *Controller) storeStale() error {
	c.mu.Lock()
	stale := c.memory.stale
	c.memory.stale = map[string]struct{}{}
	c.mu.Unlock()
	if len(stale) == 0 {
		return nil
	}

	records := make(map[string][]byte, len(stale))
	c.View(func(t *Topology) {
		for name := range stale {
			records[name] = t.Switch(name).marshal()
		}
	})
	err := c.program.Remember(records)
	if err != nil {
		c.mu.Lock()
		for name := range stale {
			c.memory.mark(name)
		}
		c.mu.Unlock()
	}
	return err
}

func (s *Switch) marshal() []byte {
	if s == nil {
		return nil
	}
	stored := storedSwitch{Identity: s.Identity, Away: !s.Connected() && !s.awaited, FullNames: !s.cutNames, Former: s.former}
	for _, p := range s.ports {
		stored.Ports = append(stored.Ports, storedPort{p.Number, p.Name, p.MAC, p.Down, p.Live, p.Far, p.Up, p.MTU})
	}
	slices.SortFunc(stored.Ports, func(a, b storedPort) int { return cmp.Compare(a.Number, b.Number) })
	data, _ := json.Marshal(stored) // no value of these types fails
	return data
}
