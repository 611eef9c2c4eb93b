package learning

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/frame"
	"github.com/locus-sdn/locus/apps/location"
)

const (
	probesPerCheck = 3
	// maxWaiting bounds the frames that wait for one check, one search or one port to settle.
	maxWaiting = 16
)

// ask probes an address at its place, and reports whether there is a way to it.
func ask(s engine.State, a address) bool {
	vm := s.VM(a.vm)
	return vm != nil && s.Ask(vm, a.ip)
}

// answered handles a frame that a VM sent to the location server.
func (l *learner) answered(e *engine.Engine, punt *engine.Punt) {
	switch punt.Kind {
	case frame.Reply:
		for _, a := range []address{{punt.Sender.Name, punt.SenderIP}, {vm: punt.Sender.Name}} {
			l.hosts.heard(a)
			l.checks.heard(a)
		}
	case frame.Request: // an IPv6 host checks the neighbor that probed it
		e.Read(func(s engine.State) {
			if site := s.Site(punt.At.Switch); site != nil && punt.TargetIP == location.LinkLocal(location.ServerMAC) {
				site.Send(punt.Answer(location.ServerMAC, false).Bytes(), punt.Outlet)
			}
		})
	}
}

// checks are the questions that are out to the old places of addresses.
type checks struct {
	mu      sync.Mutex
	running map[address]*check
}

type check struct {
	present bool
	then    []func(present bool)
}

func (c *checks) heard(a address) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if running := c.running[a]; running != nil {
		running.present = true
	}
}

func (c *checks) answered(a address) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.running[a].present
}

// check finds out whether an address is still at its place, and then calls
// then. Those who ask meanwhile share the probes, so a flood causes no more.
// It reports false, and never calls then, if too many are waiting.
func (l *learner) check(e *engine.Engine, a address, then func(present bool)) (accepted bool) {
	l.checks.mu.Lock()
	defer l.checks.mu.Unlock()
	if running := l.checks.running[a]; running == nil {
		l.checks.running[a] = &check{then: []func(bool){then}}
		go e.Guarded(func() { l.runCheck(e, a) })()
	} else if len(running.then) < maxWaiting {
		running.then = append(running.then, then)
	} else {
		return false
	}
	return true
}

func (l *learner) runCheck(e *engine.Engine, a address) {
	for range probesPerCheck {
		var firstHop string
		e.Read(func(s engine.State) {
			if ask(s, a) {
				firstHop = s.VM(a.vm).Switch
			}
		})
		if firstHop == "" {
			break
		}
		// The time that a busy switch takes to send the probe is not the host's.
		barrier(context.Background(), e, firstHop)
		time.Sleep(l.Check / probesPerCheck)
		if l.checks.answered(a) {
			break
		}
	}
	l.checks.mu.Lock()
	finished := l.checks.running[a]
	delete(l.checks.running, a)
	l.checks.mu.Unlock()
	for _, then := range finished.then {
		then(finished.present)
	}
}

const barrierTimeout = time.Second

// barrier waits until a switch has handled all that it was sent, or is gone, or too slow.
func barrier(ctx context.Context, e *engine.Engine, name string) {
	ctx, cancel := context.WithTimeout(ctx, barrierTimeout)
	defer cancel()
	if conn, err := e.Controller.Conn(name); err == nil {
		_ = conn.Barrier(ctx)
	}
}

// probeCameBack handles a probe that left by one port and came in by another.
// Those two may be a link, which is not looked for while either has an entry.
// So the entries on both must prove that they are hosts.
func (l *learner) probeCameBack(e *engine.Engine, punt *engine.Punt) {
	var suspects []*location.VM
	e.Read(func(s engine.State) {
		suspects = learnedAt(s, endOf(punt.At))
		for _, network := range s.Learning() {
			if vm := s.VMByMAC(network.Name, punt.Destination); vm != nil {
				suspects = slices.Concat(suspects, learnedAt(s, endOf(vm.Attachment)))
			}
		}
	})
	for _, vm := range suspects {
		if !l.hosts.suspect(vm.Name, l.Refresh) {
			continue
		}
		l.check(e, address{vm: vm.Name}, func(present bool) {
			if present {
				return
			}
			_, _ = e.Update(func(u *engine.Update) error {
				if now := u.VM(vm.Name); now != nil && movable(now) && now.SamePlace(vm.Attachment) {
					evict(u, []*location.VM{now})
				}
				return nil
			})
		})
	}
}
