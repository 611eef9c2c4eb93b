// Package distribution keeps the released names of apps/forwarding/distribution, where the feature is.
package distribution

import (
	"github.com/locus-sdn/locus/apps/distribution/policy"
	"github.com/locus-sdn/locus/apps/forwarding/distribution"
	"github.com/locus-sdn/locus/apps/internal/engine"
)

// App returns the app.
func App(p policy.Policy) engine.App { return distribution.App(p) }
