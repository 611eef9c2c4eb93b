// Package records keeps what the directory stores without knowing its meaning:
// the objects of the kinds that apps declare, and the labels of every object.
// They are written in the directory's transactions. A value is never changed, only replaced.
//
// It imports nothing of Locus.
package records

import (
	"cmp"
	"iter"
	"maps"
	"reflect"
	"slices"
	"strings"
)

// Set holds values by kind and name, and what the open transaction replaced. The zero value is empty.
type Set struct {
	items  map[string]map[string]any
	before map[key]any
}

type key struct{ kind, name string }

// Change is one record before and after a transaction. Nil stands for absent.
type Change struct {
	Kind, Name string
	Old, New   any
}

// Get returns a record, or nil.
func (s *Set) Get(kind, name string) any { return s.items[kind][name] }

// All yields the records of a kind by name, in no order.
func (s *Set) All(kind string) iter.Seq2[string, any] { return maps.All(s.items[kind]) }

// Load enters a record that is in the store already.
func (s *Set) Load(kind, name string, value any) {
	if value == nil {
		if delete(s.items[kind], name); len(s.items[kind]) == 0 {
			delete(s.items, kind)
		}
		return
	}
	if s.items == nil {
		s.items = map[string]map[string]any{}
	}
	if s.items[kind] == nil {
		s.items[kind] = map[string]any{}
	}
	s.items[kind][name] = value
}

// Put replaces a record within a transaction, or deletes it if value is nil. It is stored as JSON.
func (s *Set) Put(kind, name string, value any) {
	old := s.Get(kind, name)
	if reflect.DeepEqual(old, value) {
		return
	}
	if s.before == nil {
		s.before = map[key]any{}
	}
	if _, seen := s.before[key{kind, name}]; !seen {
		s.before[key{kind, name}] = old
	}
	s.Load(kind, name, value)
}

// Changes returns what the open transaction has replaced, in order of kind and name.
func (s *Set) Changes() (changes []Change) {
	for at, old := range s.before {
		if now := s.Get(at.kind, at.name); now != old {
			changes = append(changes, Change{at.kind, at.name, old, now})
		}
	}
	slices.SortFunc(changes, func(a, b Change) int { return cmp.Or(strings.Compare(a.Kind, b.Kind), strings.Compare(a.Name, b.Name)) })
	return changes
}

// Finish ends a transaction, and undoes it unless keep is set.
func (s *Set) Finish(keep bool) {
	if !keep {
		for at, old := range s.before {
			s.Load(at.kind, at.name, old)
		}
	}
	s.before = nil
}
