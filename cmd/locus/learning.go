package main

import (
	"fmt"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/locus-sdn/locus/apps/learning"
)

const shortestTimer = 10 * time.Millisecond

// learningConfig reads and checks the --learn flags of serve.
func learningConfig(c *cli.Context) (learning.Config, error) {
	config := learning.Config{
		Unclaimed: c.Bool("learn"), Cap: c.Int("learn-cap"),
		Refresh: c.Duration("learn-refresh"), Expiry: c.Duration("learn-expiry"), Check: c.Duration("learn-check"),
	}
	switch {
	case config.Cap < 1:
		return config, fmt.Errorf("--learn-cap: %d is less than 1", config.Cap)
	case config.Check < shortestTimer:
		return config, fmt.Errorf("--learn-check: %s is less than %s", config.Check, shortestTimer)
	case config.Refresh < shortestTimer:
		return config, fmt.Errorf("--learn-refresh: %s is less than %s", config.Refresh, shortestTimer)
	case config.Expiry < 2*config.Refresh:
		return config, fmt.Errorf("--learn-expiry: %s is less than twice --learn-refresh (%s), so live hosts would expire", config.Expiry, config.Refresh)
	}
	return config, nil
}
