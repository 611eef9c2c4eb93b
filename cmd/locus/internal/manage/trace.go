package manage

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/locus-sdn/locus/apps/rest/api"
)

// Trace prints a frame's way, and fails if it does not arrive. With words each flow has its meaning.
func (s Session) Trace(ctx context.Context, query url.Values, verbose, words bool) error {
	trace, err := s.Client.Trace(ctx, query)
	if err != nil {
		return err
	}
	err = s.Out.Result(trace, func() {
		s.Out.Linef("%s from %s for %s", trace.Kind, trace.From, trace.To)
		for _, hop := range trace.Hops {
			s.printHop(hop, verbose, words)
		}
		s.Out.Linef("")
		for _, note := range trace.Notes {
			s.Out.Linef("note: %s", note)
		}
		s.Out.Linef("%s", trace.Verdict)
	})
	if err == nil && !trace.Delivered {
		err = errors.New("the frame does not arrive")
	}
	return err
}

func (s Session) printHop(hop api.TraceHop, verbose, words bool) {
	s.Out.Linef("")
	s.Out.Linef("%s, in by %s", hop.Switch, hop.Port)
	for _, step := range hop.Steps {
		owner := strings.TrimPrefix(step.App+": "+step.Owner, ": ")
		if words {
			owner = step.Meaning + madeBy(step.Flow)
		}
		if step.Edited {
			owner += " (NOT AS LOCUS WROTE IT)"
		}
		s.Out.Linef("  %-26s %s", fmt.Sprintf("%s%3d %s", strings.Repeat("  ", step.Depth), step.Table, step.TableName), owner)
		if verbose || step.Edited {
			s.Out.Linef("        %s", flowLine(step.Flow))
		}
	}
	for _, exit := range hop.Exits {
		line := "  out by " + exit.Port
		if to := cmp.Or(exit.Switch, exit.VM); to != "" {
			line += " to " + to
		}
		if exit.Choice {
			line += ", one of the equal paths"
		}
		s.Out.Linef("%s", line)
		s.Out.Linef("    %s", exit.Headers)
	}
	if hop.Drop != "" {
		s.Out.Linef("  stopped: %s", hop.Drop)
	}
}
