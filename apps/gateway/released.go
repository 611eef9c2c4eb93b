// Package gateway keeps the released names of apps/forwarding/gateway, where the feature is.
package gateway

import (
	"github.com/locus-sdn/locus/apps/forwarding/gateway"
	"github.com/locus-sdn/locus/apps/internal/engine"
)

// App returns the app.
func App() engine.App { return gateway.App() }
