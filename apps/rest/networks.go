package rest

import (
	"context"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/request"
	"github.com/locus-sdn/locus/apps/internal/tenancy"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

var networks = kind[location.Network, api.Network]{
	path: "/v1/networks", id: "network", noun: "network",
	find:    (*location.Directory).Network,
	show:    showNetwork,
	prepare: keepNetworkAutomatic,
	put: func(tx *location.Tx, name string, body api.Network) error {
		return tx.PutNetwork(name, body.NetworkSpec)
	},
	delete:  (*location.Tx).DeleteNetwork,
	inScope: tenancy.Scope.HasNetwork,
	admit: func(scope tenancy.Scope, d *location.Directory, name string, body *api.Network) error {
		return scope.AdmitNetwork(d, name, &body.NetworkSpec)
	},
}

func (s *server) networkRoutes() {
	networks.routes(s)
	get(s, networks.path, "list-networks", "List networks", s.listNetworks)
}

func showNetwork(state engine.State, n *location.Network) api.Network {
	shown := api.Network{Name: n.Name, NetworkSpec: n.Spec(), ID: n.ID, MTU: state.NetworkMTU(n)}
	if n.AllocatedVNI {
		shown.VNI, shown.Automatic = int(n.VNI), []string{"vni"}
	}
	return shown
}

// keepNetworkAutomatic keeps a network that was read and sent back from pinning its allocated VNI.
func keepNetworkAutomatic(state engine.State, name string, body *api.Network) {
	if n := state.Network(name); n != nil && n.AllocatedVNI && slices.Contains(body.Automatic, "vni") && body.VNI == int(n.VNI) {
		body.VNI = 0
	}
}

type networkFilter struct {
	request.List
	Tenant string `query:"tenant"`
	Mode   string `query:"mode"`
	Switch string `query:"switch" doc:"Keep the networks that have a VM on this switch"`
}

func (s *server) listNetworks(ctx context.Context, f *networkFilter) (page api.Page[api.Network], _ error) {
	scope := tenancy.Of(ctx)
	s.engine.Read(func(state engine.State) {
		found, next := request.Select(&f.List, state.Networks(), func(n *location.Network) string { return n.Name },
			func(n *location.Network) bool {
				return scope.Has(n.Tenant) && is(f.Tenant, n.Tenant) && is(f.Mode, n.Mode) && (f.Switch == "" || state.Hosts(f.Switch, n.Name)) &&
					(f.Finds(n.Name, n.Tenant) || f.Finds(n.Spec().Subnets...))
			})
		page = pageOf(found, next, func(n *location.Network) api.Network { return showNetwork(state, n) })
	})
	return page, nil
}
