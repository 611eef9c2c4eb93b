package resource

import (
	"fmt"
	"reflect"
	"slices"

	"github.com/danielgtaylor/huma/v2"

	"github.com/locus-sdn/locus/apps/internal/endpoint"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/tenancy"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/internal/catalog"
)

// Any is a *Kind of any types.
type Any interface {
	engine.Kind
	// ID returns the kind's Name.
	ID() string
	Describe() catalog.Kind
	// Has reports whether a scope has an object of that name.
	Has(scope tenancy.Scope, d *location.Directory, name string) bool
	// Changed calls note with each object in scope that a write changed, until it returns false.
	// All is true if a network changed hands, so that any of them may have come or gone.
	Changed(scope tenancy.Scope, d *location.Directory, changes location.Changes, note func(name string) bool) (all bool)
	// Stirred is Changed for a change of the topology.
	Stirred(scope tenancy.Scope, state engine.State, events controller.Events, note func(name string) bool)
	// Object returns what a GET gives, or nil if the scope has no such object.
	Object(scope tenancy.Scope, state engine.State, name string) any

	noun() string
	targets() []string
	routes(*endpoint.Server)
	itemSchema(*endpoint.Server) *huma.Schema
	confine(endpoint.Tx, location.Changes) error
	checkTarget(tx endpoint.Tx, name string) string
	deleted(location.Changes) map[string]bool
	checkRefs(endpoint.Tx, location.Changes, Kinds) error
	exportAll(scope tenancy.Scope, d *location.Directory, list reflect.Value)
	plan(list reflect.Value) plan
}

// ID implements Any.
func (k *Kind[R, S, T]) ID() string { return k.Name }

// Kinds is the kinds of one server.
type Kinds []Any

// Join returns some kinds followed by those of apps, each of these after the ones that it refers to, as far as cycles allow.
func Join(first Kinds, others []engine.Kind) (Kinds, error) {
	all := slices.Clone(first)
	for _, kind := range others {
		all = append(all, kind.(Any))
	}
	if err := all.checkNames(); err != nil {
		return nil, err
	}
	ordered, seen := slices.Clone(first), slices.Clone(first)
	var place func(Any)
	place = func(kind Any) {
		if !slices.Contains(seen, kind) {
			seen = append(seen, kind)
			for _, target := range kind.targets() {
				place(all.named(target))
			}
			ordered = append(ordered, kind)
		}
	}
	for _, kind := range all {
		place(kind)
	}
	return ordered, nil
}

func (kinds Kinds) checkNames() error {
	taken := map[string]bool{}
	for _, kind := range kinds {
		for _, name := range []string{kind.ID(), kind.Describe().Path()} {
			if taken[name] {
				return fmt.Errorf("two kinds have the name %q", name)
			}
			taken[name] = true
		}
		for _, target := range kind.targets() {
			if kinds.named(target) == nil {
				return fmt.Errorf("the kind %q refers to the kind %q, which no app declares", kind.ID(), target)
			}
		}
	}
	return nil
}

func (kinds Kinds) named(name string) Any {
	if i := slices.IndexFunc(kinds, func(kind Any) bool { return kind.ID() == name }); i >= 0 {
		return kinds[i]
	}
	return nil
}

// Describe returns what a client needs to know of the kinds.
func (kinds Kinds) Describe() (described []catalog.Kind) {
	for _, kind := range kinds {
		described = append(described, kind.Describe())
	}
	return described
}

// Routes adds those of every kind.
func (kinds Kinds) Routes(s *endpoint.Server) {
	for _, kind := range kinds {
		kind.routes(s)
	}
}

// Check refuses a transaction that has left its scope, or broken a reference.
func (kinds Kinds) Check(tx endpoint.Tx) error {
	if tx.Scope == tenancy.All && !slices.ContainsFunc(kinds, func(kind Any) bool { return len(kind.targets()) > 0 }) {
		return nil
	}
	changes := tx.Changes()
	for _, kind := range kinds {
		if err := kind.checkRefs(tx, changes, kinds); err != nil {
			return err
		}
	}
	for _, kind := range kinds {
		if err := kind.confine(tx, changes); err != nil {
			return err
		}
	}
	return nil
}
