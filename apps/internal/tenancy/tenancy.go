// Package tenancy says what a token that is tied to a tenant may see and change:
// that tenant's networks, and the VMs in them.
//
// It may import apps/access, apps/location and apps/rest/api.
package tenancy

import (
	"context"
	"fmt"
	"net/http"
	"slices"

	"github.com/locus-sdn/locus/apps/access"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

// Scope is a tenant, or All.
type Scope string

// All is the operator's scope.
const All Scope = ""

// Of returns the scope of a request.
func Of(ctx context.Context) Scope { return Scope(access.Tenant(ctx)) }

// Forbidden is the cause of a refusal that another token would not get.
const Forbidden location.Cause = -1

func (s Scope) forbid(field, format string, args ...any) error {
	return location.Refuse(Forbidden, field, "the token is for tenant %q, and %s", s, fmt.Sprintf(format, args...))
}

// Has reports whether what belongs to a tenant is in the scope.
func (s Scope) Has(tenant string) bool { return s == All || string(s) == tenant }

// HasNetwork reports whether a network, which may be nil, is in the scope.
func (s Scope) HasNetwork(_ *location.Directory, n *location.Network) bool {
	return s == All || n != nil && s.Has(n.Tenant)
}

// HasVM reports whether a VM is in the scope.
func (s Scope) HasVM(d *location.Directory, vm *location.VM) bool {
	return s == All || s.HasNetwork(d, d.Network(vm.Network))
}

// The Admit methods come before a write, since the directory's own refusals would name what is out of scope.

func (s Scope) nameTaken(name string) error {
	return location.Refuse(location.Conflict, "name", "%q is not available to tenant %q; choose another", name, s)
}

// AdmitNetwork checks a declaration, and fills in its tenant.
func (s Scope) AdmitNetwork(d *location.Directory, name string, spec *location.NetworkSpec) error {
	switch old := d.Network(name); {
	case s == All:
		return nil
	case old != nil && !s.Has(old.Tenant):
		return s.nameTaken(name)
	case spec.Tenant != "" && !s.Has(spec.Tenant):
		return s.forbid("tenant", "cannot give a network to another")
	case spec.VNI != 0 && (old == nil || int(old.VNI) != spec.VNI):
		return s.forbid("vni", "cannot choose a VNI; leave it out to be given one")
	}
	spec.Tenant = string(s)
	return nil
}

// AdmitVM checks a registration.
func (s Scope) AdmitVM(d *location.Directory, name string, spec location.VMSpec) error {
	return s.admitVM(d, name, spec, nil)
}

// admitVM takes the networks that the same write makes.
func (s Scope) admitVM(d *location.Directory, name string, spec location.VMSpec, coming map[string]bool) error {
	switch old := d.VM(name); {
	case s == All:
		return nil
	case old != nil && !s.HasVM(d, old):
		return s.nameTaken(name)
	case spec.Network != "" && !coming[spec.Network] && !s.HasNetwork(d, d.Network(spec.Network)):
		return location.Refuse(location.Invalid, "network", "there is no network %q", spec.Network)
	case spec.VTEP != "" && (old == nil || old.Spec().VTEP != spec.VTEP):
		return s.forbid("vtep", "cannot send traffic into the underlay")
	case old != nil && old.Bound && spec.Port == "":
		spec.Switch, spec.Port = old.Switch, old.Port
	}
	return s.AdmitPlace(d, name, location.Attachment{Switch: spec.Switch, Port: spec.Port, VLAN: uint16(spec.VLAN)})
}

// AdmitPlace keeps a VM off the ports of other tenants, unless it is there already.
func (s Scope) AdmitPlace(d *location.Directory, name string, at location.Attachment) error {
	if s == All || at.Port == "" {
		return nil
	}
	if vm := d.VM(name); vm != nil && slices.ContainsFunc(vm.Seats(), func(seat location.Seat) bool { return seat.At().SamePlace(at) }) {
		return nil
	}
	if slices.ContainsFunc(d.SeatsAt(at.Switch, at.Port), func(seat location.Seat) bool { return !s.HasVM(d, seat.VM) }) {
		return s.forbid("port", "port %q of switch %q serves another; only the operator can share a port", at.Port, at.Switch)
	}
	return nil
}

// AdmitManifest checks each item, and fills in the networks' tenant.
func (s Scope) AdmitManifest(d *location.Directory, m *api.Manifest) error {
	switch {
	case s == All:
		return nil
	case len(m.Switches) > 0:
		return s.forbid("switches", "cannot declare any")
	case len(m.Gateways) > 0:
		return s.forbid("gateways", "cannot declare any")
	}
	coming := map[string]bool{}
	for i := range m.Networks {
		n := &m.Networks[i]
		if old := d.Network(n.Name); slices.Contains(n.Automatic, "vni") && (old == nil || int(old.VNI) != n.VNI) {
			n.VNI = 0
		}
		if err := s.AdmitNetwork(d, n.Name, &n.NetworkSpec); err != nil {
			return fmt.Errorf("networks[%d].%w", i, err)
		}
		coming[n.Name] = true
	}
	for i, vm := range m.VMs {
		if slices.Contains(vm.Automatic, "port") {
			vm.Switch, vm.Port = "", ""
		}
		if err := s.admitVM(d, vm.Name, vm.VMSpec, coming); err != nil {
			return fmt.Errorf("vms[%d].%w", i, err)
		}
	}
	return nil
}

// Confine refuses a transaction that has touched what is out of scope, by whatever way.
// A gateway and its seats follow the networks that it routes. displaced gives
// the VMs whose interfaces would go to a VM of a name.
func (s Scope) Confine(tx *location.Tx, displaced func(*location.Directory, string) []*location.VM) error {
	if s == All {
		return nil
	}
	changes := tx.Changes()
	strayed := len(changes.Switches) > 0
	for _, change := range changes.Networks {
		for _, n := range change.Versions() {
			strayed = strayed || !s.Has(n.Tenant)
		}
	}
	for _, change := range changes.Gateways {
		if err := s.admitRoutes(change.Old, change.New); err != nil {
			return err
		}
	}
	foreign := func(vm *location.VM) bool { return !s.HasVM(tx.Directory, vm) }
	for _, change := range changes.VMs {
		if change.Old == nil && slices.ContainsFunc(displaced(tx.Directory, change.New.Name), foreign) {
			return s.nameTaken(change.New.Name)
		}
		for _, vm := range change.Versions() {
			// A network that is gone is among the changes.
			strayed = strayed || !vm.IsGateway() && tx.Network(vm.Network) != nil && foreign(vm)
		}
	}
	if strayed {
		return api.NewProblem(http.StatusForbidden, "the token is for tenant %q, and the write would change what is not that tenant's", s)
	}
	return nil
}

// admitRoutes keeps a new subnet out of a gateway's default table. There it would
// draw the traffic of others, or take the table from a tenant that it overlaps.
func (s Scope) admitRoutes(before, after *location.Gateway) error {
	for _, r := range after.Routes {
		known := func(old location.Route) bool { return old.Tenant == r.Tenant && old.To == r.To }
		if s.Has(r.Tenant) && after.DependsOnDefault(r) && !slices.ContainsFunc(before.Routes, known) {
			return s.forbid("subnets", "only the operator can add %s, because the network uses a gateway's default table", r.To)
		}
	}
	return nil
}

// Filter leaves in a manifest only what is in scope.
func (s Scope) Filter(d *location.Directory, m api.Manifest) api.Manifest {
	if s == All {
		return m
	}
	return api.Manifest{
		Networks: slices.DeleteFunc(m.Networks, func(n api.DeclaredNetwork) bool { return !s.Has(n.Tenant) }),
		VMs:      slices.DeleteFunc(m.VMs, func(vm api.DeclaredVM) bool { return !s.HasNetwork(d, d.Network(vm.Network)) }),
	}
}
