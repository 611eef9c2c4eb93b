package gateway

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/locus-sdn/locus/apps/internal/endpoint"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/resource"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/internal/catalog"
)

var gateways = &resource.Kind[location.Gateway, location.GatewaySpec, api.Gateway]{
	Name: "gateway", Plural: "gateways", Usage: "create and inspect gateway groups",
	Example: `{"name":"edge","members":[{"switch":"tor1"}],"networks":[{"network":"blue"}]}`,
	Flags: []catalog.Flag{
		{Field: "mac", Default: "derived", Usage: "the virtual `MAC`"},
		{Field: "vtep", Usage: "the virtual VTEP's `ADDRESS`, for unmanaged VTEPs"},
		{Field: "members", Name: "member", Usage: "a `SWITCH[,mac=MAC]` that routes; may be repeated"},
		{Field: "networks", Name: "network", Usage: "a `NETWORK[,ip=IP][,real=SWITCH=IP][,mtu=N]` to route; may be repeated"},
		{Field: "outside", Usage: "an outside link, as `PORT,subnet=PREFIX,real=SWITCH=IP[,ip=IP][,tenant=TENANT][,vlan=TAG][,mtu=N]`; may be repeated"},
		{Field: "routes", Name: "route", Usage: "a route, as `PREFIX,via=IP[,tenant=TENANT]`; may be repeated. A second one to a prefix is a backup"},
	},
	Table: catalog.Columns("NAME MAC VTEP MEMBERS NETWORKS OUTSIDE ROUTES WARNINGS", gatewayRow),

	NameOf: func(g *location.Gateway) string { return g.Name },
	Directory: &resource.Directory[location.Gateway, location.GatewaySpec]{
		Find: (*location.Directory).Gateway, All: (*location.Directory).Gateways, Delete: (*location.Tx).DeleteGateway,
		Changes: func(c location.Changes) []location.Change[location.Gateway] { return c.Gateways },
		Put: func(tx *location.Tx, g resource.Item[location.GatewaySpec]) error {
			return tx.PutGateway(g.Name, g.Spec)
		},
	},
	Spec:    (*location.Gateway).Spec,
	Show:    showGateway,
	List:    resource.ListBy(selectGateways),
	Confine: confineRoutes,
}

func gatewayRow(g api.Gateway) []string {
	var members []string
	for _, m := range g.Status {
		members = append(members, m.Switch+":"+m.State)
	}
	return []string{
		g.Name, g.Virtual.MAC, g.Virtual.VTEP, strings.Join(members, ","),
		catalog.Number(len(g.Networks)), catalog.Number(len(g.Outside)), catalog.Number(len(g.Routes)), catalog.Number(len(g.Warnings)),
	}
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
		Name: g.Name, GatewaySpec: g.Spec(), Warnings: endpoint.Array(gatewayWarnings(state, g)),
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
		member.State, member.Reason = memberState(state, g, m.Switch)
		member.SilentNextHops = describeHops(lostHops(state, g, m.Switch))
		shown.Status = append(shown.Status, member)
	}
	return shown
}

func describeHops(hops []probed) (texts []string) {
	for _, h := range hops {
		texts = append(texts, h.ip.String()+" on "+h.segment.String())
	}
	return texts
}

// report gives an event when the state of a gateway's members has changed.
func (w *watch) report(u *engine.Update, g *location.Gateway) {
	var states []string
	for _, m := range g.Members {
		state, reason := memberState(u.State, g, m.Switch)
		states = append(append(states, state, reason), describeHops(lostHops(u.State, g, m.Switch))...)
	}
	if !slices.Equal(states, w.states[g.Name]) {
		w.states[g.Name] = states
		u.StatusChanged(gateways.Name, g.Name)
	}
}

// confineRoutes lets a gateway follow a tenant's network, but keeps a new subnet out of the default
// table. There it would draw the traffic of others, or take the table from a tenant that it overlaps.
func confineRoutes(tx endpoint.Tx, change location.Change[location.Gateway]) error {
	for _, r := range change.New.Routes {
		known := func(old location.Route) bool { return old.Tenant == r.Tenant && old.To == r.To }
		if tx.Scope.Has(r.Tenant) && change.New.DependsOnDefault(r) && !slices.ContainsFunc(change.Old.Routes, known) {
			return tx.Scope.Forbid("subnets", "only the operator can add %s, because the network uses a gateway's default table", r.To)
		}
	}
	return nil
}

type gatewayQuery struct {
	resource.Query
	Tenant  string `query:"tenant" doc:"Keep the gateways that route for this tenant" usage:"only those that route for TENANT"`
	Network string `query:"network" doc:"Keep the gateway that routes this network" usage:"only the one that routes NETWORK"`
	Switch  string `query:"switch" doc:"Keep the gateway that this switch is a member of" usage:"only the one that SWITCH is a member of"`
}

func selectGateways(_ engine.State, q *gatewayQuery) (resource.Selection[location.Gateway], error) {
	return resource.Selection[location.Gateway]{Keep: func(g *location.Gateway) bool {
		return (q.Switch == "" || g.Member(q.Switch) != nil) && slices.ContainsFunc(g.Segments, func(s location.Segment) bool {
			return endpoint.Is(q.Tenant, s.Tenant) && endpoint.Is(q.Network, s.Network) &&
				(q.Finds(g.Name, s.Network, s.Tenant) || slices.ContainsFunc(s.Virtual, func(ip netip.Addr) bool { return q.Finds(ip.String()) }))
		})
	}}, nil
}
