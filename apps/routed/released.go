// Package routed keeps the released names of apps/forwarding/routed, where the feature is.
package routed

import (
	"time"

	"github.com/locus-sdn/locus/apps/forwarding/routed"
	"github.com/locus-sdn/locus/apps/internal/engine"
)

// DefaultActiveWithin is how lately a network must have sent for its VMs to be told of a conversion.
const DefaultActiveWithin = routed.DefaultActiveWithin

// App returns the app.
func App(activeWithin time.Duration) engine.App { return routed.App(activeWithin) }
