package controller

import (
	"context"
	"sync"
	"time"
)

const (
	// auditPatience is how long the next switch waits for one that is being read back.
	auditPatience = time.Second
	// Audits rest this many times as long as they work.
	restPerWork = 9
	// What a switch takes beyond this is its own slowness, and no work of ours.
	mostWork        = 10 * time.Millisecond
	mostWorkPerFlow = 50 * time.Microsecond
)

// audit has each connected switch read back once in an interval, or as often as its turn comes.
func (c *Controller) audit(ctx context.Context) {
	var running sync.WaitGroup
	defer running.Wait()
	var busy sync.Map // of sessions
	turn := make(chan struct{}, 1)
	for sleep(ctx, c.options.AuditInterval) {
		c.View(func(t *Topology) {
			for name, sw := range t.switches {
				s := sw.session
				if s == nil {
					continue // it is read back when it returns
				}
				if _, still := busy.LoadOrStore(s, nil); !still {
					running.Go(func() {
						defer busy.Delete(s)
						s.auditInTurn(name, turn)
					})
				}
			}
		})
	}
}

// auditInTurn repairs what has drifted. Only a switch that answers gets a turn, and one that then hangs loses it.
func (s *session) auditInTurn(name string, turn chan struct{}) {
	if s.conn.Barrier(s.ctx) != nil {
		return
	}
	select {
	case turn <- struct{}{}:
	case <-s.ctx.Done():
		return
	}
	start := time.Now()
	pass := sync.OnceFunc(func() {
		work := min(time.Since(start), mostWork+mostWorkPerFlow*time.Duration(s.flows.Load()))
		time.AfterFunc(restPerWork*work, func() { <-turn })
	})
	defer pass()
	defer time.AfterFunc(auditPatience, pass).Stop()
	_ = s.controller.Repair(s.ctx, name) // it fails only if the switch has left
}
