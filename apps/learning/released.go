// Package learning keeps the released names of apps/forwarding/learning, where the feature is.
package learning

import (
	"github.com/locus-sdn/locus/apps/forwarding/learning"
	"github.com/locus-sdn/locus/apps/internal/engine"
)

// Config is how hosts are learned.
type Config = learning.Config

// The defaults of Config, and the network of the ports that nothing else claims.
const (
	DefaultNetwork = learning.DefaultNetwork
	DefaultRefresh = learning.DefaultRefresh
	DefaultExpiry  = learning.DefaultExpiry
	DefaultCheck   = learning.DefaultCheck
	DefaultCap     = learning.DefaultCap
)

// App returns the app.
func App(config Config) engine.App { return learning.App(config) }
