package controller

import (
	"context"
	"crypto/rand"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/locus-sdn/locus/internal/gauge"
	"github.com/locus-sdn/locus/ofproto"
)

// A link is two ports that each heard the other's probe. Ports with VMs neither
// get probes nor count as hearing them, so a VM has nothing to replay.
const (
	probeInterval = time.Second
	// The interval grows with the fabric, so that the controller's load does not.
	probeIntervalPerSwitch = 5 * time.Millisecond
	// So does the time between two updates that bring links up.
	joinRestPerSwitch = time.Millisecond
	joinRests         = 10
	// A datapath's cache goes on dropping probes for a moment after its switch has
	// confirmed its first flows. So this many rounds follow the first, at doubling pauses.
	earlyRounds = 4
	firstPause  = 50 * time.Millisecond
	// Ports with no link are probed on each change, and in every so many rounds.
	idleRounds = 5
	// A link is down when both switches ran this many rounds and no probe crossed.
	silentRounds = 6
	// What a port heard counts toward a new link for this long.
	heardAge = 10 * time.Second
	// A port's probes may overtake each other this far.
	liveTokens = 4
)

// discovery is what each port sent and heard. Its lock comes after the controller's.
type discovery struct {
	mu     sync.Mutex
	ports  map[End]*probed
	tokens map[token]End
	// news is what ports heard that the topology does not show yet.
	news map[End]hearing
	wake chan struct{}
}

type probed struct {
	tokens [liveTokens]token
	tries  [liveTokens]gauge.Try // one for each token
	sent   int
	// gauge measures the way from this port to the one that last heard it.
	gauge   gauge.Gauge
	heardBy End

	from     End
	heardAt  time.Time
	silent   int
	farRound uint64
	// plain says that the link is known to need the second copy of its probes.
	plain bool
}

func (d *discovery) port(end End) *probed {
	if d.ports[end] == nil {
		d.ports[end] = &probed{}
	}
	return d.ports[end]
}

// issue returns the secret of a port's next probe, and the MTUs to try with it.
func (d *discovery) issue(end End) (secret token, sizes []int) {
	_, _ = rand.Read(secret[:]) // it never fails
	d.mu.Lock()
	defer d.mu.Unlock()
	p := d.port(end)
	oldest := &p.tokens[p.sent%liveTokens]
	delete(d.tokens, *oldest)
	*oldest, d.tokens[secret] = secret, end
	next := p.gauge.Next()
	p.tries[p.sent%liveTokens] = next
	p.sent++
	return secret, next.Sizes
}

func (d *discovery) forget(end End) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, secret := range d.port(end).tokens {
		delete(d.tokens, secret)
	}
	delete(d.ports, end)
}

// resetHeard makes a port's link prove itself again.
func (d *discovery) resetHeard(end End) {
	d.mu.Lock()
	defer d.mu.Unlock()
	p := d.port(end)
	p.from, p.silent = End{}, 0
	p.heardBy = End{}
	p.gauge.Stop()
}

// hearing is what one probe showed.
type hearing struct {
	from End
	// mutual says that the far port has lately heard this one too.
	mutual bool
	// mtu is the link's, or 0 until both directions are measured. measuring asks for the far port's next probe.
	mtu       int
	measuring bool
}

// hear takes in a probe that arrived at a port. believe says whether it may have come from where it did.
// mtu is what the probe's size needs, and expected what the port's link is thought to have.
func (d *discovery) hear(at End, secret token, mtu, expected int, believe func(from End) bool) (h hearing, ok bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	from, issued := d.tokens[secret]
	if !issued || !believe(from) {
		return h, false
	}
	near, far := d.port(at), d.port(from)
	sent := &far.tries[slices.Index(far.tokens[:], secret)]
	if mtu > gauge.LeastMTU {
		sent.Arrived(mtu)
		return h, false
	}
	delete(d.tokens, secret)
	near.from, near.heardAt, near.silent = from, time.Now(), 0
	h = hearing{from: from, mutual: far.from == at && time.Since(far.heardAt) < heardAge}
	if far.heardBy != at {
		far.heardBy, h.measuring = at, true
		far.gauge.Start(expected)
	} else {
		h.measuring = far.gauge.Result(*sent)
	}
	if near.heardBy == from {
		h.mtu = min(near.gauge.MTU, far.gauge.MTU)
	}
	return h, true
}

// miss counts a round against a link, if its far switch has run one too. It reports whether that makes too many.
func (d *discovery) miss(at End, farRound uint64) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	p := d.port(at)
	if p.farRound != farRound {
		p.farRound = farRound
		p.silent++
	}
	return p.silent > silentRounds
}

func (s *session) probeSoon() { signal(s.probeWake) }

// probe sends a probe out of a port that could have a link. It needs the lock.
func (s *session) probe(p *Port) {
	c := s.controller
	if !p.usable() || !c.program.MayProbe(s.sw.Name, p.Name) {
		return
	}
	secret, mtus := c.discovery.issue(End{s.sw.Name, p.Number})
	buffer := probeBuffers.Get().(*probeBuffer)
	defer probeBuffers.Put(buffer)
	short := appendProbe(buffer[:0], s.sw.DPID, p.Port, secret, shortestFrame)
	defer clear(short)
	for _, ethType := range s.probeTypes(p) {
		withType(short, ethType)
		for _, mtu := range slices.Concat(mtus, []int{0}) {
			// A probe that finds the queue full is as good as one that was lost.
			_ = s.conn.PacketOut(ofproto.PortController, buffer[:max(etherHeader+mtu, len(short))], ofproto.Output{Port: p.Number})
		}
	}
}

