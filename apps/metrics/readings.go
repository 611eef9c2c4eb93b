package metrics

import (
	"context"
	"maps"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/locus-sdn/locus/apps/internal/engine"
)

const (
	// lull is how long a scrape waits after the last switch has answered. Those that are later show their last reading.
	lull = 500 * time.Millisecond
	// atOnce is how many switches are read at a time, once they have shown that they answer.
	atOnce = 8
)

var silent = prometheus.NewDesc("locus_switches_unresponsive", "Connected switches that have left a question unanswered for 3 s.", nil, nil)

// readings collects the counters that only the switches have. Each is read in the background, so one that hangs holds up no scrape.
type readings struct {
	engine *engine.Engine
	read   func(ctx context.Context, name string) []prometheus.Metric
	turns  chan struct{}

	mu       sync.Mutex
	switches map[string]*reading
}

type reading struct {
	metrics []prometheus.Metric
	busy    bool
	// asked is when the switch was sent what it has yet to answer.
	asked time.Time
}

func newReadings(e *engine.Engine, read func(context.Context, string) []prometheus.Metric) *readings {
	return &readings{engine: e, read: read, turns: make(chan struct{}, atOnce), switches: map[string]*reading{}}
}

// Describe names nothing, which lets Collect give any metric.
func (*readings) Describe(chan<- *prometheus.Desc) {}

func (r *readings) Collect(out chan<- prometheus.Metric) {
	done, n := r.start()
	for limit := time.After(askTimeout); n > 0; n-- {
		select {
		case <-done:
		case <-time.After(lull):
			n = 0
		case <-limit:
			n = 0
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	var hung int
	for _, sw := range r.switches {
		if !sw.asked.IsZero() && time.Since(sw.asked) > engine.AnswerLimit {
			hung++
		}
		for _, metric := range sw.metrics {
			out <- metric
		}
	}
	out <- prometheus.MustNewConstMetric(silent, prometheus.GaugeValue, float64(hung))
}

// start reads each connected switch that is not being read. Each of the n sends on done when it has finished.
func (r *readings) start() (done chan struct{}, n int) {
	connected := map[string]bool{}
	r.engine.Read(func(s engine.State) {
		for bridge := range s.Topology.Switches() {
			if bridge.Connected() {
				connected[bridge.Name] = true
			}
		}
	})
	r.mu.Lock()
	defer r.mu.Unlock()
	maps.DeleteFunc(r.switches, func(name string, _ *reading) bool { return !connected[name] })
	done = make(chan struct{}, len(connected))
	for name := range connected {
		if r.switches[name] == nil {
			r.switches[name] = new(reading)
		}
		if sw := r.switches[name]; !sw.busy {
			sw.busy, sw.asked = true, time.Now()
			n++
			go r.engine.Guarded(func() {
				r.renew(name, sw)
				done <- struct{}{}
			})()
		}
	}
	return done, n
}

func (r *readings) renew(name string, sw *reading) {
	locked := func(change func()) {
		r.mu.Lock()
		defer r.mu.Unlock()
		change()
	}
	defer locked(func() { sw.busy, sw.asked = false, time.Time{} })
	// A silent switch is disconnected in time, which ends this wait.
	if conn, err := r.engine.Controller.Conn(name); err != nil || conn.Barrier(context.Background()) != nil {
		return
	}
	locked(func() { sw.asked = time.Time{} })
	r.turns <- struct{}{}
	defer func() { <-r.turns }()
	ctx, cancel := context.WithTimeout(context.Background(), askTimeout)
	defer cancel()
	metrics := r.read(ctx, name)
	locked(func() { sw.metrics = metrics })
}
