package rest

import (
	"context"
	"strconv"
	"strings"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/request"
	"github.com/locus-sdn/locus/apps/internal/tenancy"
	"github.com/locus-sdn/locus/apps/rest/api"
)

func (s *server) summaryRoutes() {
	get(s, "/v1/summary", "get-summary", "Count the networks, and the VMs by state", s.getSummary)
	get(s, switchesPath+"/{name}/tables", "list-tables", "Count a switch's flows by table, and show the first of each", s.listTables)
}

func (s *server) getSummary(ctx context.Context, _ *struct{}) (summary api.Summary, _ error) {
	scope := tenancy.Of(ctx)
	s.engine.Read(func(state engine.State) {
		for n := range state.Networks() {
			if scope.Has(n.Tenant) {
				summary.Networks++
			}
		}
		for vm := range state.VMs() {
			if !scope.HasVM(state.Directory, vm) {
				continue
			}
			switch state.VMState(vm) {
			case engine.Active:
				summary.VMs.Active++
			case engine.Pending:
				summary.VMs.Pending++
			case engine.Down:
				summary.VMs.Down++
			}
		}
	})
	return summary, nil
}

type tableFilter struct {
	request.Name
	Q      string `query:"q" doc:"Keep the flows that have this text in their table's name, match, actions, app or owner, in either case"`
	Table  string `query:"table" pattern:"^(0|[1-9][0-9]{0,2})$" patternDescription:"a table's number" doc:"Keep the table of this number"`
	Offset int    `query:"offset" minimum:"0" doc:"How many flows of each table to skip"`
	Limit  int    `query:"limit" default:"20" minimum:"0" maximum:"1000" doc:"The most flows shown of each table"`
}

func (s *server) listTables(ctx context.Context, f *tableFilter) (api.Page[api.Table], error) {
	flows, err := ask(ctx, s, f.Name.Name, s.engine.Flows)
	search := request.List{Q: strings.ToLower(strings.TrimSpace(f.Q))}
	tables := []api.Table{}
	for _, flow := range flows {
		if !is(f.Table, strconv.Itoa(int(flow.Table))) {
			continue
		}
		// Printing a flow costs most, so it comes last.
		if !search.Finds(flow.TableName, flow.App, flow.Owner) {
			if shown := flow.Show(); !search.Finds(shown.Match, shown.Actions) {
				continue
			}
		}
		if len(tables) == 0 || tables[len(tables)-1].Table != flow.Table {
			tables = append(tables, api.Table{Table: flow.Table, Name: flow.TableName, Flows: []api.Flow{}})
		}
		table := &tables[len(tables)-1]
		if table.Count++; table.Count > f.Offset && len(table.Flows) < f.Limit {
			table.Flows = append(table.Flows, flow.Show())
		}
	}
	return api.Page[api.Table]{Items: tables}, err
}
