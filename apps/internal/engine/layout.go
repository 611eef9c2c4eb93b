package engine

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// layoutKind is the kind of the store's records that hold the numbers which tables and reasons were given.
// So a restart changes no flow, whichever apps have come or gone.
const layoutKind = "layout"

// The highest numbers there are. Open vSwitch keeps table 254 for itself.
const lastTable, lastReason = 253, 255

// layout is the tables, registers and reasons of all apps.
type layout struct {
	pipeline.Declarations
	entries map[pipeline.Stage]controller.Table
	hooks   []*Hook
	tables  []wantedTable
	reasons []*pipeline.Reason
	scratch []scratch

	numbers map[string]int // by the name of their record
	unsaved []location.Record
}

type wantedTable struct {
	*controller.Table
	app     *App
	stage   pipeline.Stage
	purpose string
}

type scratch struct {
	app   *App
	stage pipeline.Stage
	name  string
	holds pipeline.Content
	bits  ofproto.Range
}

func newLayout() layout {
	l := layout{entries: map[pipeline.Stage]controller.Table{}, numbers: map[string]int{}}
	l.Include(&pipeline.Declared)
	return l
}

// Declare adds tables, registers and reasons whose numbers the app has chosen. A new app asks for them by name instead.
func (r *Registry) Declare(own *pipeline.Declarations) { r.all.layout.Include(own) }

// Stage says that the hooks of a stage come before one of the app's tables.
func (r *Registry) Stage(stage pipeline.Stage, before controller.Table) {
	if other, taken := r.all.layout.entries[stage]; taken {
		r.clash("stage %s comes before table %s already", stage.Name, other.Name)
	}
	r.all.layout.entries[stage] = before
}

// Table adds a table that the app's hook at a stage calls. Like each result that is a pointer here, it is filled in when the engine starts.
func (r *Registry) Table(stage pipeline.Stage, name, purpose string) *controller.Table {
	table := &controller.Table{Name: name}
	r.all.layout.tables = append(r.all.layout.tables, wantedTable{table, r.app, stage, purpose})
	return table
}

// Hook is a table that each frame of a stage passes. A frame that matches none of its flows goes on.
type Hook struct {
	*controller.Table
	// Next is the actions that let a frame go on.
	Next []ofproto.Action
	// Uses, if the app sets it, says whether a network needs the hook on a switch. One that needs no hook of the stage gets no flow for them
	// and skips them all. It is asked whenever the network's flows are built: see Registry.Network, and Update.TouchNetwork for other changes.
	Uses func(*Site, *location.Network) bool
	// Calls, if set, counts the visits that a frame may pay to tables beyond one to each that the app has at the stage.
	Calls func(State, *location.Network) int

	app   *App
	stage pipeline.Stage
	order int
}

// Hook adds a table to a stage. Those of a lower order come first.
func (r *Registry) Hook(stage pipeline.Stage, order int, name, purpose string) *Hook {
	for _, other := range r.all.layout.hooks {
		if other.stage == stage && other.order == order {
			r.clash("hooks %s and %s are both number %d of stage %s", other.Name, name, order, stage.Name)
		}
	}
	hook := &Hook{Table: r.Table(stage, name, purpose), app: r.app, stage: stage, order: order}
	r.all.layout.hooks = append(r.all.layout.hooks, hook)
	return hook
}

// Scratch lends the app some bits for use within its own tables of a stage. They start with any value. See pipeline.Spare.
func (r *Registry) Scratch(stage pipeline.Stage, name string, bits int, holds pipeline.Content) ofproto.Range {
	for _, field := range pipeline.Spare {
		var used int
		for _, s := range r.all.layout.scratch {
			if s.app == r.app && s.stage == stage && s.bits.Field == field {
				used += int(s.bits.Bits)
			}
		}
		if bits > 0 && used+bits <= field.Bits() {
			r.all.layout.scratch = append(r.all.layout.scratch, scratch{r.app, stage, name, holds, field.Range(used, bits)})
			return field.Range(used, bits)
		}
	}
	r.clash("stage %s has no %d bits left for %s", stage.Name, bits, name)
	return ofproto.Range{}
}

func (r *Registry) reason(why pipeline.Reason) *pipeline.Reason {
	r.all.layout.reasons = append(r.all.layout.reasons, &why)
	return &why
}

func (l *layout) recall(name string, data []byte) (err error) {
	if l.numbers[name], err = strconv.Atoi(string(data)); err != nil {
		return fmt.Errorf("record %q of %s is damaged: %w", name, layoutKind, err)
	}
	return nil
}

// number returns the stored number of a name, or else the next one from first on that is neither in use nor stored.
func (l *layout) number(kind, name string, first, last int, inUse func(int) bool) int {
	key := kind + "/" + name
	if n, stored := l.numbers[key]; stored && n > 0 && n <= last && !inUse(n) {
		return n
	}
	stored := map[int]bool{}
	for other, n := range l.numbers {
		stored[n] = stored[n] || other != key && strings.HasPrefix(other, kind+"/")
	}
	for i := range last {
		if n := (first+i-1)%last + 1; !inUse(n) && !stored[n] {
			l.numbers[key] = n
			l.unsaved = append(l.unsaved, location.Record{Kind: layoutKind, Name: key, Data: []byte(strconv.Itoa(n))})
			return n
		}
	}
	panic(fmt.Sprintf("no number is left for %s %s", kind, name))
}

// complete gives out the numbers, once the stored ones are known, and chains the hooks.
func (l *layout) complete() (err error) {
	defer func() {
		if clash := recover(); clash != nil {
			err = fmt.Errorf("%v", clash)
		}
	}()
	for _, t := range l.tables {
		entry, open := l.entries[t.stage]
		if !open {
			return fmt.Errorf("app %s: no app has the stage %s of table %s", t.app.Name, t.stage.Name, t.Name)
		}
		id := l.number("table", t.Name, int(entry.ID)+1, lastTable, func(n int) bool { return l.TableName(uint8(n)) != "" })
		*t.Table = l.Table(uint8(id), t.Name, t.purpose)
	}
	for _, why := range l.reasons {
		why.Code = uint8(l.number("reason", why.Name, 1, lastReason, func(n int) bool { return l.ReasonOf(uint64(n)).Code != 0 }))
		l.Reason(*why)
	}
	for _, s := range l.scratch {
		var tables []controller.Table
		for _, t := range l.tables {
			if t.app == s.app && t.stage == s.stage {
				tables = append(tables, *t.Table)
			}
		}
		l.Alias(s.name, s.bits, s.holds, tables...)
	}
	slices.SortStableFunc(l.hooks, func(a, b *Hook) int { return cmp.Or(cmp.Compare(a.stage.Name, b.stage.Name), a.order-b.order) })
	for i, hook := range l.hooks {
		hook.Next = []ofproto.Action{hook.stage.Passed.Set(), l.entries[hook.stage].Call()}
		if i+1 < len(l.hooks) && l.hooks[i+1].stage == hook.stage {
			hook.Next = []ofproto.Action{l.hooks[i+1].Call()}
		}
	}
	return nil
}

// storeLayout stores the numbers that are new. Until that works they hold for these apps only.
func (e *Engine) storeLayout() {
	if l := &e.apps.layout; len(l.unsaved) > 0 && e.Store(l.unsaved) == nil {
		l.unsaved = nil
	}
}

// Layout returns the tables, registers and reasons of all apps.
func (e *Engine) Layout() *pipeline.Declarations { return &e.apps.layout.Declarations }

// Layout is Engine.Layout.
func (s State) Layout() *pipeline.Declarations { return s.engine.Layout() }
