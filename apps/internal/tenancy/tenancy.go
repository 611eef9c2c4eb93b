// Package tenancy says whom a request acts for: the operator, or the tenant that its
// token is tied to. Each kind's declaration says which of its objects are a tenant's.
//
// It may import apps/access and apps/location.
package tenancy

import (
	"context"
	"fmt"

	"github.com/locus-sdn/locus/apps/access"
	"github.com/locus-sdn/locus/apps/location"
)

// Scope is a tenant, or All.
type Scope string

// All is the operator's scope.
const All Scope = ""

// Of returns the scope of a request.
func Of(ctx context.Context) Scope { return Scope(access.Tenant(ctx)) }

// Forbidden is the cause of a refusal that another token would not get.
const Forbidden location.Cause = -1

// Forbid refuses a field. The message continues a sentence about the token.
func (s Scope) Forbid(field, format string, args ...any) error {
	return location.Refuse(Forbidden, field, "the token is for tenant %q, and %s", s, fmt.Sprintf(format, args...))
}

// NameTaken refuses a name that is another's, and does not say whose.
func (s Scope) NameTaken(name string) error {
	return location.Refuse(location.Conflict, "name", "%q is not available to tenant %q; choose another", name, s)
}

// Has reports whether what belongs to a tenant is in the scope.
func (s Scope) Has(tenant string) bool { return s == All || string(s) == tenant }

// HasNetwork reports whether a network, which may be nil, is in the scope.
func (s Scope) HasNetwork(n *location.Network) bool { return s == All || n != nil && s.Has(n.Tenant) }

// HasVM reports whether a VM is in the scope.
func (s Scope) HasVM(d *location.Directory, vm *location.VM) bool {
	return s == All || s.HasNetwork(d.Network(vm.Network))
}
