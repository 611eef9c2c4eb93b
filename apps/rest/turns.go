package rest

import (
	"context"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/request"
	"github.com/locus-sdn/locus/apps/internal/tenancy"
	"github.com/locus-sdn/locus/apps/rest/api"
)

// A reply takes many times its size while it is made. So does a body while it is decoded. So the requests that may be large take turns, each with those of its class.
type class struct {
	name   string
	atOnce int
	// patience, if set, ends a turn early. A read that waits for a hung switch takes no memory.
	patience time.Duration
}

var (
	largeReads  = class{name: "large", atOnce: 2}
	largeWrites = class{name: "write", atOnce: 2}
	pages       = class{name: "page", atOnce: 8}
	examination = class{name: "doctor", atOnce: 2}
	switchReads = class{name: "switch", atOnce: 4, patience: engine.AnswerLimit}
)

// usualPage is the most items of a page that is not large.
const usualPage = 1000

// turns has a queue for each key that is in use. The zero value is ready.
type turns struct {
	mu     sync.Mutex
	queues map[string]*queue
}

type queue struct {
	running chan struct{}
	users   int
}

// take waits for a turn. It returns nil if ctx ends first, and else the way to end the turn, which may be called again.
func (t *turns) take(ctx context.Context, key string, atOnce int) (end func()) {
	t.mu.Lock()
	if t.queues == nil {
		t.queues = map[string]*queue{}
	}
	if t.queues[key] == nil {
		t.queues[key] = &queue{running: make(chan struct{}, atOnce)}
	}
	q := t.queues[key]
	q.users++
	t.mu.Unlock()
	leave := func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		if q.users--; q.users == 0 {
			delete(t.queues, key)
		}
	}
	select {
	case q.running <- struct{}{}:
		return sync.OnceFunc(func() { <-q.running; leave() })
	case <-ctx.Done():
		leave()
		return nil
	}
}

// classOf returns the class of a request, and whom it queues behind first: its tenant's others, or those about its switch.
func classOf(ctx huma.Context) (_ class, first string) {
	op := ctx.Operation()
	if scope := tenancy.Of(ctx.Context()); scope != tenancy.All {
		first = "tenant " + string(scope)
	}
	limit, _ := strconv.Atoi(ctx.Query("limit")) // A bad one is refused later.
	switch {
	case op.Method != http.MethodGet:
		return largeWrites, first
	case strings.HasPrefix(op.Path, switchesPath+"/{name}/"):
		return switchReads, "named " + ctx.Param("name")
	case op.Path == "/v1/trace":
		return switchReads, ""
	case op.Path == "/v1/doctor":
		return examination, ""
	case op.Path == "/v1/export" || op.Path == api.BackupPath || limit > usualPage:
		return largeReads, first
	case slices.ContainsFunc(op.Parameters, func(p *huma.Param) bool { return p.Name == "next" }):
		return pages, first
	}
	return class{}, ""
}

// takeBoth is take for a turn among those with the same first, and then for one of the class.
func (t *turns) takeBoth(ctx context.Context, kind class, first string) (end func()) {
	endFirst := func() {}
	if first != "" {
		if endFirst = t.take(ctx, kind.name+" "+first, max(1, kind.atOnce/4)); endFirst == nil {
			return nil
		}
	}
	endClass := t.take(ctx, kind.name, kind.atOnce)
	if endClass == nil {
		endFirst()
		return nil
	}
	if kind.patience > 0 {
		time.AfterFunc(kind.patience, endClass)
	}
	return func() { endClass(); endFirst() }
}

func (s *server) takeTurns(ctx huma.Context, next func(huma.Context)) {
	kind, first := classOf(ctx)
	switch kind {
	case class{}:
	case largeWrites:
		// Only its body will tell whether a write is large.
		turn := &request.Turn{Take: func() func() { return s.turns.takeBoth(ctx.Context(), kind, first) }}
		writing := request.WithTurn(ctx.Context(), turn)
		defer request.EndTurn(writing)
		next(huma.WithContext(ctx, writing))
		return
	default:
		end := s.turns.takeBoth(ctx.Context(), kind, first)
		if end == nil {
			_ = huma.WriteErr(s.API, ctx, http.StatusServiceUnavailable, "the request ended while it waited for its turn")
			return
		}
		defer end()
	}
	next(ctx)
}
