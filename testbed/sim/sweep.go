package sim

import (
	"context"
	"runtime"
	"sync"

	"golang.org/x/sync/errgroup"
)

// Workload is a source of events: a Generator or a Trace. Each run sees the same ones.
type Workload interface {
	// Check says why the workload cannot run.
	Check() error
	run(context.Context, Setup) Result
}

// Result is what one run measured. Rates are per second, over the whole fabric.
type Result struct {
	Policy   string `json:"policy"`
	Capacity int    `json:"capacity"`
	// Messages is the message load.
	Messages float64 `json:"messages_per_second"`
	// Updates is the rate at which entries are added, changed or withdrawn.
	Updates   float64 `json:"updates_per_second"`
	Evictions float64 `json:"evictions_per_second"`
	// Changes is the rate of creations, migrations and destructions.
	Changes float64 `json:"changes_per_second"`
	// Occupancy is the mean of the switches' remote entries at the end, and Fullest the most.
	Occupancy float64 `json:"mean_entries"`
	Fullest   int     `json:"most_entries"`
	// HitRate is the share of the resolutions of remote VMs that found a current entry. It is 1 if there were none.
	HitRate float64 `json:"hit_rate"`
}

// Sweep runs a workload under each setup, on all processors, and returns the
// results in the same order. It tells progress, which may be nil, how many runs have ended.
func Sweep(ctx context.Context, workload Workload, setups []Setup, progress func(done int)) ([]Result, error) {
	if err := workload.Check(); err != nil {
		return nil, err
	}
	results := make([]Result, len(setups))
	var (
		runs errgroup.Group
		mu   sync.Mutex
		done int
	)
	runs.SetLimit(runtime.GOMAXPROCS(0))
	for i, setup := range setups {
		runs.Go(func() error {
			if ctx.Err() == nil {
				results[i] = workload.run(ctx, setup)
			}
			mu.Lock()
			defer mu.Unlock()
			if done++; progress != nil {
				progress(done)
			}
			return ctx.Err()
		})
	}
	if err := runs.Wait(); err != nil {
		return nil, err
	}
	return results, nil
}
