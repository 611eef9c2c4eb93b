package saledge

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

const (
	// echoTime is how long after a change a switch can still learn the old state: a
	// datapath's cache repeats a learn action when it reports its hits. So each audit is followed by another.
	echoTime = time.Second
	// auditTick is the least time between two audits of a switch, unless it needs room.
	auditTick    = 250 * time.Millisecond
	auditTimeout = 30 * time.Second
	mostAudits   = 32
	// mostWanted bounds the entries that one audit makes room for.
	mostWanted = 256
	// forgetTime is after how long a vacancy that the engine has stopped asking about starts afresh.
	forgetTime = 3 * time.Second
)

// audits reads back the entries of the switches that a change concerns, and removes those that are wrong.
// The controller does not know who holds which, so nothing of that has to outlive it.
type audits struct {
	mu        sync.Mutex
	switches  map[string]*audited
	due       map[string]bool
	vacancies map[*location.Vacancy]held
	wake      chan struct{}
}

type audited struct {
	// changed is when the switch last needed an audit, and read when the last one that succeeded began.
	changed, read time.Time
	running       bool
	// wanted has the messages that found no room, with the actions that learn from them.
	wanted map[key]message
	// removed counts the entries that were wrong, and reports the messages that found no room.
	removed, evicted, reports uint64
}

type message struct {
	frame   []byte
	actions []ofproto.Action
}

// held is when the engine first and last wanted to end a vacancy.
type held struct{ first, last time.Time }

func newAudits() *audits {
	return &audits{switches: map[string]*audited{}, due: map[string]bool{}, vacancies: map[*location.Vacancy]held{}, wake: make(chan struct{}, 1)}
}

// need has a switch audited. The caller holds mu.
func (a *audits) need(name string) *audited {
	if a.switches[name] == nil {
		a.switches[name] = &audited{}
	}
	a.switches[name].changed, a.due[name] = time.Now(), true
	return a.switches[name]
}

// after audits switches, and the first hops of networks, once an update is confirmed. Until then a first hop may answer as before.
func (a *audits) after(u *engine.Update, switches, networks map[string]bool) {
	for network := range networks {
		for name := range u.FirstHops(network) {
			switches[name] = true
		}
	}
	if len(switches) == 0 {
		return
	}
	need := func(engine.State) {
		a.mu.Lock()
		defer a.mu.Unlock()
		for name := range switches {
			a.need(name)
		}
	}
	// After does nothing if no switch confirms.
	need(u.State)
	u.After(need)
}

func (a *audits) directoryChanged(u *engine.Update, changes location.Changes) {
	switches, networks := map[string]bool{}, map[string]bool{}
	for _, change := range changes.VMs {
		if old := change.Old; old != nil {
			networks[old.Network] = true
			for _, seat := range old.Seats() {
				switches[seat.At().Switch] = true
			}
		}
	}
	for _, change := range changes.Networks {
		networks[change.Versions()[0].Name] = true
	}
	for _, change := range changes.Switches {
		name := change.Versions()[0].Name
		switches[name] = true
		for network := range u.NetworksOn(name) {
			networks[network] = true
		}
	}
	a.after(u, switches, networks)
}

func (a *audits) topologyChanged(u *engine.Update, events controller.Events) {
	switches, networks := map[string]bool{}, map[string]bool{}
	for _, name := range events.Switches {
		switches[name] = true
	}
	for _, end := range events.Ports {
		for _, seat := range u.SeatsAt(end.Switch, end.Port) {
			if !u.Up(seat.VM) {
				networks[seat.VM.Network] = true
			}
		}
	}
	a.after(u, switches, networks)
}

