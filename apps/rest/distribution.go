package rest

import (
	"context"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/request"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

// How long a switch has to give its counters, and how many are asked at a time.
const (
	usageTimeout = 5 * time.Second
	usageWorkers = 32
)

func (s *server) distributionRoutes() {
	get(s, "/v1/distribution", "get-distribution", "Show the distribution policy, and each switch's entries and counters", s.getDistribution)
	get(s, switchesPath+"/{name}/distribution", "get-switch-distribution", "Show one switch's entries and counters",
		func(ctx context.Context, in *request.Name) (api.SwitchUsage, error) {
			return ask(ctx, s, in.Name, func(ctx context.Context, name string) (api.SwitchUsage, error) { return s.usage(ctx, name), nil })
		})
}

func (s *server) usage(ctx context.Context, name string) api.SwitchUsage {
	ctx, cancel := context.WithTimeout(ctx, usageTimeout)
	defer cancel()
	u := s.engine.Usage(ctx, name)
	return api.SwitchUsage{Switch: name, Capacity: u.Capacity, Answered: u.Answered, Usage: api.Usage{
		Entries: u.Entries, Messages: u.Messages, Hits: u.Hits, Misses: u.Misses, Evictions: u.Evictions, Corrections: u.Corrections,
	}}
}

func (s *server) getDistribution(ctx context.Context, _ *struct{}) (api.Distribution, error) {
	var names []string
	s.engine.Read(func(state engine.State) {
		for sw := range state.Switches() {
			if sw.Role != location.Core && sw.Role != location.Boundary {
				names = append(names, sw.Name)
			}
		}
	})
	slices.Sort(names)
	d := api.Distribution{Policy: s.engine.Policy(), Switches: make([]api.SwitchUsage, len(names))}
	var asking errgroup.Group
	asking.SetLimit(usageWorkers)
	for i, name := range names {
		asking.Go(func() error {
			d.Switches[i] = s.usage(ctx, name)
			return ctx.Err()
		})
	}
	err := asking.Wait()
	for _, u := range d.Switches {
		d.Total.Entries += u.Entries
		d.Total.Messages += u.Messages
		d.Total.Hits += u.Hits
		d.Total.Misses += u.Misses
		d.Total.Evictions += u.Evictions
		d.Total.Corrections += u.Corrections
	}
	return d, err
}
