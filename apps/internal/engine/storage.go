package engine

import "github.com/locus-sdn/locus/apps/location"

// Storage returns the store that the engine was given. It needs no lock.
func (e *Engine) Storage() location.Store { return e.config.Store }
