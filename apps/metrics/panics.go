package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/locus-sdn/locus/apps/internal/engine"
)

var panicsTotal = prometheus.NewDesc("locus_app_panics_total", "Calls into an app that panicked, and so were left undone.", nil, nil)

type panics struct{ engine *engine.Engine }

func (panics) Describe(out chan<- *prometheus.Desc) { out <- panicsTotal }

func (p panics) Collect(out chan<- prometheus.Metric) {
	var total uint64
	for _, seen := range p.engine.Panics() {
		total += seen.Count
	}
	out <- prometheus.MustNewConstMetric(panicsTotal, prometheus.CounterValue, float64(total))
}
