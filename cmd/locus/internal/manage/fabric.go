package manage

import (
	"context"
	"fmt"
	"net/url"

	"github.com/locus-sdn/locus/apps/rest/api"
)

// Links prints the links that pass a filter.
func (s Session) Links(ctx context.Context, filter url.Values) error {
	links, err := s.Client.Links(ctx, filter)
	if err != nil {
		return err
	}
	return printList(s, links, []string{"SWITCH", "PORT", "PEER", "PEER-PORT", "STATE", "MTU"}, func(l api.Link) []string {
		state := "down"
		if l.Up {
			state = "up"
		}
		mtu := "-"
		if l.MTU > 0 {
			mtu = fmt.Sprint(l.MTU)
		}
		if l.Narrow {
			mtu += ", narrow"
		}
		return []string{l.A.Switch, l.A.Port, l.B.Switch, l.B.Port, state, mtu}
	})
}

// Drift prints how a switch differs from a fresh computation, and fails if it does.
func (s Session) Drift(ctx context.Context, name string) error {
	drift, err := s.Client.Drift(ctx, name)
	if err != nil {
		return err
	}
	drifted := len(drift.Missing)+len(drift.Unexpected) > 0
	err = s.Out.Result(drift, func() {
		for _, entry := range drift.Missing {
			s.Out.Linef("missing     %s", entry)
		}
		for _, entry := range drift.Unexpected {
			s.Out.Linef("unexpected  %s", entry)
		}
		if !drifted {
			s.Out.Linef("%s holds what it should", name)
		}
	})
	if err == nil && drifted {
		err = fmt.Errorf("switch %q has drifted: %d missing, %d unexpected", name, len(drift.Missing), len(drift.Unexpected))
	}
	return err
}
