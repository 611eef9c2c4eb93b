package uplink

import (
	"testing"

	"github.com/locus-sdn/locus/apps/internal/apptest"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
)

// withStage is the app, with the stage that another opens.
func withStage() engine.App {
	return engine.App{Name: "uplink", Setup: func(r *engine.Registry) {
		r.Stage(pipeline.FromVM, pipeline.Dispatch)
		setup(r)
	}}
}

func TestFlows(t *testing.T) {
	apptest.Flows(t, withStage,
		apptest.Case{Show: []string{"hv1", "tor1", "core1"}, Declare: `network blue {}`},
		apptest.Case{Show: []string{"tor3", "core1"}, Declare: `switch tor3 {"prefix":"02:33:33:33","uplink":"p1,p2"}`},
	)
}
