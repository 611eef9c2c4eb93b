// Package dhcp keeps the released names of apps/forwarding/dhcp, where the feature is.
package dhcp

import (
	"github.com/locus-sdn/locus/apps/forwarding/dhcp"
	"github.com/locus-sdn/locus/apps/internal/engine"
)

// App returns the app.
func App() engine.App { return dhcp.App() }
