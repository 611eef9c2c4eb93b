package doctor

import (
	"context"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/storehealth"
)

// checkStore reports whether the other checks can run. They cannot while a write hangs, for it may hold the lock.
func (r *report) checkStore(ctx context.Context, e *engine.Engine) bool {
	monitor := storehealth.Of(e)
	r.Include(monitor.Examine(ctx)...)
	return !monitor.Stalled()
}
