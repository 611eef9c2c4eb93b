package metrics

import (
	"context"
	"sync"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
)

func usageDesc(name, help string) *prometheus.Desc {
	return prometheus.NewDesc("locus_distribution_"+name, help, []string{"switch"}, nil)
}

var (
	entries     = usageDesc("entries", "Remote VMs that a switch holds.")
	messages    = usageDesc("messages_total", "Messages about a switch's entries, both ways.")
	hits        = usageDesc("hits_total", "Questions and frames that a switch handled with no word from the controller.")
	misses      = usageDesc("misses_total", "Entries that a switch had to ask for.")
	evictions   = usageDesc("evictions_total", "Entries that made room for another.")
	corrections = usageDesc("corrections_total", "Stale entries that were put right.")
)

// distribution reads the engine.Usage of a switch that is not a core.
type distribution struct {
	engine *engine.Engine
	// lastHits has what was last reported for each switch.
	lastHits sync.Map
}

func (d *distribution) read(ctx context.Context, name string) []prometheus.Metric {
	var role location.Role
	if d.engine.Read(func(s engine.State) { role = s.Role(name) }); role == location.Core || role == location.Boundary {
		return nil
	}
	u := d.engine.Usage(ctx, name)
	metrics := []prometheus.Metric{prometheus.MustNewConstMetric(entries, prometheus.GaugeValue, float64(u.Entries), name)}
	counts := map[*prometheus.Desc]uint64{messages: u.Messages, misses: u.Misses, evictions: u.Evictions, corrections: u.Corrections}
	if u.Answered {
		counts[hits] = d.steady(name, u.Hits)
	}
	for desc, n := range counts {
		metrics = append(metrics, prometheus.MustNewConstMetric(desc, prometheus.CounterValue, float64(n), name))
	}
	return metrics
}

// steady hides a small fall in hits, which Prometheus would take for a restart from zero.
// A replayed frame is subtracted at once, and reaches the switch's flow counters later.
func (d *distribution) steady(name string, now uint64) uint64 {
	stored, _ := d.lastHits.Load(name)
	if last, _ := stored.(uint64); now < last && now > last/2 {
		return last
	}
	d.lastHits.Store(name, now)
	return now
}
