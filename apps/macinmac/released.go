// Package macinmac keeps the released names of apps/forwarding/macinmac, where the feature is.
package macinmac

import (
	"github.com/locus-sdn/locus/apps/forwarding/macinmac"
	"github.com/locus-sdn/locus/apps/internal/engine"
)

// App returns the app.
func App() engine.App { return macinmac.App() }
