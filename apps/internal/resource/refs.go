package resource

import (
	"fmt"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/endpoint"
	"github.com/locus-sdn/locus/apps/location"
)

// brokenRef is a refusal for a reference, and the object to blame.
type brokenRef struct {
	refusal *location.Error
	kind    Any
	name    string
	// deleted says that the object was deleted while in use. Otherwise it names one that is not there.
	deleted bool
}

func (e *brokenRef) Error() string { return e.refusal.Error() }
func (e *brokenRef) Unwrap() error { return e.refusal }

func (k *Kind[R, S, T]) targets() (kinds []string) {
	for _, ref := range k.Refs {
		kinds = append(kinds, ref.Kind)
	}
	return kinds
}

// checkTarget returns why an object cannot be referred to, or "".
func (k *Kind[R, S, T]) checkTarget(tx endpoint.Tx, name string) string {
	switch record := k.Visible(tx.Scope, tx.Directory, name); {
	case record == nil:
		return fmt.Sprintf("there is no %s %q", k.noun(), name)
	case !k.declared(record):
		return fmt.Sprintf("%s %q was found by Locus, and may go again; declare it first", k.noun(), name)
	}
	return ""
}

func (k *Kind[R, S, T]) deleted(changes location.Changes) map[string]bool {
	names := map[string]bool{}
	for _, change := range k.Changes(changes) {
		if change.New == nil && k.declared(change.Old) {
			names[k.NameOf(change.Old)] = true
		}
	}
	return names
}

// checkRefs comes at the end of a transaction, so objects may refer to each other, and come and go together.
func (k *Kind[R, S, T]) checkRefs(tx endpoint.Tx, changes location.Changes, kinds Kinds) error {
	for _, ref := range k.Refs {
		target := kinds.named(ref.Kind)
		for _, change := range k.Changes(changes) {
			if change.New == nil {
				continue
			}
			var had []string
			if change.Old != nil {
				had = ref.Names(change.Old)
			}
			for _, name := range ref.Names(change.New) {
				if name == "" || slices.Contains(had, name) {
					continue
				}
				if fault := target.checkTarget(tx, name); fault != "" {
					return &brokenRef{refusal: location.Refuse(location.Invalid, ref.Field, "%s", fault), kind: k, name: k.NameOf(change.New)}
				}
			}
		}
		if deleted := target.deleted(changes); len(deleted) > 0 {
			if err := k.checkUse(tx, ref, target, deleted); err != nil {
				return err
			}
		}
	}
	return nil
}

func (k *Kind[R, S, T]) checkUse(tx endpoint.Tx, ref Ref[R], target Any, deleted map[string]bool) error {
	var first *R
	var used string
	for record := range k.All(tx.Directory) {
		for _, name := range ref.Names(record) {
			if deleted[name] && (first == nil || k.NameOf(record) < k.NameOf(first)) {
				first, used = record, name
			}
		}
	}
	if first == nil {
		return nil
	}
	refusal := location.Refuse(location.Conflict, "name", "the %s is in use by %s %q; change or delete that first", target.noun(), k.noun(), k.NameOf(first))
	if !k.inScope(tx.Scope, tx.Directory, first) {
		refusal.Message = fmt.Sprintf("the %s is in use by a %s that is not this tenant's", target.noun(), k.noun())
	}
	return &brokenRef{refusal: refusal, kind: target, name: used, deleted: true}
}
