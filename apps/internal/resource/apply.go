package resource

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/endpoint"
	"github.com/locus-sdn/locus/apps/internal/records"
	"github.com/locus-sdn/locus/apps/internal/tenancy"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

// Options adjusts Apply.
type Options struct {
	// Prune deletes the declared objects that a list leaves out. A nil list is not pruned.
	Prune bool
	// Selector limits pruning to the objects that it selects. No object that gives one of its keys another value may change.
	Selector records.Selector
	// Spared has, by kind, an object that is never pruned.
	Spared map[string]string
	// Brief leaves the differences out of the result.
	Brief bool
}

// plan is one kind's list of a manifest.
type plan interface {
	names() map[string]bool
	respell(*location.Directory)
	// prepare checks the list, and returns its steps.
	prepare(tx endpoint.Tx, options Options, coming map[string]bool) (stages, error)
	label(endpoint.Tx) error
	// blame puts a refusal for a reference in the manifest's terms.
	blame(*brokenRef) error
	compare(tx endpoint.Tx, changes location.Changes, options Options, result *api.Applied) error
}

// stages are the steps of one kind, in the order in which those of all kinds are taken.
type stages struct{ pruneFirst, early, late, pruneLast []Step }

// Apply makes a transaction agree with a manifest. After an error the transaction must be dropped.
func (kinds Kinds) Apply(tx endpoint.Tx, m Manifest, options Options) (result api.Applied, err error) {
	var plans []plan
	var all stages
	var networks map[string]bool
	if options.Prune {
		tx.Deletes()
	}
	earlier := 0
	for i, kind := range m.kinds {
		count := m.lists.Field(i).Len()
		p := kind.plan(m.lists.Field(i))
		if earlier == 0 {
			p.respell(tx.Directory)
		}
		earlier += count
		own, err := p.prepare(tx, options, networks)
		if err != nil {
			return result, err
		}
		for name := range p.names() {
			tx.About(kind.ID(), name)
		}
		if plans = append(plans, p); kind.ID() == "network" {
			networks = p.names()
		}
		all = stages{append(own.pruneFirst, all.pruneFirst...), append(all.early, own.early...), append(all.late, own.late...), append(own.pruneLast, all.pruneLast...)}
	}
	if err := run(slices.Concat(all.pruneFirst, all.early, all.late, all.pruneLast)); err != nil {
		return result, err
	}
	for _, p := range plans {
		if err := p.label(tx); err != nil {
			return result, err
		}
	}
	if err := kinds.Check(tx); err != nil {
		if broken, ok := errors.AsType[*brokenRef](err); ok && slices.Contains(m.kinds, broken.kind) {
			return result, plans[slices.Index(m.kinds, broken.kind)].blame(broken)
		}
		return result, err
	}
	changes := tx.Changes()
	for _, p := range plans {
		if err := p.compare(tx, changes, options, &result); err != nil {
			return api.Applied{}, err
		}
	}
	return result, nil
}

// run takes the steps in order, and tries a refused one again once a later one
// has succeeded. No fixed order would do: a network can leave vxlan mode only
// after its VMs have left their VTEPs, and must enter it before they go there.
func run(steps []Step) error {
	for {
		var refused []Step
		var first error
		progress := false
		for _, step := range steps {
			if err := step(); err != nil {
				refused, first = append(refused, step), cmp.Or(first, err)
			} else if first != nil {
				progress = true
			}
		}
		if !progress {
			return first
		}
		steps = refused
	}
}

// At marks an error of a Step with the position of the item that it is about. It returns nil for nil.
func At(position int, err error) error {
	if err == nil {
		return nil
	}
	return &location.ItemError{Index: position, Err: err}
}

// Steps returns a step for each item. Those for which first is true come before the others.
func Steps[S any](items []Item[S], first func(Item[S]) bool, put func(Item[S]) error) []Step {
	var before, after []Step
	for i := range items {
		if step := func() error { return At(i, put(items[i])) }; first(items[i]) {
			before = append(before, step)
		} else {
			after = append(after, step)
		}
	}
	return append(before, after...)
}

type planOf[R, S, T any] struct {
	*Kind[R, S, T]
	// items is nil if the manifest says nothing about the kind.
	items []Item[S]
}

