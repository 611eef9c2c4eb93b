package broadcastserver

import (
	"testing"

	"github.com/locus-sdn/locus/apps/internal/apptest"
)

func TestFlows(t *testing.T) {
	apptest.Flows(t, apptest.WithStages(App), apptest.Case{Show: []string{"hv1", "hv2"}, Declare: `
		network blue {"broadcast":"vm:db"}
		vm web {"network":"blue","mac":"52:54:00:00:00:01","ips":["10.1.0.11"],"switch":"hv1","port":"p1"}
		vm db {"network":"blue","mac":"52:54:00:00:00:02","ips":["10.1.0.12"],"switch":"hv2","port":"p1","vlan":100}`})
}
