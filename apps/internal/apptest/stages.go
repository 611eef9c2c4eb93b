package apptest

import (
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
)

// WithStages gives an app the stages FromVM and ToVM, which other apps open.
func WithStages(app func() engine.App) func() engine.App {
	return func() engine.App {
		staged := app()
		setup := staged.Setup
		staged.Setup = func(r *engine.Registry) {
			r.Stage(pipeline.FromVM, pipeline.Dispatch)
			r.Stage(pipeline.ToVM, pipeline.ToPort)
			setup(r)
		}
		return staged
	}
}
