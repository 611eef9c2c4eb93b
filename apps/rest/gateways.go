package rest

import (
	"context"
	"net/netip"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/request"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

var gateways = kind[location.Gateway, api.Gateway]{
	path: "/v1/gateways", id: "gateway", noun: "gateway", needsBody: true,
	find: (*location.Directory).Gateway,
	show: showGateway,
	put: func(tx *location.Tx, name string, body api.Gateway) error {
		return tx.PutGateway(name, body.GatewaySpec)
	},
	delete: (*location.Tx).DeleteGateway,
}

func (s *server) gatewayRoutes() {
	gateways.routes(s)
	get(s, gateways.path, "list-gateways", "List gateways", s.listGateways)
}

func showGateway(state engine.State, g *location.Gateway) api.Gateway {
	addresses := func(mac location.MAC, vtep netip.Addr, ips func(location.Segment) []netip.Addr) api.GatewayAddresses {
		shown := api.GatewayAddresses{MAC: mac.String(), IPs: map[string][]string{}}
		if vtep.IsValid() {
			shown.VTEP = vtep.String()
		}
		for _, s := range g.Segments[:len(g.Declared.Networks)] {
			for _, ip := range ips(s) {
				shown.IPs[s.Network] = append(shown.IPs[s.Network], ip.String())
			}
		}
		return shown
	}
	shown := api.Gateway{
		Name: g.Name, GatewaySpec: g.Spec(), Warnings: list(state.GatewayWarnings(g)),
		Virtual: addresses(g.MAC, g.VTEP, func(s location.Segment) []netip.Addr { return s.Virtual }),
	}
	for _, m := range g.Members {
		var vtep netip.Addr
		if sw := state.Switch(m.Switch); sw != nil {
			vtep = sw.VTEP
		}
		member := api.GatewayMember{
			Switch: m.Switch, GatewayAddresses: addresses(m.MAC, vtep, func(s location.Segment) []netip.Addr { return s.Real[m.Switch] }),
		}
		member.State, member.Reason = state.MemberState(g, m.Switch)
		shown.Status = append(shown.Status, member)
	}
	return shown
}

type gatewayFilter struct {
	request.List
	Tenant  string `query:"tenant" doc:"Keep the gateways that route for this tenant"`
	Network string `query:"network" doc:"Keep the gateway that routes this network"`
	Switch  string `query:"switch" doc:"Keep the gateway that this switch is a member of"`
}

func (f *gatewayFilter) keeps(g *location.Gateway) bool {
	return (f.Switch == "" || g.Member(f.Switch) != nil) && slices.ContainsFunc(g.Segments, func(s location.Segment) bool {
		return is(f.Tenant, s.Tenant) && is(f.Network, s.Network) &&
			(f.Finds(g.Name, s.Network, s.Tenant) || slices.ContainsFunc(s.Virtual, func(ip netip.Addr) bool { return f.Finds(ip.String()) }))
	})
}

func (s *server) listGateways(_ context.Context, f *gatewayFilter) (page api.Page[api.Gateway], _ error) {
	s.engine.Read(func(state engine.State) {
		found, next := request.Select(&f.List, state.Gateways(), func(g *location.Gateway) string { return g.Name }, f.keeps)
		page = pageOf(found, next, func(g *location.Gateway) api.Gateway { return showGateway(state, g) })
	})
	return page, nil
}
