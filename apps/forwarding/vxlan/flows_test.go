package vxlan

import (
	"testing"
	"time"

	"github.com/locus-sdn/locus/apps/internal/apptest"
	"github.com/locus-sdn/locus/apps/internal/engine"
)

func app() engine.App { return App(Learning{Refresh: time.Minute, Expiry: time.Hour, Cap: 1}) }

func TestFlows(t *testing.T) {
	apptest.Flows(t, apptest.WithStages(app),
		apptest.Case{Show: []string{"hv1", "tor1"}, Declare: `
			switch hv1 {"role":"hypervisor","vtep":"192.0.2.1","underlay_mtu":1500}
			switch hv2 {"role":"hypervisor","vtep":"192.0.2.2"}
			network blue {"mode":"vxlan","vni":77}
			vm web {"network":"blue","mac":"52:54:00:00:00:01","ips":["10.1.0.11","fd00::11"],"switch":"hv1","port":"p1"}
			vm db {"network":"blue","mac":"52:54:00:00:00:02","ips":["10.1.0.12"],"switch":"hv2","port":"p1"}
			vm outside {"network":"blue","mac":"52:54:00:00:00:03","ips":["10.1.0.13"],"vtep":"192.0.2.3"}`},
		apptest.Case{Show: []string{"hv1"}, Declare: `
			switch hv1 {"role":"hypervisor","vtep":"2001:db8::1"}
			switch hv2 {"role":"hypervisor","vtep":"2001:db8::2"}
			network blue {"mode":"vxlan","vni":77,"underlay_group":"ff05::77","learn":true,"trusted_vteps":["2001:db8::3","2001:db8:1::/48"]}
			vm web {"network":"blue","mac":"52:54:00:00:00:01","switch":"hv1","port":"p1"}
			vm db {"network":"blue","mac":"52:54:00:00:00:02","switch":"hv2","port":"p1"}`},
	)
}
