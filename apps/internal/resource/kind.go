// Package resource turns the one declaration of a kind of object into its storage,
// routes, commands, apply, export, prune, events and tenancy. An app gives its
// declarations to Registry.Kind. docs/features.md has an example.
//
// It may import the engine, endpoint, records, request, tenancy and what they import. It names no kind.
package resource

import (
	"iter"

	"github.com/locus-sdn/locus/apps/internal/endpoint"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/internal/catalog"
)

// Kind declares a kind of object. R is its record, which never changes once it is made. S is its
// settings, as the operator gives them. T is what a GET shows: it embeds S, and has the fields
// Name and Labels, which are filled in for it. Its other fields are tagged readOnly.
//
// A declaration holds no state of a server, but for what its functions close over.
type Kind[R, S, T any] struct {
	// These are the fields of catalog.Kind. Noun is Name unless it is set.
	Name, Noun, Plural string
	PartOf             string
	Usage, Example     string
	Flags              []catalog.Flag
	Table              catalog.Table
	Reports            []catalog.Report

	// NameOf returns a record's name.
	NameOf func(*R) string
	// Parse checks settings, and returns the record to store as JSON. Old is nil for a new object.
	// What the settings refer to may come later in the transaction, unless Parse refuses that.
	Parse func(tx *location.Tx, name string, spec S, old *R) (*R, error)
	// Directory takes the place of Parse for the kinds whose records package location keeps.
	Directory *Directory[R, S]
	// Spec returns the settings that give a record.
	Spec func(*R) S
	// Refs are the settings that name other objects.
	Refs []Ref[R]

	// The rest may be left out.

	// Show gives an object with its status. Without it an object is its settings.
	Show func(engine.State, *R) T
	// List gives the filters of the kind's list.
	List List[R]
	// Routes adds further routes.
	Routes func(*endpoint.Server, *Kind[R, S, T])
	// Affected yields the records whose status a change of the topology may have changed. See also Update.StatusChanged.
	Affected func(engine.State, controller.Events) iter.Seq[*R]
	// Hidden marks the records that are Locus's own business, and no object of the API.
	Hidden func(*R) bool
	// Found marks the objects that the fabric reported. They are not exported or pruned, and nothing may refer to them.
	Found func(*R) bool

	// Tenant says whose an object is. If S has a field Tenant, a tenant's token fills it in.
	// Network says instead that it is the tenant's of that network. With neither, the kind is the operator's.
	Tenant, Network func(*R) string
	// Admit checks what a tenant declares, before the write, whose own refusals might name what is another's.
	Admit func(tx endpoint.Tx, item *Item[S], old *R) error
	// Confine may refuse each change that a tenant's write has made. Without it, such a write may not change a kind that is the operator's.
	Confine func(endpoint.Tx, location.Change[R]) error

	// These are for a kind that has settings which Locus fills in. Its T has the field Automatic, which lists them.

	// Automatic adds their values to an exported item.
	Automatic func(*R, *Item[S])
	// Keep sees a body before it replaces old, so that what was read and sent back undoes nothing.
	Keep func(state engine.State, old *R, body *T) error
	// Apply returns the steps that declare a manifest's items. The late steps of every kind follow all the early ones.
	Apply func(tx endpoint.Tx, items []Item[S]) (early, late []Step)
	// Respell may mend the names in a manifest that declares no object of an earlier kind.
	Respell func(*location.Directory, []Item[S])
	// PruneLast says that other objects must leave one of this kind before it can go.
	PruneLast bool
}

// Directory is the access to records that package location keeps. A kind that is PartOf another has no Put and Delete.
type Directory[R, S any] struct {
	Find    func(*location.Directory, string) *R
	All     func(*location.Directory) iter.Seq[*R]
	Changes func(location.Changes) []location.Change[R]
	Put     func(*location.Tx, Item[S]) error
	Delete  func(*location.Tx, string) error
}

// Item is the declaration of one object.
type Item[S any] struct {
	Name   string
	Spec   S
	Labels map[string]string
	// Automatic names the settings that are given as Locus filled them in, and are not pinned.
	Automatic []string
}

// Ref is a setting that names other objects. Each must exist, be declared and be in
// the writer's scope at the end of a transaction, and cannot be deleted while it is named.
type Ref[R any] struct {
	// Field is the setting, and Kind the Name of the kind that it refers to.
	Field, Kind string
	// Names returns the objects that a record names. An empty name is none.
	Names func(*R) []string
}

// Step is one write of an apply. It can be run again after it failed.
type Step func() error
