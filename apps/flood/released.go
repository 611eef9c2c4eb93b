// Package flood keeps the released names of apps/forwarding/flood, where the feature is.
package flood

import (
	"github.com/locus-sdn/locus/apps/forwarding/flood"
	"github.com/locus-sdn/locus/apps/internal/engine"
)

// App returns the app.
func App() engine.App { return flood.App() }
