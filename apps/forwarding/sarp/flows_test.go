package sarp

import (
	"testing"

	"github.com/sirupsen/logrus"

	"github.com/locus-sdn/locus/apps/internal/apptest"
	"github.com/locus-sdn/locus/apps/internal/engine"
)

func TestFlows(t *testing.T) {
	apptest.Flows(t, func() engine.App { return App(logrus.New()) },
		apptest.Case{Show: []string{"hv2", "hv1"}, Declare: `
			switch hv2 {"role":"border","border":{"site":"east","site_port":"p1","interconnect":["p2"],"vlans":[10]}}`},
	)
}
