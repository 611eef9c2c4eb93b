package engine

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"runtime/debug"
	"slices"
	"sync"
	"time"
)

// Panic is how often some work of an app has panicked.
type Panic struct {
	App, Work string
	// Last is the value of the latest one.
	Last  string
	Count uint64
}

type panics struct {
	mu   sync.Mutex
	seen map[[2]string]Panic
}

// background stands for work that an app has handed over, where the engine cannot tell which.
var background = &App{Name: "engine"}

// guard calls do, and reports whether it returned. If it panics, the app loses that call alone.
func (e *Engine) guard(app *App, work string, do func()) (returned bool) {
	defer func() {
		if !returned {
			e.notePanic(app, work, recover())
		}
	}()
	do()
	return true
}

func (e *Engine) notePanic(app *App, work string, value any) {
	if value == nil {
		return // the goroutine is exiting
	}
	e.panics.mu.Lock()
	defer e.panics.mu.Unlock()
	key := [2]string{app.Name, work}
	p := Panic{app.Name, work, fmt.Sprint(value), e.panics.seen[key].Count + 1}
	e.panics.seen[key] = p
	// One that repeats for every VM must not fill the log.
	if p.Count&(p.Count-1) == 0 {
		e.Log.WithField("app", app.Name).WithField("times", p.Count).Errorf("panic while %s: %s\n%s", work, p.Last, debug.Stack())
	}
}

// Panics returns those since the engine started.
func (e *Engine) Panics() []Panic {
	e.panics.mu.Lock()
	defer e.panics.mu.Unlock()
	return slices.SortedFunc(maps.Values(e.panics.seen), func(a, b Panic) int { return cmp.Or(cmp.Compare(a.App, b.App), cmp.Compare(a.Work, b.Work)) })
}

// Guarded returns do for an app to run on a goroutine or a timer of its own, where a panic would else end the process.
func (e *Engine) Guarded(do func()) func() {
	return func() { e.guard(background, "doing an app's work in the background", do) }
}

// keepRunning does an app's background work, and starts it again after a panic.
func (e *Engine) keepRunning(ctx context.Context, work owned[func(context.Context, *Engine)]) {
	for !e.guard(work.app, "working in the background", func() { work.call(ctx, e) }) {
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Second):
		}
	}
}
