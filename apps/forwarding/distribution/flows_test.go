package distribution

import (
	"testing"

	"github.com/locus-sdn/locus/apps/distribution/policy"
	"github.com/locus-sdn/locus/apps/internal/apptest"
	"github.com/locus-sdn/locus/apps/internal/engine"
)

func TestFlows(t *testing.T) {
	apptest.Flows(t, func() engine.App { return App(policy.SALPush) },
		apptest.Case{Show: []string{"hv1", "hv2"}, Declare: `
			switch hv1 {"role":"hypervisor","capacity":10}
			network blue {}
			vm web {"network":"blue","mac":"52:54:00:00:00:01","ips":["10.1.0.11","fd00::11"],"switch":"hv1","port":"p1"}
			vm db {"network":"blue","mac":"52:54:00:00:00:02","ips":["10.1.0.12"],"switch":"hv2","port":"p1"}`},
	)
}
