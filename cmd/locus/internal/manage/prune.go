package manage

import (
	"context"
	"time"
)

// Prune removes what an earlier topology left, and prints what it removed and what it kept.
func (s Session) Prune(ctx context.Context, away time.Duration, dryRun bool) error {
	result, err := s.Client.Prune(ctx, away, dryRun)
	if err != nil {
		return err
	}
	verb := "removed"
	if dryRun {
		verb = "would remove"
	}
	return s.Out.Result(result, func() {
		for _, gone := range result.Removed {
			s.Out.Linef("%s %s %s: %s", verb, gone.Kind, gone.Name, gone.Why)
		}
		for _, kept := range result.Kept {
			s.Out.Linef("kept %s %s: %s", kept.Kind, kept.Name, kept.Why)
		}
		if len(result.Removed) == 0 {
			s.Out.Linef("nothing to remove")
		}
	})
}
