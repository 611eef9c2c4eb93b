// Package mat keeps the released names of apps/forwarding/mat, where the feature is.
package mat

import (
	"github.com/locus-sdn/locus/apps/forwarding/mat"
	"github.com/locus-sdn/locus/apps/internal/engine"
)

// App returns the app.
func App() engine.App { return mat.App() }
