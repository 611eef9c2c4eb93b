package learning

import (
	"testing"

	"github.com/locus-sdn/locus/apps/internal/apptest"
	"github.com/locus-sdn/locus/apps/internal/engine"
)

func TestFlows(t *testing.T) {
	apptest.Flows(t, func() engine.App { return App(Config{}) },
		apptest.Case{Show: []string{"hv1"}, Declare: `
			network blue {"learn":true}
			vm web {"network":"blue","mac":"52:54:00:00:00:01","ips":["10.1.0.11","fd00::11"],"switch":"hv1","port":"p1"}
			vm db {"network":"blue","mac":"52:54:00:00:00:02","ips":["10.1.0.12"],"switch":"hv2","port":"p1"}`},
		apptest.Case{Show: []string{"hv1"}, Declare: `
			network blue {}
			vm web {"network":"blue","mac":"52:54:00:00:00:01","ips":["10.1.0.11","fd00::11"],"switch":"hv1","port":"p1"}
			vm db {"network":"blue","mac":"52:54:00:00:00:02","ips":["10.1.0.12"],"switch":"hv2","port":"p1"}`},
		apptest.Case{Show: []string{"hv1"}, Declare: `
			network blue {"dhcp":true,"subnets":["10.1.0.0/24","fd00::/64"]}
			vm web {"network":"blue","mac":"52:54:00:00:00:01","switch":"hv1","port":"p1"}`},
	)
}
