// Package migration keeps the released names of apps/forwarding/migration, where the feature is.
package migration

import (
	"github.com/locus-sdn/locus/apps/forwarding/migration"
	"github.com/locus-sdn/locus/apps/internal/engine"
)

// App returns the app.
func App() engine.App { return migration.App() }
