package mtu

import (
	"testing"

	"github.com/locus-sdn/locus/apps/internal/apptest"
)

func TestFlows(t *testing.T) {
	apptest.Flows(t, App,
		apptest.Case{Show: []string{"hv1", "tor3"}, Declare: `
			network blue {}
			vm web {"network":"blue","mac":"52:54:00:00:00:01","ips":["10.1.0.11","fd00::11"],"switch":"hv1","port":"p1"}
			vm db {"network":"blue","mac":"52:54:00:00:00:02","ips":["10.1.0.12"],"switch":"hv2","port":"p1"}`},
		apptest.Case{Show: []string{"hv1"}, Declare: `
			switch hv1 {"role":"hypervisor","vtep":"192.0.2.1","underlay_mtu":1500}
			switch hv2 {"role":"hypervisor","vtep":"192.0.2.2"}
			network blue {"mode":"vxlan"}
			vm web {"network":"blue","mac":"52:54:00:00:00:01","ips":["10.1.0.11","fd00::11"],"switch":"hv1","port":"p1"}
			vm db {"network":"blue","mac":"52:54:00:00:00:02","ips":["10.1.0.12"],"switch":"hv2","port":"p1"}`},
	)
}
