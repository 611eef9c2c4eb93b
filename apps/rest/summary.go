package rest

import (
	"context"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/tenancy"
	"github.com/locus-sdn/locus/apps/rest/api"
)

func (s *server) summaryRoutes() {
	get(s, "/v1/summary", "get-summary", "Count the networks, and the VMs by state", s.getSummary)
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
