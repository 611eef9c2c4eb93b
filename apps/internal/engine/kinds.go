package engine

import (
	"fmt"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/records"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

// Kind is a kind of object that operators declare. Package resource makes them.
type Kind interface {
	// Storage returns the kind of its records, or "" if location keeps them. It fails if the declaration is faulty.
	Storage() (string, error)
	// Decode reads a stored record.
	Decode(data []byte) (any, error)
}

// reservedRecords are the kinds of record that the directory, its stores and the engine have.
var reservedRecords = []string{"switches", "networks", "vms", "vacancies", "gateways", cursorsKind, "meta", topologyKind, layoutKind, records.Restored}

// Kinds returns those of every app, in the apps' order.
func (e *Engine) Kinds() []Kind { return e.apps.kinds }

// KindsOf is Kinds without an engine. A clash between the apps shows when one starts.
func KindsOf(apps []App) []Kind {
	all, _ := register(apps)
	return all.kinds
}

// open loads the directory with the records of the apps' kinds. Any other record goes to other.
func (e *Engine) open(other func(location.Record) error) (*location.Directory, error) {
	kinds := map[string]Kind{}
	for _, kind := range e.Kinds() {
		switch name, err := kind.Storage(); {
		case err != nil:
			return nil, err
		case name == "":
		case kinds[name] != nil || e.apps.records[name] != nil || slices.Contains(reservedRecords, name):
			return nil, fmt.Errorf("two kinds of record are called %q", name)
		default:
			kinds[name] = kind
		}
	}
	var loaded []records.Change
	d, err := location.Open(e.ledger, func(r location.Record) error {
		if kinds[r.Kind] == nil {
			return other(r)
		}
		value, err := kinds[r.Kind].Decode(r.Data)
		if err != nil {
			return fmt.Errorf("record %q of %s is damaged, or from a newer Locus: %w", r.Name, r.Kind, err)
		}
		loaded = append(loaded, records.Change{Kind: r.Kind, Name: r.Name, New: value})
		return nil
	})
	if err != nil {
		return nil, err
	}
	for _, r := range loaded {
		d.Records.Load(r.Kind, r.Name, r.New)
	}
	return d, nil
}

// Transact is Write for a transaction that also reads the topology.
func (e *Engine) Transact(write func(State, *location.Tx) error) (*controller.Ticket, error) {
	ticket, changed, err := e.Edit(write)
	if err == nil && !changed {
		// The same write came before, and may still be on its way.
		ticket = e.Controller.Outstanding()
	}
	return ticket, err
}

// Edit is Transact for a caller that knows better what a write that changed nothing should wait for.
func (e *Engine) Edit(write func(State, *location.Tx) error) (ticket *controller.Ticket, changed bool, err error) {
	ticket, err = e.Update(func(u *Update) error {
		err := u.Write(func(tx *location.Tx) error { return write(u.State, tx) })
		changed = u.wrote
		return err
	})
	return ticket, changed, err
}

// StatusChanged says that an object is shown differently now, though its record is the same. Kind is as its events have it.
func (u *Update) StatusChanged(kind, name string) {
	for _, observe := range u.engine.apps.status {
		u.engine.guard(observe.app, "following a status", func() { observe.call(u.State, kind, name) })
	}
}
