package manage

import (
	"context"
	"fmt"
	"net/url"
	"strings"

	"github.com/locus-sdn/locus/apps/rest/api"
)

// Flows prints by table the flows of a switch that pass a filter, and under each the groups that it calls.
// They are in words, or else in ovs-ofctl syntax with all that is not in comments.
func (s Session) Flows(ctx context.Context, name string, filter url.Values, words bool) error {
	flows, err := s.Client.FindFlows(ctx, name, filter)
	if err != nil {
		return err
	}
	return s.Out.Result(api.Page[api.Flow]{Items: flows}, func() {
		if words && len(flows) > 0 {
			s.Out.Linef("%10s %9s  %s", "PRIORITY", "PACKETS", "MEANING")
		}
		for i, f := range flows {
			if i == 0 || f.Table != flows[i-1].Table {
				s.Out.Linef("%s", tableLine(f, words))
			}
			s.printFlow(f, words)
			if i == len(flows)-1 || f.Table != flows[i+1].Table {
				s.Out.Linef("")
			}
		}
		if len(filter) > 0 {
			s.Out.Linef("# flows on %s that pass the filter: %d", name, len(flows))
		} else {
			s.Out.Linef("# %d flows on %s", len(flows), name)
		}
	})
}

func tableLine(f api.Flow, words bool) string {
	line := strings.TrimSuffix(fmt.Sprintf("# table %d: %s", f.Table, f.TableName), ": ")
	if words {
		line = strings.TrimSpace(line + " " + f.TableMeaning)
	}
	return line
}

func (s Session) printFlow(f api.Flow, words bool) {
	if words {
		s.Out.Linef("%10d %9d  %s%s", f.Priority, f.Packets, f.Meaning, madeBy(f))
	} else {
		s.Out.Linef("  %s", flowLine(f))
	}
	for _, g := range f.CalledGroups() {
		if indent := strings.Repeat("  ", g.Depth); words {
			s.Out.Linef("%24s%sgroup %d: %s", "", indent, g.ID, g.Meaning)
		} else {
			s.Out.Linef("    # %s%s", indent, g.Text)
		}
	}
}

func flowLine(f api.Flow) string {
	line := fmt.Sprintf("cookie=%s, table=%d, n_packets=%d, n_bytes=%d, ", f.Cookie, f.Table, f.Packets, f.Bytes)
	if f.IdleTimeout != 0 {
		line += fmt.Sprintf("idle_timeout=%d, ", f.IdleTimeout)
	}
	if f.HardTimeout != 0 {
		line += fmt.Sprintf("hard_timeout=%d, ", f.HardTimeout)
	}
	return line + strings.TrimSuffix(fmt.Sprintf("priority=%d,%s", f.Priority, f.Match), ",") + " actions=" + f.Actions + madeBy(f)
}

// madeBy returns a comment with a flow's app and owner.
func madeBy(f api.Flow) string {
	switch {
	case f.App != "" && f.Owner != "":
		return "  # " + f.App + ": " + f.Owner
	case f.App != "" || f.Owner != "":
		return "  # " + f.App + f.Owner
	}
	return ""
}
