// Package sarp keeps the released names of apps/forwarding/sarp, where the feature is.
package sarp

import (
	"github.com/sirupsen/logrus"

	"github.com/locus-sdn/locus/apps/forwarding/sarp"
	"github.com/locus-sdn/locus/apps/internal/engine"
)

// App returns the app.
func App(log logrus.FieldLogger) engine.App { return sarp.App(log) }