// holds keeps a vacancy until no first hop of its network can have an entry that leads to it.
// So a redirection outlasts every stale entry, and a delegate goes to no other tenant while one is left.
func (a *audits) holds(s engine.State, v *location.Vacancy) (holds bool) {
	network := s.NetworkByID(v.Network)
	if network == nil || !v.Redirects() && !v.Translated {
		return false
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	now, h := time.Now(), a.vacancies[v]
	if now.Sub(h.last) > forgetTime {
		h.first = now
	}
	h.last = now
	a.vacancies[v] = h
	for name := range s.FirstHops(network.Name) {
		if sw := a.switches[name]; s.Topology.Switch(name) != nil && (sw == nil || sw.read.Before(h.first.Add(echoTime))) {
			if holds = true; !a.due[name] || sw.changed.Before(h.first) {
				a.need(name)
			}
		}
	}
	return holds
}

// makeRoom returns the handler of a message that found the table full. It is learned again, by keep, once there is room.
func (a *audits) makeRoom(keep *controller.Table) func(*engine.Engine, *engine.Punt) {
	return func(_ *engine.Engine, punt *engine.Punt) {
		if punt.Network == nil {
			return
		}
		actions := []ofproto.Action{Enter(punt.Network)}
		for _, field := range []ofproto.Field{Address.Field, Target, TargetDelegate.Field} {
			actions = append(actions, ofproto.SetField{Field: field, Value: punt.Match.Value(field)})
		}
		a.mu.Lock()
		defer a.mu.Unlock()
		sw := a.need(punt.At.Switch)
		if sw.reports++; sw.wanted == nil {
			sw.wanted = map[key]message{}
		}
		if len(sw.wanted) < mostWanted {
			sw.wanted[key{punt.Network.ID, ofproto.MACFrom(punt.Match.Get(TargetMAC))}] = message{punt.Frame, append(actions, keep.Call())}
		}
		select {
		case a.wake <- struct{}{}:
		default:
		}
	}
}

func (a *audits) run(ctx context.Context, e *engine.Engine) {
	var running sync.WaitGroup
	defer running.Wait()
	ticker := time.NewTicker(auditTick)
	defer ticker.Stop()
	slots := make(chan struct{}, mostAudits)
	for {
		var urgent bool
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		case <-a.wake:
			urgent = true
		}
		for _, name := range a.start(urgent) {
			running.Go(e.Guarded(func() {
				slots <- struct{}{}
				defer func() { <-slots }()
				a.audit(ctx, e, name)
			}))
		}
	}
}

// start returns the switches whose audit is due: if urgent, only those that need room.
func (a *audits) start(urgent bool) (names []string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	now := time.Now()
	for name := range a.due {
		switch sw := a.switches[name]; {
		case sw.running || urgent && len(sw.wanted) == 0:
		case !sw.read.Before(sw.changed.Add(echoTime)):
			delete(a.due, name)
		case !sw.read.After(sw.changed) || now.Sub(sw.changed) >= echoTime:
			sw.running, names = true, append(names, name)
		}
	}
	if !urgent {
		maps.DeleteFunc(a.vacancies, func(_ *location.Vacancy, h held) bool { return now.Sub(h.last) > forgetTime })
	}
	return names
}

func (a *audits) audit(ctx context.Context, e *engine.Engine, name string) {
	a.mu.Lock()
	sw, began := a.switches[name], time.Now()
	wanted := sw.wanted
	sw.wanted = nil
	a.mu.Unlock()
	defer func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		sw.running = false
	}()

	ctx, cancel := context.WithTimeout(ctx, auditTimeout)
	defer cancel()
	wrong, evicted, err := clean(ctx, e, name, wanted)
	var connected, exists bool
	e.Read(func(s engine.State) { connected, exists = s.Topology.Switch(name).Connected(), s.Switch(name) != nil })

	a.mu.Lock()
	defer a.mu.Unlock()
	switch {
	case err == nil:
		sw.read, sw.removed, sw.evicted = began, sw.removed+uint64(wrong), sw.evicted+uint64(evicted)
	case !connected && !sw.changed.After(began):
		// It is audited when it connects.
		if delete(a.due, name); !exists {
			delete(a.switches, name)
		}
	default:
		e.Log.WithError(err).WithField("switch", name).Debug("its learned entries were not checked, and will be tried again")
	}
}

// clean removes a switch's wrong entries, and as many of its oldest as it takes to fit the wanted ones. It returns how many of each.
func clean(ctx context.Context, e *engine.Engine, name string, wanted map[key]message) (wrong, evicted int, err error) {
	flows, err := readEntries(ctx, e, name)
	if err != nil {
		return 0, 0, err
	}
	var bad, old []learned
	var capacity int
	e.Read(func(s engine.State) {
		if site := s.Site(name); site != nil {
			flows, bad = sortOut(site, flows)
			capacity = site.Self.Capacity
		}
	})
	if capacity > 0 {
		for k := range wanted {
			if len(wanted) > capacity {
				delete(wanted, k)
			}
		}
		old = evict(flows, capacity, func(k key) bool { return wanted[k].frame != nil }, len(wanted))
	}
	var batch ofproto.Batch
	for _, f := range slices.Concat(bad, old) {
		batch.DeleteFlow(f.Flow)
	}
	conn, err := e.Controller.Conn(name)
	if err == nil {
		err = conn.Commit(ctx, &batch)
	}
	if err != nil {
		return 0, 0, err
	}
	for _, m := range wanted {
		// If this is lost, the VM's next frame asks again.
		_ = conn.PacketOut(ofproto.PortController, m.frame, m.actions...)
	}
	return countEntries(bad), countEntries(old), nil
}

func sortOut(site *engine.Site, flows []learned) (good, bad []learned) {
	now := time.Now()
	for _, f := range flows {
		if f.holds(site, now) {
			good = append(good, f)
		} else {
			bad = append(bad, f)
		}
	}
	return good, bad
}
