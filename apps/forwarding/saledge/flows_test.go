package saledge

import (
	"testing"

	"github.com/locus-sdn/locus/apps/distribution/policy"
	"github.com/locus-sdn/locus/apps/internal/apptest"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
)

// emptyTables stands in for the app that has the remote cache.
type emptyTables struct{ engine.NoCache }

func (emptyTables) Limits(*location.Directory, *location.Switch) bool { return true }

func alone() engine.App {
	return engine.App{Name: "saledge", Setup: func(r *engine.Registry) {
		r.Stage(pipeline.FromVM, pipeline.Dispatch)
		r.RemoteCache(emptyTables{})
		App(policy.SALEdge).Setup(r)
	}}
}

func TestFlows(t *testing.T) {
	apptest.Flows(t, alone,
		apptest.Case{Show: []string{"hv1", "tor3", "core1"}, Declare: `
			switch hv1 {"role":"hypervisor","capacity":10,"vtep":"192.0.2.1"}
			switch hv2 {"role":"hypervisor","vtep":"192.0.2.2"}
			network blue {"mode":"mat"}
			network red {"mode":"vxlan","vni":77}
			vm web {"network":"blue","mac":"52:54:00:00:00:01","ips":["10.1.0.11","fd00::11"],"switch":"hv1","port":"p1"}
			vm db {"network":"blue","mac":"52:54:00:00:00:02","ips":["10.1.0.12"],"switch":"hv2","port":"p1"}
			vm app {"network":"red","mac":"52:54:00:00:00:03","ips":["10.1.0.11"],"switch":"hv1","port":"p2"}
			vm log {"network":"red","mac":"52:54:00:00:00:04","ips":["10.1.0.12"],"switch":"hv2","port":"p2"}
			vm outside {"network":"red","mac":"52:54:00:00:00:05","ips":["10.1.0.13"],"vtep":"192.0.2.3"}`},
	)
}
