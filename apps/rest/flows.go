package rest

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/meaning"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/internal/request"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/controller"
)

const dumpTimeout = time.Minute

func (s *server) flowRoutes() {
	get(s, switchesPath+"/{name}/flows", "list-flows", "List the flows that a switch really holds", s.listFlows)
	get(s, switchesPath+"/{name}/tables", "list-tables", "Count a switch's flows by table, and show the first of each", s.listTables)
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

// findFlows dumps the flows that pass a filter.
func (s *server) findFlows(ctx context.Context, in *request.Flows) (_ []engine.Flow, err error) {
	var filter meaning.Filter
	s.engine.Read(func(state engine.State) {
		filter, err = meaning.Query{VM: in.VM, Network: in.Network, IP: in.IP, MAC: in.MAC, Table: in.Table}.Parse(state.Directory, state.Layout())
	})
	if err != nil {
		return nil, err
	}
	flows, err := ask(ctx, s, in.Name.Name, s.engine.Flows)
	return slices.DeleteFunc(flows, func(f engine.Flow) bool {
		return !filter.HasTable(f.Table) || !filter.OnlyTable() && !filter.Keeps(f.Explain().Mentions)
	}), err
}

func (s *server) listFlows(ctx context.Context, in *request.Flows) (api.Page[api.Flow], error) {
	flows, err := s.findFlows(ctx, in)
	return pageOf(flows, "", engine.Flow.Show), err
}

type tableFilter struct {
	request.Flows
	Q      string `query:"q" doc:"A VM's or a network's whole name, an IP or a MAC acts as that filter. Other text keeps the flows that have it in their table's name, meaning, match, actions, app or owner, in either case"`
	Offset int    `query:"offset" minimum:"0" doc:"How many flows of each table to skip"`
	Limit  int    `query:"limit" default:"20" minimum:"0" maximum:"1000" doc:"The most flows shown of each table"`
}

// search returns the test of whether a flow is found by some text.
func (s *server) search(text string) func(engine.Flow) bool {
	var exact []meaning.Filter
	s.engine.Read(func(state engine.State) { exact = meaning.Search(state.Directory, state.Layout(), text) })
	if len(exact) > 0 {
		return func(flow engine.Flow) bool {
			about := flow.Explain().Mentions
			return slices.ContainsFunc(exact, func(f meaning.Filter) bool { return f.Keeps(about) })
		}
	}
	search := request.List{Q: strings.ToLower(text)}
	return func(flow engine.Flow) bool {
		// Printing a flow costs most, so it comes last.
		if search.Finds(flow.TableName, flow.App, flow.Owner) {
			return true
		}
		shown := flow.Show()
		return search.Finds(shown.Meaning, shown.Match, shown.Actions)
	}
}

func (s *server) listTables(ctx context.Context, f *tableFilter) (api.Page[api.Table], error) {
	flows, err := s.findFlows(ctx, &f.Flows)
	finds := s.search(strings.TrimSpace(f.Q))
	tables := []api.Table{}
	for _, flow := range flows {
		if !finds(flow) {
			continue
		}
		if len(tables) == 0 || tables[len(tables)-1].Table != flow.Table {
			tables = append(tables, api.Table{Table: flow.Table, Name: flow.TableName, Meaning: pipeline.Declared.Purpose(flow.Table), Flows: []api.Flow{}})
		}
		table := &tables[len(tables)-1]
		if table.Count++; table.Count > f.Offset && len(table.Flows) < f.Limit {
			table.Flows = append(table.Flows, flow.Show())
		}
	}
	return api.Page[api.Table]{Items: tables}, err
}

func (s *server) getDrift(ctx context.Context, in *request.Name) (api.Drift, error) {
	drift, err := ask(ctx, s, in.Name, s.engine.Drift)
	return api.Drift{Missing: list(drift.Missing), Unexpected: list(drift.Unexpected)}, err
}
