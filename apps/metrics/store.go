package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/locus-sdn/locus/apps/internal/storehealth"
)

var (
	storeWritable = prometheus.NewDesc("locus_store_writable", "1 while the store takes writes, and else 0.", nil, nil)
	storeFailures = prometheus.NewDesc("locus_store_write_failures_total", "Writes that the store did not take.", nil, nil)
	storeFree     = prometheus.NewDesc("locus_store_free_bytes", "Room on the disk of the data directory.", nil, nil)
)

// store collects from the store's monitor, if it has one.
type store struct{ monitor *storehealth.Monitor }

func (store) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{storeWritable, storeFailures, storeFree} {
		out <- desc
	}
}

func (s store) Collect(out chan<- prometheus.Metric) {
	if s.monitor == nil {
		return
	}
	writable := 0.0
	if s.monitor.Err() == nil {
		writable = 1
	}
	out <- prometheus.MustNewConstMetric(storeWritable, prometheus.GaugeValue, writable)
	out <- prometheus.MustNewConstMetric(storeFailures, prometheus.CounterValue, float64(s.monitor.Failures()))
	if free, known := s.monitor.FreeBytes(); known {
		out <- prometheus.MustNewConstMetric(storeFree, prometheus.GaugeValue, float64(free))
	}
}
