package engine

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// Registry takes what one app owns, during its Setup. A clash with another app keeps the engine from starting.
// Functions run in the order of the apps, and one that panics loses that call alone.
type Registry struct {
	app *App
	all *registered
}

// owned is a function with the app that registered it.
type owned[F any] struct {
	app  *App
	call F
}

func add[F any](r *Registry, list *[]owned[F], call F) { *list = append(*list, owned[F]{r.app, call}) }

// registered is what all apps have registered. It does not change once the engine has started.
type registered struct {
	clashes []error
	layout  layout

	switches, links        []owned[func(*Site, *controller.Output)]
	ports                  []owned[func(*Site, *controller.Port, *controller.Output)]
	networks               []owned[func(*Site, *location.Network, *controller.Output)]
	vms                    []owned[func(*Site, *Entry, *controller.Output)]
	copies, boundaryCopies []owned[func(*Site, *Audience, *controller.Output)]
	marks                  []owned[Marks]
	needEveryEntry         []owned[func(d *location.Directory, name, network string) bool]
	sets                   []*ObjectSet
	numbered               map[controller.Kind]owned[Numbered]
	trials                 []controller.Trial
	cache                  RemoteCache
	learned                learned

	boundaryNetworks []owned[func(*Site, *location.Network, *controller.Output)]
	boundaryVMs      []owned[func(*Site, *location.VM, *controller.Output)]

	kinds   []Kind
	records map[string]func(name string, data []byte) error

	handlers  []handler
	byReason  map[uint8][]owned[func(*Engine, *Punt) bool]
	unmanaged []owned[Unmanaged]
	everyPunt []owned[func(*Punt)]

	start    []owned[func(State)]
	settle   []owned[func(State, *location.Tx) error]
	observe  []owned[func(*Update, location.Changes)]
	topology []owned[func(*Update, controller.Events)]
	status   []owned[func(s State, kind, name string)]
	connect  []owned[func(context.Context, *Engine, string, *ofproto.Conn) error]
	run      []owned[func(context.Context, *Engine)]

	reserved []owned[func(d *location.Directory, name, port string) bool]
	wants    []owned[func(State, *location.Switch) []PortSpec]
	ifaceID  []owned[func(vm string) []location.Attachment]

	checks   []owned[func(context.Context, *Engine, *Findings)]
	warnings []owned[func(State, *controller.Switch) []string]
	tracers  []owned[Tracer]
	showVM   []owned[func(State, *location.VM, *api.VM)]
}

func register(apps []App) (*registered, error) {
	all := &registered{
		layout: newLayout(), numbered: map[controller.Kind]owned[Numbered]{}, records: map[string]func(string, []byte) error{},
	}
	for i := range apps {
		r := &Registry{&apps[i], all}
		for _, other := range apps[:i] {
			if other.Name == r.app.Name {
				r.clash("another app has its name")
			} else if other.ID == r.app.ID && other.ID != 0 {
				r.clash("app %s has its id %d", other.Name, other.ID)
			}
		}
		if r.app.ID > lastAppID {
			r.clash("its id %d does not fit a cookie; leave it 0", r.app.ID)
		}
		r.setup()
	}
	if all.cache == nil {
		all.cache = NoCache{}
	}
	return all, errors.Join(all.clashes...)
}

// complete finishes what had to wait for the store.
func (all *registered) complete() error {
	if err := all.layout.complete(); err != nil {
		return err
	}
	all.byReason = map[uint8][]owned[func(*Engine, *Punt) bool]{}
	for _, h := range all.handlers {
		if all.layout.ReasonOf(uint64(h.why.Code)) != *h.why {
			return fmt.Errorf("app %s: it handles the reason %s, which no app has declared", h.app.Name, h.why.Name)
		}
		all.byReason[h.why.Code] = append(all.byReason[h.why.Code], h.owned)
	}
	return nil
}

func (r *Registry) setup() {
	defer func() {
		if fault := recover(); fault != nil {
			r.clash("%v", fault)
		}
	}()
	if r.app.Setup != nil {
		r.app.Setup(r)
	}
}

func (r *Registry) clash(format string, args ...any) {
	r.all.clashes = append(r.all.clashes, fmt.Errorf("app %s: %s", r.app.Name, fmt.Sprintf(format, args...)))
}

// The next five give the flows of one object on one switch, as a pure function of the Site.

// Switch adds flows that are rebuilt when the switch's record changes.
func (r *Registry) Switch(build func(*Site, *controller.Output)) { add(r, &r.all.switches, build) }

// Links adds flows that are rebuilt when any link or any switch's record changes.
func (r *Registry) Links(build func(*Site, *controller.Output)) { add(r, &r.all.links, build) }

// Port adds flows that are rebuilt when the port, its link or its VMs change.
func (r *Registry) Port(build func(*Site, *controller.Port, *controller.Output)) {
	add(r, &r.all.ports, build)
}

// Network adds flows for each network that a switch serves. They are rebuilt
// when its VMs on or below the switch change, or its first hops do.
func (r *Registry) Network(build func(*Site, *location.Network, *controller.Output)) {
	add(r, &r.all.networks, build)
}

// VM adds flows that are rebuilt when the VM or its port changes, on each switch that holds it.
func (r *Registry) VM(build func(*Site, *Entry, *controller.Output)) { add(r, &r.all.vms, build) }

