package manage

import (
	"context"
	"fmt"

	"github.com/locus-sdn/locus/apps/rest/api"
)

var usageHeader = []string{"SWITCH", "CAPACITY", "ENTRIES", "MESSAGES", "HITS", "MISSES", "EVICTIONS", "CORRECTIONS"}

func usageRow(u api.SwitchUsage) []string {
	var capacity, hits string
	if u.Capacity > 0 {
		capacity = fmt.Sprint(u.Capacity)
	}
	if u.Answered {
		hits = fmt.Sprint(u.Hits)
	}
	return []string{
		u.Switch, capacity, fmt.Sprint(u.Entries), fmt.Sprint(u.Messages), hits,
		fmt.Sprint(u.Misses), fmt.Sprint(u.Evictions), fmt.Sprint(u.Corrections),
	}
}

// Distribution prints the policy, and each switch's entries and counters.
func (s Session) Distribution(ctx context.Context) error {
	d, err := s.Client.Distribution(ctx)
	if err != nil {
		return err
	}
	return s.Out.Result(d, func() {
		s.Out.Linef("policy: %s", d.Policy)
		rows := [][]string{usageHeader}
		for _, u := range d.Switches {
			rows = append(rows, usageRow(u))
		}
		s.Out.Table(append(rows, usageRow(api.SwitchUsage{Switch: "(total)", Usage: d.Total, Answered: true})))
	})
}

// SwitchUsage prints one switch's entries and counters.
func (s Session) SwitchUsage(ctx context.Context, name string) error {
	u, err := s.Client.SwitchUsage(ctx, name)
	if err != nil {
		return err
	}
	return s.Out.Result(u, func() { s.Out.Table([][]string{usageHeader, usageRow(u)}) })
}
