package district

import (
	"testing"

	"github.com/locus-sdn/locus/apps/internal/apptest"
)

func TestFlows(t *testing.T) {
	apptest.Flows(t, App,
		apptest.Case{Show: []string{"core1", "tor1", "hv1"}, Declare: `
			switch core1 {"role":"boundary","district":"east","peer":"core2","prefix":"02:ea:00:00"}
			switch core2 {"role":"boundary","district":"east","peer":"core1"}
			switch tor1 {"prefix":"02:11:11:11","peer":"tor2","district":"east"}
			switch tor2 {"prefix":"02:22:22:22","peer":"tor1","district":"east"}
			network blue {}
			network red {"mode":"mat"}
			vm web {"network":"blue","mac":"52:54:00:00:00:01","ips":["10.1.0.11"],"switch":"hv1","port":"p1"}
			vm db {"network":"blue","mac":"52:54:00:00:00:02","ips":["10.1.0.12"],"switch":"hv2","port":"p1"}
			vm app {"network":"red","mac":"52:54:00:00:00:03","ips":["10.1.0.11","fd00::11"],"switch":"hv1","port":"p2"}
			vm vpn {"network":"red","mac":"52:54:00:00:00:04","ips":["10.1.0.12"],"router":true,"switch":"hv2","port":"p2"}
			move vpn {"switch":"hv1","port":"p3"}`},
	)
}