// Trial adds a flow that tells what a switch can do.
func (r *Registry) Trial(trial controller.Trial) {
	if slices.ContainsFunc(r.all.trials, func(other controller.Trial) bool { return other.Feature == trial.Feature }) {
		r.clash("the feature %q has a trial already", trial.Feature)
	}
	r.all.trials = append(r.all.trials, trial)
}

// RemoteCache has the app limit which remote VMs have flows on a switch. Only one app may.
func (r *Registry) RemoteCache(cache RemoteCache) {
	if r.all.cache != nil {
		r.clash("another app has the remote cache")
	}
	r.all.cache = cache
}

// Kind adds kinds of object that operators declare.
func (r *Registry) Kind(kinds ...Kind) { r.all.kinds = append(r.all.kinds, kinds...) }

// Records has recall get, at start, each record of a kind that the app gave to Engine.Store.
func (r *Registry) Records(kind string, recall func(name string, data []byte) error) {
	if r.all.records[kind] != nil || slices.Contains(reservedRecords, kind) {
		r.clash("two kinds of record are called %q", kind)
	}
	r.all.records[kind] = recall
}

// handler waits for its reason to get a code.
type handler struct {
	why *pipeline.Reason
	owned[func(*Engine, *Punt) bool]
}

// OnPunt has handle get the frames that flows send to the controller for some reasons, without the lock.
// It may not change a Punt. Where apps share a reason, it returns true to keep the frame from those after it.
func (r *Registry) OnPunt(handle func(*Engine, *Punt) bool, reasons ...pipeline.Reason) {
	for _, why := range reasons {
		r.all.handlers = append(r.all.handlers, handler{&why, owned[func(*Engine, *Punt) bool]{r.app, handle}})
	}
}

// Punt adds a reason of the app's own for sending frames to the controller, and its handler.
func (r *Registry) Punt(name, text string, handle func(*Engine, *Punt)) *pipeline.Reason {
	why := r.reason(pipeline.Reason{Name: name, Text: text, Punts: true})
	r.all.handlers = append(r.all.handlers, handler{why, owned[func(*Engine, *Punt) bool]{r.app, func(e *Engine, punt *Punt) bool {
		handle(e, punt)
		return true
	}}})
	return why
}

// Drop adds a reason of the app's own for dropping frames, under which each switch counts them.
func (r *Registry) Drop(name, text string) *pipeline.Reason {
	return r.reason(pipeline.Reason{Name: name, Text: text})
}

// EveryPunt has see get each frame that comes from a switch, before its handlers.
func (r *Registry) EveryPunt(see func(*Punt)) { add(r, &r.all.everyPunt, see) }

// Start runs once the store has been read, before any flow is built.
func (r *Registry) Start(start func(State)) { add(r, &r.all.start, start) }

// Settle runs at the end of each transaction, and may add to it or refuse it.
func (r *Registry) Settle(settle func(State, *location.Tx) error) { add(r, &r.all.settle, settle) }

// Observe follows each write to the directory, under the lock. What it writes itself is queued: see Update.Queue.
func (r *Registry) Observe(observe func(*Update, location.Changes)) { add(r, &r.all.observe, observe) }

// Topology follows each change of switches, ports or links, under the lock.
func (r *Registry) Topology(observe func(*Update, controller.Events)) {
	add(r, &r.all.topology, observe)
}

// Status follows each call of Update.StatusChanged.
func (r *Registry) Status(observe func(s State, kind, name string)) { add(r, &r.all.status, observe) }

// Connect may read a switch that has connected, before any of its flows change. It runs without the lock.
func (r *Registry) Connect(read func(ctx context.Context, e *Engine, name string, conn *ofproto.Conn) error) {
	add(r, &r.all.connect, read)
}

// Run does background work until ctx ends. After a panic it is started again.
func (r *Registry) Run(work func(context.Context, *Engine)) { add(r, &r.all.run, work) }

// Reserve names ports that are never the end of a link, and so get no link probes.
func (r *Registry) Reserve(reserved func(d *location.Directory, name, port string) bool) {
	add(r, &r.all.reserved, reserved)
}

// WantPorts gives the ports that the app needs on a switch. They are made and kept
// if its bridge is adopted. It is asked when the switch's record, VMs, networks or links change.
func (r *Registry) WantPorts(wants func(State, *location.Switch) []PortSpec) {
	add(r, &r.all.wants, wants)
}

// PortsWithIfaceID gives the ports whose iface-id is a VM's name. It is called under the lock.
func (r *Registry) PortsWithIfaceID(ports func(vm string) []location.Attachment) {
	add(r, &r.all.ifaceID, ports)
}

// Check gives the doctor what is wrong. It runs without the lock.
func (r *Registry) Check(check func(context.Context, *Engine, *Findings)) {
	add(r, &r.all.checks, check)
}

// Warn gives a switch's warnings, each as "problem; fix". The doctor lists them as errors.
func (r *Registry) Warn(warn func(State, *controller.Switch) []string) {
	add(r, &r.all.warnings, warn)
}

// Trace adds what a trace cannot read from the flows.
func (r *Registry) Trace(tracer Tracer) { add(r, &r.all.tracers, tracer) }
