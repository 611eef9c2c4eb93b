// Package portsec keeps the released names of apps/forwarding/portsec, where the feature is.
package portsec

import (
	"github.com/locus-sdn/locus/apps/forwarding/portsec"
	"github.com/locus-sdn/locus/apps/internal/engine"
)

// App returns the app.
func App() engine.App { return portsec.App() }
