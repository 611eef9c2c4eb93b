package sim

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/locus-sdn/locus/apps/distribution/policy"
)

// Kind is what happens in an Event.
type Kind string

// The kinds of event.
const (
	Create  Kind = "create"
	Migrate Kind = "migrate"
	Destroy Kind = "destroy"
	Resolve Kind = "resolve"
)

// Event is one line of a trace. Create needs Tenant and Switch, Migrate needs
// Switch, and Resolve needs Target, which is the VM that is asked for.
type Event struct {
	Time                       time.Duration
	Kind                       Kind
	VM, Tenant, Switch, Target string
}

// Trace is recorded events. The creations at its very start are the state that
// it begins with, and are not measured. The zero value is empty.
type Trace struct {
	steps                  []step
	vms, tenants, switches names
	// tenantOf has each VM that exists after the last step.
	tenantOf map[uint32]uint32
}

type step struct {
	time                   time.Duration
	kind                   Kind
	vm, tenant, at, target uint32
}

// names numbers names in order of appearance.
type names struct {
	list []string
	ids  map[string]uint32
}

func (n *names) id(name string) uint32 {
	id, known := n.ids[name]
	if !known {
		if n.ids == nil {
			n.ids = map[string]uint32{}
		}
		id = uint32(len(n.list))
		n.ids[name], n.list = id, append(n.list, name)
	}
	return id
}

func (t *Trace) exists(vm string) bool {
	id, named := t.vms.ids[vm]
	_, exists := t.tenantOf[id]
	return named && exists
}

// Add appends an event, or says why it cannot follow those before.
func (t *Trace) Add(e Event) error {
	if err := t.refuse(e); err != nil {
		return err
	}
	s := step{time: e.Time, kind: e.Kind, vm: t.vms.id(e.VM)}
	switch e.Kind {
	case Create:
		s.tenant, s.at = t.tenants.id(e.Tenant), t.switches.id(e.Switch)
		if t.tenantOf == nil {
			t.tenantOf = map[uint32]uint32{}
		}
		t.tenantOf[s.vm] = s.tenant
	case Migrate:
		s.at = t.switches.id(e.Switch)
	case Destroy:
		delete(t.tenantOf, s.vm)
	case Resolve:
		s.target = t.vms.id(e.Target)
	}
	t.steps = append(t.steps, s)
	return nil
}

func (t *Trace) refuse(e Event) error {
	switch {
	case !slices.Contains([]Kind{Create, Migrate, Destroy, Resolve}, e.Kind):
		return fmt.Errorf("event: %q is not %s, %s, %s or %s", e.Kind, Create, Migrate, Destroy, Resolve)
	case len(t.steps) > 0 && e.Time < t.steps[len(t.steps)-1].time:
		return fmt.Errorf("time: %v is before that of the event above; sort the trace by time", e.Time)
	case e.VM == "":
		return errors.New("vm: it is missing")
	case e.Kind == Create && t.exists(e.VM):
		return fmt.Errorf("vm: %q exists already", e.VM)
	case e.Kind != Create && !t.exists(e.VM):
		return fmt.Errorf("vm: %q does not exist at this time", e.VM)
	case e.Kind == Create && e.Tenant == "":
		return fmt.Errorf("tenant: %s needs one", e.Kind)
	case (e.Kind == Create || e.Kind == Migrate) && e.Switch == "":
		return fmt.Errorf("switch: %s needs one", e.Kind)
	case e.Kind != Resolve:
	case !t.exists(e.Target):
		return fmt.Errorf("target: %q does not exist at this time", e.Target)
	case t.tenantOf[t.vms.ids[e.Target]] != t.tenantOf[t.vms.ids[e.VM]]:
		return fmt.Errorf("target: %q is of another tenant than %q", e.Target, e.VM)
	}
	return nil
}

func (t *Trace) span() time.Duration { return t.steps[len(t.steps)-1].time - t.steps[0].time }

// Check implements Workload.
func (t *Trace) Check() error {
	if len(t.steps) == 0 {
		return errors.New("the trace has no events")
	}
	if t.span() <= 0 {
		return errors.New("all events of the trace have one time, so it gives no rates")
	}
	return nil
}

func (t *Trace) fabric(setup Setup) *fabric {
	return newFabric(setup, len(t.switches.list), len(t.tenants.list))
}

func (t *Trace) run(ctx context.Context, setup Setup) Result {
	f, measuring := t.fabric(setup), false
	for _, s := range t.steps {
		if ctx.Err() != nil {
			break
		}
		if !measuring && (s.kind != Create || s.time > t.steps[0].time) {
			measuring = true
			f.measure()
		}
		s.apply(f)
	}
	return f.result(t.span())
}

func (s step) apply(f *fabric) {
	f.advance(s.time)
	switch id := policy.VM(s.vm); s.kind {
	case Create:
		f.create(id, policy.Network(s.tenant), policy.Switch(s.at))
	case Migrate:
		f.migrate(id, policy.Switch(s.at))
	case Destroy:
		f.destroy(id)
	case Resolve:
		f.resolve(id, policy.VM(s.target))
	}
}

// Entries yields the index of each event, and the VMs that each switch holds after it, oldest first.
func (t *Trace) Entries(setup Setup) iter.Seq2[int, map[string][]string] {
	return func(yield func(int, map[string][]string) bool) {
		f := t.fabric(setup)
		for i, s := range t.steps {
			s.apply(f)
			held := map[string][]string{}
			for at, name := range t.switches.list {
				for _, id := range f.tables.Entries(policy.Switch(at)) {
					held[name] = append(held[name], t.vms.list[id])
				}
			}
			if !yield(i, held) {
				return
			}
		}
	}
}
