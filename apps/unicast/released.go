// Package unicast keeps the released names of apps/forwarding/unicast, where the feature is.
package unicast

import (
	"github.com/locus-sdn/locus/apps/forwarding/unicast"
	"github.com/locus-sdn/locus/apps/internal/engine"
)

// App returns the app.
func App() engine.App { return unicast.App() }
