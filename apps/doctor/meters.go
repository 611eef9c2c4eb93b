package doctor

import (
	"context"
	"fmt"
	"strconv"
	"sync"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/rest/api"
)

// meterWatch is the time between two readings of the meters that have ever dropped.
const meterWatch = time.Second

// noteMeters takes the first reading of a switch's meters.
func (r *report) noteMeters(ctx context.Context, e *engine.Engine, name string) error {
	drops, err := e.MeterDrops(ctx, name)
	if len(drops) > 0 {
		r.metered.Store(name, drops)
	}
	return err
}

// checkMeters reads the noted meters again. One that still drops is an error, and one that has stopped a notice.
func (r *report) checkMeters(ctx context.Context, e *engine.Engine) {
	var noted bool
	for range r.metered.Range {
		noted = true
	}
	if !noted {
		return
	}
	time.Sleep(meterWatch)
	var reading sync.WaitGroup
	for key, value := range r.metered.Range {
		reading.Go(func() {
			name, before := key.(string), value.(map[string]uint64)
			ctx, cancel := context.WithTimeout(ctx, engine.AnswerLimit)
			defer cancel()
			now, err := e.MeterDrops(ctx, name)
			if err != nil {
				r.Add(api.SeverityError, "switch "+name, fmt.Sprintf("its meters could not be checked: %v", err), "run: locus switch show %s", name)
			}
			for port, n := range now {
				r.addMeter(name, port, n, n > before[port], e.PortRate())
			}
		})
	}
	reading.Wait()
}

func (r *report) addMeter(name, port string, dropped uint64, still bool, rate int) {
	meter, what := "the meter of port "+port, fmt.Sprintf("broadcasts and frames for the controller beyond %d a second", rate)
	if port == "" {
		meter, what = "a meter that its ports share", "frames for the controller"
	}
	severity, problem := api.SeverityNotice, fmt.Sprintf("%s has dropped %d frames, and has stopped: %s", meter, dropped, what)
	if still {
		severity, problem = api.SeverityError, fmt.Sprintf("%s is dropping frames, %d so far: %s", meter, dropped, what)
	}
	r.Add(severity, "switch "+name, problem,
		"slow the sender, which is one of locus vm list --switch %s; for a multicast stream set its network's multicast to snoop; or restart Locus with a higher limit: locus serve --port-rate %s", name, strconv.Itoa(10*rate))
}
