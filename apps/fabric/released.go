// Package fabric keeps the released names of apps/forwarding/fabric, where the feature is.
package fabric

import (
	"github.com/locus-sdn/locus/apps/forwarding/fabric"
	"github.com/locus-sdn/locus/apps/internal/engine"
)

// App returns the app.
func App() engine.App { return fabric.App() }
