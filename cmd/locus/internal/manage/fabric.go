package manage

import (
	"context"
	"fmt"
	"net/url"
	"strings"

	"github.com/locus-sdn/locus/apps/rest/api"
)

// Links prints the links that pass a filter.
func (s Session) Links(ctx context.Context, filter url.Values) error {
	links, err := s.Client.Links(ctx, filter)
	if err != nil {
		return err
	}
	return printList(s, links, []string{"SWITCH", "PORT", "PEER", "PEER-PORT", "STATE"}, func(l api.Link) []string {
		state := "down"
		if l.Up {
			state = "up"
		}
		if l.Narrow {
			state += ", MTU too small"
		}
		return []string{l.A.Switch, l.A.Port, l.B.Switch, l.B.Port, state}
	})
}

// Flows prints a switch's flows by table. All that is not ovs-ofctl syntax is in comments.
func (s Session) Flows(ctx context.Context, name string) error {
	flows, err := s.Client.Flows(ctx, name)
	if err != nil {
		return err
	}
	return s.Out.Result(api.Page[api.Flow]{Items: flows}, func() {
		for i, f := range flows {
			if i == 0 || f.Table != flows[i-1].Table {
				s.Out.Linef("%s", strings.TrimSuffix(fmt.Sprintf("# table %d: %s", f.Table, f.TableName), ": "))
			}
			s.Out.Linef("  %s", flowLine(f))
			if i == len(flows)-1 || f.Table != flows[i+1].Table {
				s.Out.Linef("")
			}
		}
		s.Out.Linef("# %d flows on %s", len(flows), name)
	})
}

func flowLine(f api.Flow) string {
	line := fmt.Sprintf("cookie=%s, table=%d, n_packets=%d, n_bytes=%d, ", f.Cookie, f.Table, f.Packets, f.Bytes)
	if f.IdleTimeout != 0 {
		line += fmt.Sprintf("idle_timeout=%d, ", f.IdleTimeout)
	}
	if f.HardTimeout != 0 {
		line += fmt.Sprintf("hard_timeout=%d, ", f.HardTimeout)
	}
	line += strings.TrimSuffix(fmt.Sprintf("priority=%d,%s", f.Priority, f.Match), ",") + " actions=" + f.Actions
	switch {
	case f.App != "" && f.Owner != "":
		return line + "  # " + f.App + ": " + f.Owner
	case f.App != "" || f.Owner != "":
		return line + "  # " + f.App + f.Owner
	}
	return line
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
