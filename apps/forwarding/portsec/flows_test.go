package portsec

import (
	"testing"

	"github.com/locus-sdn/locus/apps/internal/apptest"
)

func TestFlows(t *testing.T) {
	apptest.Flows(t, App,
		apptest.Case{Show: []string{"hv1", "core1"}, Declare: `
			network blue {}
			vm web {"network":"blue","mac":"52:54:00:00:00:01","ips":["10.1.0.11","fd00::11"],"switch":"hv1","port":"p1","allowed":["10.1.0.128/28","00:00:5e:00:01:07"]}
			vm db {"network":"blue","mac":"52:54:00:00:00:02","ips":["10.1.0.12"],"switch":"hv2","port":"p1"}`},
	)
}