// Probed reports whether the switch has looked for its links often enough to have found them.
func (s *Switch) Probed() bool { return s.Connected() && s.session.rounds.Load() >= earlyRounds }

func (s *session) probeForever() {
	for round, all := 0, true; ; round++ {
		var interval time.Duration
		var silent []*Port
		s.controller.View(func(t *Topology) {
			interval = max(probeInterval, time.Duration(len(t.switches))*probeIntervalPerSwitch)
			for _, p := range s.sw.linked {
				s.probe(p)
				if far := t.Switch(p.Far.Switch); !all && p.Up && far.Connected() &&
					s.controller.discovery.miss(End{s.sw.Name, p.Number}, far.session.rounds.Load()) {
					silent = append(silent, p)
				}
			}
			if all || round%idleRounds == 0 {
				for _, p := range s.sw.ports {
					if !p.Linked() {
						s.probe(p)
					}
				}
			}
		})
		for _, p := range silent {
			s.update(func(ch *Change) {
				if p.Linked() {
					ch.setLinkUp(s.sw, p, false)
				}
			})
		}
		if s.conn.Barrier(s.ctx) != nil {
			return
		}
		s.rounds.Add(1)
		if round < earlyRounds {
			if !sleep(s.ctx, firstPause<<round) {
				return
			}
			continue
		}
		select {
		case <-time.After(interval):
			all = false
		case <-s.probeWake:
			all = true
		case <-s.ctx.Done():
			return
		}
	}
}

// heard handles an LLDP frame that arrived on a port.
func (s *session) heard(port uint32, frame []byte) {
	secret, ok := tokenIn(frame)
	if !ok {
		return
	}
	c, at := s.controller, End{s.sw.Name, port}
	c.View(func(t *Topology) {
		p := t.port(at)
		if p == nil {
			return
		}
		h, ok := c.discovery.hear(at, secret, len(frame)-etherHeader, p.MTU, func(from End) bool { return c.mayJoin(at, from) })
		if !ok {
			return
		}
		if far := t.Switch(h.from.Switch); h.measuring && far.Connected() {
			far.session.probe(t.port(h.from))
		}
		switch known := p.Far == h.from; {
		case known && p.Up:
			if h.mtu > 0 && h.mtu != p.MTU {
				c.discovery.report(at, h)
			}
		case !h.mutual:
			s.probe(p)
		case known, h.mtu > 0: // a new link carries nothing until it is measured
			c.discovery.report(at, h)
		}
	})
}

func (d *discovery) report(at End, h hearing) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.news == nil {
		d.news = map[End]hearing{}
	}
	// The newer word on a link replaces the other end's.
	if d.news[h.from].from == at {
		delete(d.news, h.from)
	}
	d.news[at] = h
	signal(d.wake)
}

// takeNews leaves out what a port has had to forget since.
func (d *discovery) takeNews() (news map[End]hearing) {
	d.mu.Lock()
	defer d.mu.Unlock()
	news, d.news = d.news, nil
	maps.DeleteFunc(news, func(at End, h hearing) bool { return d.ports[at] == nil || d.ports[at].from != h.from })
	return news
}

// joinForever brings links up, many in one update, since each update may change every switch's routes.
func (c *Controller) joinForever(ctx context.Context) {
	for rest := time.Duration(0); sleep(ctx, rest); {
		select {
		case <-c.discovery.wake:
		case <-ctx.Done():
			return
		}
		// While switches queue to be read, more links are about to be found.
		for i := 0; i < joinRests && c.reading.full(); i++ {
			sleep(ctx, rest)
		}
		c.Update(func(ch *Change) {
			rest = time.Duration(len(ch.switches)) * joinRestPerSwitch
			for at, h := range c.discovery.takeNews() {
				c.join(ch, at, h)
			}
		})
	}
}

func (c *Controller) join(ch *Change, at End, h hearing) {
	if !c.mayJoin(at, h.from) {
		return
	}
	sw, p := ch.Switch(at.Switch), ch.port(at)
	if p.Far != h.from {
		ch.link(at, h.from)
	}
	resized := h.mtu > 0 && h.mtu != p.MTU
	if resized {
		c.setMTU(p, h.mtu)
		c.setMTU(ch.port(h.from), h.mtu)
	}
	if !p.Up {
		ch.setLinkUp(sw, p, true)
	} else if resized {
		ch.linkChanged(sw, p)
	}
	if resized && p.Narrow {
		c.log.WithFields(linkFields(ch.LinkAt(sw, p))).Warnf(
			"link has an MTU of %d, which leaves no room for a fabric header on a full-size frame; see: locus doctor", p.MTU)
	}
}

func (c *Controller) setMTU(p *Port, mtu int) {
	p.MTU, p.Narrow = mtu, mtu > 0 && etherHeader+mtu < c.options.FrameSize
}

func (c *Controller) mayJoin(a, b End) bool {
	near, far := c.topology.port(a), c.topology.port(b)
	return a.Switch != b.Switch && near.usable() && far.usable() && c.program.MayLink(a.Switch, b.Switch) &&
		c.program.MayProbe(a.Switch, near.Name) && c.program.MayProbe(b.Switch, far.Name)
}
