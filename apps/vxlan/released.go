// Package vxlan keeps the released names of apps/forwarding/vxlan, where the feature is.
package vxlan

import (
	"github.com/locus-sdn/locus/apps/forwarding/vxlan"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/learning"
)

// App returns the app.
func App() engine.App {
	return vxlan.App(vxlan.Learning{Refresh: learning.DefaultRefresh, Expiry: learning.DefaultExpiry, Cap: learning.DefaultCap})
}