func (k *Kind[R, S, T]) plan(list reflect.Value) plan {
	p := &planOf[R, S, T]{Kind: k}
	if !list.IsNil() {
		p.items = make([]Item[S], list.Len())
	}
	for i := range p.items {
		p.items[i].read(list.Index(i))
	}
	list.SetZero() // It may be large.
	return p
}

// at makes a refusal name its field by the path from the top of the manifest.
func (p *planOf[R, S, T]) at(position int, err error) error {
	if refusal, ok := errors.AsType[*location.Error](err); ok {
		return location.Refuse(refusal.Cause, fmt.Sprintf("%s[%d].%s", p.Plural, position, refusal.Field), "%s", refusal.Message)
	}
	return err
}

func (p *planOf[R, S, T]) names() map[string]bool {
	names := make(map[string]bool, len(p.items))
	for i := range p.items {
		names[p.items[i].Name] = true
	}
	return names
}

func (p *planOf[R, S, T]) respell(d *location.Directory) {
	if p.Respell != nil {
		p.Respell(d, p.items)
	}
}

func (p *planOf[R, S, T]) prepare(tx endpoint.Tx, options Options, coming map[string]bool) (s stages, _ error) {
	if len(p.items) > 0 && tx.Scope != tenancy.All && !p.forTenants() {
		return s, tx.Scope.Forbid(p.Plural, "cannot declare any")
	}
	seen := make(map[string]bool, len(p.items))
	for i := range p.items {
		name := p.items[i].Name
		switch err := p.admit(tx, &p.items[i], coming); {
		case err != nil:
			return s, p.at(i, err)
		case name == "":
			return s, p.at(i, location.Refuse(location.Invalid, "name", "must not be empty"))
		case seen[name]:
			return s, p.at(i, location.Refuse(location.Conflict, "name", "%q is declared twice", name))
		}
		seen[name] = true
	}
	if p.Apply != nil {
		s.early, s.late = p.Apply(tx, p.items)
	} else {
		s.early = Steps(p.items, func(Item[S]) bool { return true }, func(item Item[S]) error { return p.put(tx.Tx, item) })
	}
	s.early, s.late = p.locating(s.early), p.locating(s.late)
	if options.Prune && p.items != nil {
		if s.pruneFirst = p.prune(tx, options, seen); p.PruneLast {
			s.pruneFirst, s.pruneLast = nil, s.pruneFirst
		}
	}
	return s, nil
}

// locating makes steps name the item that is refused by its path.
func (p *planOf[R, S, T]) locating(steps []Step) []Step {
	for i, step := range steps {
		steps[i] = func() error {
			err := step()
			if item, ok := errors.AsType[*location.ItemError](err); ok {
				return p.at(item.Index, item.Err)
			}
			return err
		}
	}
	return steps
}

func (p *planOf[R, S, T]) prune(tx endpoint.Tx, options Options, wanted map[string]bool) (steps []Step) {
	for _, record := range p.declarations(tx.Scope, tx.Directory) {
		if name := p.NameOf(record); !wanted[name] && name != options.Spared[p.Name] && p.selected(options.Selector, tx.Directory, record) {
			steps = append(steps, func() error { return p.unpruned(name, p.delete(tx.Tx, name)) })
		}
	}
	return steps
}

func (p *planOf[R, S, T]) unpruned(name string, err error) error {
	if refusal, ok := errors.AsType[*location.Error](err); ok {
		return location.Refuse(refusal.Cause, p.Plural, "%s %q is not listed, and cannot be pruned: %s", p.Name, name, refusal.Message)
	}
	return err
}

func (p *planOf[R, S, T]) label(tx endpoint.Tx) error {
	for i := range p.items {
		if err := p.Label(tx.Tx, p.items[i].Name, p.items[i].Labels); err != nil {
			return p.at(i, err)
		}
	}
	return nil
}

func (p *planOf[R, S, T]) position(name string) int {
	return slices.IndexFunc(p.items, func(item Item[S]) bool { return item.Name == name })
}

func (p *planOf[R, S, T]) blame(broken *brokenRef) error {
	if broken.deleted {
		return p.unpruned(broken.name, broken)
	}
	if i := p.position(broken.name); i >= 0 {
		return p.at(i, broken)
	}
	return broken
}
