package resource

import (
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/records"
	"github.com/locus-sdn/locus/apps/internal/tenancy"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

// Changed implements Any.
func (k *Kind[R, S, T]) Changed(scope tenancy.Scope, d *location.Directory, changes location.Changes, note func(string) bool) (all bool) {
	gone := map[string]bool{}
	for _, change := range changes.Networks {
		if change.New == nil {
			gone[change.Old.Name] = scope.Has(change.Old.Tenant)
		} else if k.Network != nil && change.Old != nil && scope.Has(change.Old.Tenant) != scope.Has(change.New.Tenant) {
			return true
		}
	}
	for _, change := range k.Changes(changes) {
		for _, record := range change.Versions() {
			inScope := k.inScope(scope, d, record) || k.Network != nil && gone[k.Network(record)] && !k.hidden(record)
			if inScope && !note(k.NameOf(record)) {
				return false
			}
		}
	}
	for _, change := range ofKind(changes, records.LabelsKind(k.labelled())) {
		if k.Visible(scope, d, change.Name) != nil && !note(change.Name) {
			break
		}
	}
	return false
}

// Stirred implements Any.
func (k *Kind[R, S, T]) Stirred(scope tenancy.Scope, state engine.State, events controller.Events, note func(string) bool) {
	if k.Affected == nil {
		return
	}
	for record := range k.Affected(state, events) {
		if k.inScope(scope, state.Directory, record) && !note(k.NameOf(record)) {
			return
		}
	}
}

// Object implements Any.
func (k *Kind[R, S, T]) Object(scope tenancy.Scope, state engine.State, name string) any {
	if record := k.Visible(scope, state.Directory, name); record != nil {
		return k.showNow(state, record)
	}
	return nil
}

// Has implements Any.
func (k *Kind[R, S, T]) Has(scope tenancy.Scope, d *location.Directory, name string) bool {
	return k.Visible(scope, d, name) != nil
}
