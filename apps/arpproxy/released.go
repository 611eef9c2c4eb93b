// Package arpproxy keeps the released names of apps/forwarding/arpproxy, where the feature is.
package arpproxy

import (
	"github.com/locus-sdn/locus/apps/forwarding/arpproxy"
	"github.com/locus-sdn/locus/apps/internal/engine"
)

// App returns the app.
func App() engine.App { return arpproxy.App() }
