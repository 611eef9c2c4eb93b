package controller

import (
	"context"
	"sync"
	"time"
)

// How many switches at a time may be read back, and be sent a large batch. This bounds the memory that these take.
const (
	concurrentReads = 4
	concurrentSends = 16
)

// gate lets a few switches at a time do something, but a slow one does not hold up the rest.
type gate chan struct{}

// enter waits for a turn. leave ends it, and may be called again.
func (g gate) enter(ctx context.Context) (leave func(), err error) {
	const patience = 2 * time.Second
	select {
	case g <- struct{}{}:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	release := sync.OnceFunc(func() { <-g })
	overdue := time.AfterFunc(patience, release)
	return func() {
		overdue.Stop()
		release()
	}, nil
}

func (g gate) full() bool { return len(g) == cap(g) }

// compute is View for building flows. Only one switch for each processor does
// that at a time, so that a write does not wait for every switch that has work.
func (c *Controller) compute(read func(*Topology)) {
	c.computing <- struct{}{}
	defer func() { <-c.computing }()
	c.View(read)
}
