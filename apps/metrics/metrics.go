// Package metrics serves Locus's Prometheus metrics.
//
// It may import the packages of apps/internal and what they import, and no other app.
package metrics

import (
	"context"
	"net/http"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/internal/storehealth"
	"github.com/locus-sdn/locus/apps/location"
)

// askTimeout is how long a scrape waits for the switches' counters.
const askTimeout = 5 * time.Second

// Metrics counts what happens between scrapes. The rest is read at each scrape.
type Metrics struct {
	punts       *prometheus.CounterVec
	convergence prometheus.Histogram
}

// New returns metrics at zero.
func New() *Metrics {
	return &Metrics{
		punts: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "locus_packet_ins_total", Help: "Frames that switches sent to the controller, link probes aside.",
		}, []string{"reason"}),
		convergence: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: "locus_convergence_seconds", Help: "Time from a change until a switch has confirmed its flows.",
			Buckets: prometheus.ExponentialBuckets(0.0005, 2, 16),
		}),
	}
}

// App returns the app that does the counting.
func (m *Metrics) App() engine.App {
	return engine.App{Name: "metrics", Setup: func(r *engine.Registry) {
		r.EveryPunt(func(punt *engine.Punt) { m.punts.WithLabelValues(punt.Why.Name).Inc() })
	}}
}

// Converged records how long a switch took to confirm a change.
func (m *Metrics) Converged(took time.Duration) { m.convergence.Observe(took.Seconds()) }

// Handler serves the metrics of an engine.
func (m *Metrics) Handler(e *engine.Engine) http.Handler {
	for _, reason := range e.Layout().Reasons() {
		if reason.Punts && reason != pipeline.LinkProbe {
			m.punts.WithLabelValues(reason.Name)
		}
	}
	registry, storeOnly, monitor := prometheus.NewRegistry(), prometheus.NewRegistry(), storehealth.Of(e)
	usage := &distribution{engine: e}
	counters := func(ctx context.Context, name string) []prometheus.Metric {
		return append(dropped(ctx, e, name), usage.read(ctx, name)...)
	}
	storeOnly.MustRegister(store{monitor})
	registry.MustRegister(m.punts, m.convergence, fabric{e}, panics{e}, store{monitor}, newReadings(e, counters),
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	const concurrentScrapes = 4
	all, few := promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: concurrentScrapes}), promhttp.HandlerFor(storeOnly, promhttp.HandlerOpts{})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if monitor.Stalled() {
			few.ServeHTTP(w, r)
		} else {
			all.ServeHTTP(w, r)
		}
	})
}

var (
	switches = prometheus.NewDesc("locus_switches", "Switches in the directory.", []string{"role", "connected"}, nil)
	unsent   = prometheus.NewDesc("locus_packet_outs_dropped_total", "Frames that Locus dropped because the queue to their switch was full.", nil, nil)
	links    = prometheus.NewDesc("locus_links", "Links between switches.", []string{"up"}, nil)
	networks = prometheus.NewDesc("locus_networks", "Networks in the directory.", nil, nil)
	vms      = prometheus.NewDesc("locus_vms", "VMs in the directory.", []string{"state"}, nil)
	flows    = prometheus.NewDesc("locus_flows", "Flows on all connected switches of a role.", []string{"role"}, nil)
	largest  = prometheus.NewDesc("locus_flows_max", "Flows on the fullest switch of a role.", []string{"role"}, nil)
	repairs  = prometheus.NewDesc("locus_drift_repairs_total", "Changes that audits made to a switch since it connected.", []string{"switch"}, nil)
	drops    = prometheus.NewDesc("locus_drops_total", "Frames that a switch's flows dropped.", []string{"switch", "reason"}, nil)
	metered  = prometheus.NewDesc("locus_meter_drops_total", "Frames that a switch's meters dropped.", []string{"switch", "port"}, nil)
)

// fabric collects from the directory and the topology.
type fabric struct{ engine *engine.Engine }

func (fabric) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{switches, unsent, links, networks, vms, flows, largest, repairs} {
		out <- desc
	}
}

func (f fabric) Collect(out chan<- prometheus.Metric) {
	var metrics []prometheus.Metric
	f.engine.Read(func(s engine.State) { metrics = read(s) })
	for _, metric := range metrics {
		out <- metric
	}
	out <- prometheus.MustNewConstMetric(unsent, prometheus.CounterValue, float64(f.engine.Unsent()))
}

// dropped reads what a switch's flows and meters have dropped.
func dropped(ctx context.Context, e *engine.Engine, name string) (metrics []prometheus.Metric) {
	counts, err := e.Drops(ctx, name)
	for reason, n := range counts {
		if n > 0 && err == nil {
			metrics = append(metrics, prometheus.MustNewConstMetric(drops, prometheus.CounterValue, float64(n), name, reason.Name))
		}
	}
	byPort, _ := e.MeterDrops(ctx, name) // It has nothing after an error.
	for port, n := range byPort {
		if metric, err := prometheus.NewConstMetric(metered, prometheus.CounterValue, float64(n), name, port); err == nil {
			metrics = append(metrics, metric)
		}
	}
	return metrics
}

func read(s engine.State) (metrics []prometheus.Metric) {
	gauge := func(desc *prometheus.Desc, value int, labels ...string) {
		metrics = append(metrics, prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, float64(value), labels...))
	}
	type totals struct{ connected, away, flows, largest int }
	roles := map[location.Role]totals{location.Core: {}, location.ToR: {}, location.Hypervisor: {}}
	for sw := range s.Switches() {
		bridge, t := s.Topology.Switch(sw.Name), roles[sw.Role]
		if health := bridge.Health(); bridge.Connected() {
			t.connected, t.flows, t.largest = t.connected+1, t.flows+health.Flows, max(t.largest, health.Flows)
			metrics = append(metrics, prometheus.MustNewConstMetric(repairs, prometheus.CounterValue, float64(health.Repairs), sw.Name))
		} else {
			t.away++
		}
		roles[sw.Role] = t
	}
	for role, t := range roles {
		gauge(switches, t.connected, string(role), "true")
		gauge(switches, t.away, string(role), "false")
		gauge(flows, t.flows, string(role))
		gauge(largest, t.largest, string(role))
	}

	byUp := map[bool]int{true: 0, false: 0}
	for _, link := range s.Topology.Links() {
		byUp[link.Up]++
	}
	for up, n := range byUp {
		gauge(links, n, strconv.FormatBool(up))
	}
	byState := map[string]int{engine.Pending: 0, engine.Active: 0, engine.Down: 0}
	for vm := range s.VMs() {
		byState[s.VMState(vm)]++
	}
	for state, n := range byState {
		gauge(vms, n, state)
	}
	_, n, _ := s.Count()
	gauge(networks, n)
	return metrics
}
