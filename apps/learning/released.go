// Package learning keeps the released names of apps/forwarding/learning, where the feature is.
package learning

import (
	"time"

	"github.com/locus-sdn/locus/apps/forwarding/learning"
	"github.com/locus-sdn/locus/apps/internal/engine"
)

// Config is how hosts are learned. The zero value works.
type Config struct {
	// Unclaimed creates DefaultNetwork, and learns in it on the ports that have no VM.
	Unclaimed bool
	// Refresh is the time between probes of a learned address. One that has not answered for Expiry goes.
	Refresh, Expiry time.Duration
	// Check is how long the old place has to answer before an address moves.
	Check time.Duration
	// Cap is the most hosts that one port learns.
	Cap int
}

// The defaults of Config, and the network of the ports that nothing else claims.
const (
	DefaultNetwork = learning.DefaultNetwork
	DefaultRefresh = learning.DefaultRefresh
	DefaultExpiry  = learning.DefaultExpiry
	DefaultCheck   = learning.DefaultCheck
	DefaultCap     = learning.DefaultCap
)

// App returns the app.
func App(config Config) engine.App { return learning.App(learning.Config(config)) }
