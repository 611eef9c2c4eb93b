package rest

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/request"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/controller"
)

const dumpTimeout = time.Minute

func (s *server) flowRoutes() {
	get(s, switchesPath+"/{name}/flows", "list-flows", "List the flows that a switch really holds", s.listFlows)
	get(s, switchesPath+"/{name}/drift", "get-drift", "Compare what a switch holds with a fresh computation", s.getDrift)
}

// ask puts a question to a connected switch.
func ask[T any](ctx context.Context, s *server, name string, question func(context.Context, string) (T, error)) (answer T, err error) {
	var known bool
	s.engine.Read(func(state engine.State) { known = state.Switch(name) != nil })
	if !known {
		return answer, notFound("switch", name)
	}
	ctx, cancel := context.WithTimeout(ctx, dumpTimeout)
	defer cancel()
	switch answer, err = question(ctx, name); {
	case errors.Is(err, controller.ErrDisconnected):
		err = api.NewProblem(http.StatusConflict, "switch %q is not connected", name)
	case errors.Is(err, context.DeadlineExceeded):
		err = api.NewProblem(http.StatusGatewayTimeout, "switch %q did not reply within %v", name, dumpTimeout)
	case err != nil:
		err = api.NewProblem(http.StatusBadGateway, "switch %q: %v", name, err)
	}
	return answer, err
}

func (s *server) listFlows(ctx context.Context, in *request.Name) (api.Page[api.Flow], error) {
	flows, err := ask(ctx, s, in.Name, s.engine.Flows)
	return pageOf(flows, "", engine.Flow.Show), err
}

func (s *server) getDrift(ctx context.Context, in *request.Name) (api.Drift, error) {
	drift, err := ask(ctx, s, in.Name, s.engine.Drift)
	return api.Drift{Missing: list(drift.Missing), Unexpected: list(drift.Unexpected)}, err
}
