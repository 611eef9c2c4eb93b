package resource

import (
	"net/http"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/endpoint"
	"github.com/locus-sdn/locus/apps/internal/records"
	"github.com/locus-sdn/locus/apps/internal/tenancy"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

func (k *Kind[R, S, T]) forTenants() bool { return k.Tenant != nil || k.Network != nil }

func (k *Kind[R, S, T]) inScope(scope tenancy.Scope, d *location.Directory, record *R) bool {
	switch {
	case k.hidden(record):
		return false
	case scope == tenancy.All:
		return true
	case k.Network != nil:
		return scope.HasNetwork(d.Network(k.Network(record)))
	}
	return k.Tenant != nil && scope.Has(k.Tenant(record))
}

func (k *Kind[R, S, T]) selected(selector records.Selector, d *location.Directory, record *R) bool {
	return len(selector) == 0 || selector.Selects(k.labels(d, record))
}

// admit checks what a tenant declares, and fills in its tenant. Coming has the networks that the same write declares.
func (k *Kind[R, S, T]) admit(tx endpoint.Tx, item *Item[S], coming map[string]bool) error {
	if tx.Scope == tenancy.All {
		return nil
	}
	old := k.Find(tx.Directory, item.Name)
	if old != nil && !k.inScope(tx.Scope, tx.Directory, old) {
		return tx.Scope.NameTaken(item.Name)
	}
	if field := valueOf(&item.Spec).FieldByName("Tenant"); k.Tenant != nil && field.IsValid() {
		if field.String() != "" && !tx.Scope.Has(field.String()) {
			return tx.Scope.Forbid("tenant", "cannot give a %s to another", k.noun())
		}
		field.SetString(string(tx.Scope))
	}
	if field := valueOf(&item.Spec).FieldByName("Network"); k.Network != nil && field.IsValid() {
		if name := field.String(); name != "" && !coming[name] && !tx.Scope.HasNetwork(tx.Network(name)) {
			return location.Refuse(location.Invalid, "network", "there is no network %q", name)
		}
	}
	if k.Admit == nil {
		return nil
	}
	return k.Admit(tx, item, old)
}

// confine refuses a tenant's transaction that has touched what is not the tenant's, by whatever way.
func (k *Kind[R, S, T]) confine(tx endpoint.Tx, changes location.Changes) error {
	if tx.Scope == tenancy.All || k.PartOf != "" {
		return nil
	}
	for _, change := range k.Changes(changes) {
		var err error
		if k.Confine != nil {
			err = k.Confine(tx, change)
		}
		if err == nil && (k.Confine == nil || k.forTenants()) {
			err = k.checkOwner(tx, change)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (k *Kind[R, S, T]) checkOwner(tx endpoint.Tx, change location.Change[R]) error {
	if slices.ContainsFunc(change.Versions(), func(record *R) bool {
		// A hidden record follows from another, and a network that is gone is among the changes itself.
		gone := k.Network != nil && record == change.Old && tx.Network(k.Network(record)) == nil
		return !k.hidden(record) && !gone && !k.inScope(tx.Scope, tx.Directory, record)
	}) {
		return api.NewProblem(http.StatusForbidden, "the token is for tenant %q, and the write would change what is not that tenant's", tx.Scope)
	}
	return nil
}
