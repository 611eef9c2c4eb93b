package engine

import (
	"context"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/internal/records"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// DefaultPortRate is the default of Config.PortRate.
const DefaultPortRate = 1000

// fullFrame is an Ethernet frame with an MTU of 1500, without its checksum.
const fullFrame = 1514

// topologyKind is the kind of the store's records that hold ports and links.
const topologyKind = "topology"

// Config is what an Engine runs.
type Config struct {
	Store location.Store
	Apps  []App
	Log   logrus.FieldLogger
	// PortRate is how many frames a second a port may broadcast or send to the controller.
	PortRate int
	// AuditInterval, Converged and Generation are those of controller.Options.
	AuditInterval time.Duration
	Converged     func(time.Duration)
	Generation    uint64
	// TakeOver replaces the flows of another store, or of a newer one, where they would be left alone.
	TakeOver bool
}

// Engine is a running Locus, apart from its listeners.
type Engine struct {
	Log        logrus.FieldLogger
	Controller *controller.Controller

	config    Config
	directory *location.Directory
	managed   map[string]*Managed
	apps      *registered
	panics    panics
	owned     ownership
	ledger    *ledger
	unsent    atomic.Uint64
	// vars holds the value of each Var.
	vars  sync.Map
	memos memos
	// wasDead is whether each switch was dead after the last change of the topology.
	wasDead map[string]bool
	// retryUplinks is set when storing what follows from the topology failed. That is retried each second.
	retryUplinks bool
	// former has the places that VMs have migrated from.
	former former
	// spentAt is when each vacancy was first found spent.
	spentAt map[*location.Vacancy]time.Time
}

// New loads the directory and the last known topology from the store.
func New(config Config) (*Engine, error) {
	if config.Log == nil {
		config.Log = logrus.StandardLogger()
	}
	if config.PortRate == 0 {
		config.PortRate = DefaultPortRate
	}
	apps, err := register(config.Apps)
	if err != nil {
		return nil, err
	}
	e := &Engine{Log: config.Log, config: config, apps: apps, panics: panics{seen: map[[2]string]Panic{}}, spentAt: map[*location.Vacancy]time.Time{}}
	e.memos = memos{new(sync.Map), new(sync.Map)}
	options := controller.Options{Log: config.Log, FrameSize: fullFrame + pipeline.HeaderBytes, AuditInterval: config.AuditInterval, Converged: config.Converged, Generation: config.Generation}
	options.Trials, options.Screen = apps.trials, e.screen
	options.Routine = func(p ofproto.PacketIn) bool { return e.Layout().ReasonOf(p.Match.Get(pipeline.Why)).Routine }
	e.Controller = controller.New(program{e}, options)

	e.ledger = &ledger{Store: config.Store, removed: func(dpid uint64) { e.owned.had.Store(dpid, true) }}
	e.directory, err = e.open(func(r location.Record) error {
		switch recall := apps.records[r.Kind]; {
		case recall != nil:
			return recall(r.Name, r.Data)
		case r.Kind == topologyKind:
			return e.Controller.Recall(r.Name, r.Data)
		case r.Kind == records.Restored:
			e.owned.restored.Store(r.Name, true)
			e.owned.moved = map[controller.Object]bool{}
			return nil
		case r.Kind == layoutKind:
			return apps.layout.recall(r.Name, r.Data)
		}
		return fmt.Errorf("it has records of the unknown kind %q", r.Kind)
	})
	if err != nil {
		return nil, err
	}
	e.Read(func(s State) {
		s.noteDead()
		e.ledger.opened(s.Directory)
		for bridge := range s.Topology.Switches() {
			e.owned.note(bridge)
			if e.ledger.atStart > 0 {
				e.owned.unchecked.Store(bridge.DPID, true)
			}
		}
		for _, start := range apps.start {
			e.guard(start.app, "starting", func() { start.call(s) })
		}
	})
	return e, apps.complete()
}

// Run serves switches on the listener, and runs the apps, until ctx ends.
func (e *Engine) Run(ctx context.Context, listener net.Listener) error {
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	defer running.Wait()
	defer cancel()
	e.storeLayout()
	running.Go(func() { Every(ctx, time.Second, e.tidy) })
	for _, work := range e.apps.run {
		running.Go(func() { e.keepRunning(ctx, work) })
	}
	return e.Controller.Serve(ctx, listener)
}

// Every calls do at each interval until ctx ends.
func Every(ctx context.Context, interval time.Duration, do func()) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			do()
		case <-ctx.Done():
			return
		}
	}
}

// Read calls read under the read lock. Directory records may be kept after it
// returns. Nothing of the topology may.
func (e *Engine) Read(read func(State)) {
	e.Controller.View(func(t *controller.Topology) { read(e.state(t)) })
}

func (e *Engine) state(t *controller.Topology) State { return State{e.directory, t, e, nil} }

// Update calls change under the lock. The ticket covers all that it touched.
func (e *Engine) Update(change func(*Update) error) (ticket *controller.Ticket, err error) {
	ticket = e.Controller.Update(func(ch *controller.Change) {
		u := e.begin(ch)
		defer u.finish()
		err = change(u)
	})
	return ticket, err
}

// Write runs one transaction. It is in the store when Write returns nil.
func (e *Engine) Write(write func(*location.Tx) error) (*controller.Ticket, error) {
	return e.Transact(func(_ State, tx *location.Tx) error { return write(tx) })
}

// Store keeps an app's own records. Call it without the lock.
func (e *Engine) Store(records []location.Record) error { return e.config.Store.Write(records) }

// tidy ends vacancies, and makes up for writes that failed.
func (e *Engine) tidy() {
	e.storeLayout()
	var due bool
	e.Read(func(s State) { due = e.retryUplinks || len(s.spentVacancies()) > 0 })
	if !due {
		return
	}
	_, _ = e.Update(func(u *Update) error {
		u.endVacancies()
		if !e.retryUplinks {
			return nil
		}
		e.retryUplinks = false
		var hypervisors, networks []string
		for s := range u.Switches() {
			hypervisors = append(hypervisors, s.Name)
		}
		for n := range u.Networks() {
			networks = append(networks, n.Name)
		}
		u.follow(hypervisors, networks)
		return nil
	})
}
