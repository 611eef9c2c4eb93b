package rest_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/apps/rest/api"
)

const (
	twoMembers  = `"members":[{"switch":"gw1"},{"switch":"gw2"}]`
	acmesRoutes = twoMembers + `,"networks":[{"network":"web"},{"network":"db"}]`
	acmesLink   = `"tenant":"acme","port":"ext0","subnets":["192.0.2.0/24"]`
	realOnLink  = `"real":{"gw1":["192.0.2.2"],"gw2":["192.0.2.3"]}`
)

func withGateway(t *testing.T) *fixture {
	f := start(t)
	for _, put := range [][2]string{
		{"switches/gw1", `{"vtep":"172.16.1.2"}`},
		{"switches/core1", `{"role":"core"}`},
		{"networks/web", `{"tenant":"acme","subnets":["10.1.0.0/24","fd00:1::/64"]}`},
		{"networks/db", `{"tenant":"acme","subnets":["10.2.0.0/24"],"mode":"vxlan"}`},
		{"networks/wide", `{"tenant":"acme","subnets":["10.0.0.0/8"]}`},
		{"networks/twin", `{"tenant":"beta","subnets":["10.1.0.0/24"]}`},
		{"networks/bare", `{}`},
		{"vms/top", `{"network":"web","mac":"02:00:00:00:00:01","ips":["10.1.0.254"],"switch":"gw1","port":"p1"}`},
		{"gateways/edge", `{"mac":"02:00:00:00:77:01","vtep":"172.16.100.1",` + acmesRoutes + `,"outside":[{` + acmesLink + `,` + realOnLink + `}]}`},
	} {
		f.want(http.StatusCreated, "PUT /v1/"+put[0], put[1])
	}
	return f
}

func TestGatewayThatCannotWorkIsRefused(t *testing.T) {
	f := withGateway(t)
	everything := func() string { return f.everything() + f.want(http.StatusOK, "GET /v1/gateways", "") }
	before := everything()
	const edge, other = "PUT /v1/gateways/edge", "PUT /v1/gateways/other"
	const twin = `"networks":[{"network":"twin"}]`
	for _, c := range []struct {
		request, body string
		status        int
		field, detail string
	}{
		// A virtual address that is a real one, whichever is written first.
		{edge, `{` + twoMembers + `,"networks":[{"network":"web","ips":["10.1.0.9"],"real":{"gw2":["10.1.0.9"]}}]}`, 422, "networks[0].real.gw2", "is the virtual IP"},
		{edge, `{` + twoMembers + `,"networks":[{"network":"web","real":{"gw1":["fd00:1::1"]}}]}`, 409, "networks[0].ips", "not free to be its virtual IP"},
		{edge, `{` + acmesRoutes + `,"outside":[{` + acmesLink + `,"ips":["192.0.2.3"],` + realOnLink + `}]}`, 422, "outside[0].real.gw2", "is the virtual IP"},
		{edge, `{"mac":"02:00:00:00:77:01","members":[{"switch":"gw1","mac":"0200.0000.7701"}],` + twin + `}`, 422, "members[0].mac", "is the virtual MAC"},
		{edge, `{"vtep":"172.16.1.2",` + acmesRoutes + `}`, 409, "vtep", `real VTEP of switch "gw1"`},
		{"PUT /v1/switches/gw2", `{"vtep":"172.16.100.1"}`, 409, "vtep", `virtual VTEP of gateway "edge"`},
		{edge, `{` + twoMembers + `,"networks":[{"network":"web","ips":["10.1.0.254"]}]}`, 409, "networks[0].ips", `VM "top"`},
		{edge, `{"mac":"02:00:00:00:00:01",` + acmesRoutes + `}`, 409, "networks[0].network", `VM "top"`},
		{"PUT /v1/vms/x", `{"network":"web","mac":"02:00:00:00:00:02","ips":["fd00:1::1"]}`, 409, "ips", "virtual IP"},
		{"PUT /v1/vms/x", `{"network":"web","mac":"02:00:00:00:00:02","ips":["10.1.0.253"]}`, 409, "ips", "gateway gw1"},
		{"PUT /v1/vms/x", `{"network":"web","mac":"02:00:00:00:77:01"}`, 409, "mac", "virtual MAC"},
		{"PUT /v1/vms/x", `{"network":"db","mac":"02:00:00:00:00:02","vtep":"172.16.100.1"}`, 409, "vtep", "virtual VTEP"},

		// Subnets that overlap in one tenant.
		{edge, `{` + twoMembers + `,"networks":[{"network":"web"},{"network":"wide"}]}`, 409, "networks[1].network", `overlaps 10.1.0.0/24 of network "web" in tenant "acme"`},
		{edge, `{` + acmesRoutes + `,"outside":[{"tenant":"acme","port":"ext0","subnets":["10.2.0.128/25"],"real":{}}]}`, 409, "outside[0].subnets", "overlaps 10.2.0.0/24"},
		{"PUT /v1/networks/db", `{"tenant":"acme","subnets":["10.1.0.0/25"],"mode":"vxlan"}`, 409, "subnets", "overlaps 10.1.0.0/24"},

		{edge, `{` + twin + `}`, 422, "members", "1 to 16"},
		{edge, `{"members":[{"switch":"core1"}],` + twin + `}`, 409, "members[0].switch", "is a core"},
		{"PUT /v1/switches/gw2", `{"role":"core"}`, 409, "role", ""},
		{other, `{` + twoMembers + `,` + twin + `}`, 409, "members[0].switch", `member of gateway "edge"`},
		{other, `{"members":[{"switch":"gw3"}],"networks":[{"network":"web"}]}`, 409, "networks[0].network", "already"},
		{edge, `{` + twoMembers + `,"networks":[{"network":"bare"}]}`, 409, "networks[0].network", "no subnets"},
		{edge, `{` + acmesRoutes + `,"outside":[{` + acmesLink + `,"real":{"gw1":["192.0.2.2"]}}]}`, 422, "outside[0].real", `"gw2" needs an address`},
		{edge, `{` + acmesRoutes + `,"outside":[{"port":"p1","subnets":["192.0.2.0/24"],` + realOnLink + `}]}`, 409, "members[0].switch", `VM "top"`},
		{"PUT /v1/vms/x", `{"network":"web","mac":"02:00:00:00:00:02","switch":"gw1","port":"ext0"}`, 409, "port", "outside link"},
		{edge, `{` + acmesRoutes + `,"routes":[{"tenant":"acme","to":"0.0.0.0/0","via":"192.0.2.254"}]}`, 422, "routes[0].via", "on no network"},
		{edge, `{` + acmesRoutes + `,"routes":[{"tenant":"acme","to":"0.0.0.0/0","via":"10.1.0.1"}]}`, 422, "routes[0].via", "own address"},
		{edge, defaultsVia("192.0.2.254", "192.0.2.254"), 409, "routes[1].to", "has a route to 0.0.0.0/0 already"},
		{edge, defaultsVia("192.0.2.254", "10.1.0.9"), 409, "routes[1].to", "both next hops on outside links"},
		{edge, defaultsVia("10.1.0.9", "192.0.2.254"), 409, "routes[1].to", "both next hops on outside links"},
		{edge, defaultsVia(strings.Fields("192.0.2.11 192.0.2.12 192.0.2.13 192.0.2.14 192.0.2.15 192.0.2.16 192.0.2.17 192.0.2.18 192.0.2.19")...), 409, "routes[8].to", "the limit"},
		{edge, `{` + acmesRoutes + `,"outside":[{"port":"locus-0123abcdf","subnets":["192.0.2.0/24"],` + realOnLink + `}]}`, 422, "outside[0].port", "BFD ports"},
		{"PUT /v1/vms/taker", `{"network":"web","mac":"02:00:00:00:55:01","switch":"gw1","port":"locus-0123abcdb"}`, 422, "port", "BFD ports"},
		{"DELETE /v1/networks/db", ``, 409, "name", `gateway "edge"`},
		{"DELETE /v1/vms/gateway%20gw1%20in%20web", ``, 409, "name", `gateway "edge"`},
	} {
		response := f.send(c.request, strings.NewReader(c.body))
		problem := decode[api.Problem](t, response)
		if response.Code != c.status || len(problem.Errors) == 0 || problem.Errors[0].Field != c.field || !strings.Contains(problem.Detail, c.detail) {
			t.Errorf("%s %s\n got %d %s want %d, field %q, and %q", c.request, c.body, response.Code, response.Body, c.status, c.field, c.detail)
		}
		if after := everything(); after != before {
			t.Fatalf("%s %s changed\n%s\nto\n%s", c.request, c.body, before, after)
		}
	}
}

func TestGatewayMembersKeepTheirAddresses(t *testing.T) {
	f := withGateway(t)
	f.want(http.StatusNoContent, "DELETE /v1/vms/top", "")
	body := `{"members":[{"switch":"gw3"},{"switch":"gw2"}],"networks":[{"network":"web"},{"network":"twin"}]}`
	g := decode[api.Gateway](t, f.send("PUT /v1/gateways/edge", strings.NewReader(body)))
	if len(g.Status) != 2 || g.Status[0].IPs["web"][0] != "10.1.0.254" || g.Status[1].IPs["web"][0] != "10.1.0.252" ||
		!slices.Equal(g.Virtual.IPs["twin"], []string{"10.1.0.1"}) {
		t.Errorf("got %+v", g)
	}
	if vms := f.names("/v1/vms").names; len(vms) > 0 {
		t.Errorf("the members are listed as the VMs %q", vms)
	}
	f.want(http.StatusNoContent, "DELETE /v1/networks/db", "")
	f.want(http.StatusNoContent, "DELETE /v1/gateways/edge", "")
	f.want(http.StatusNoContent, "DELETE /v1/networks/web", "")
}

// defaultsVia returns a gateway with an outside link, and a default route through each next hop.
func defaultsVia(hops ...string) string {
	var routes []string
	for _, via := range hops {
		routes = append(routes, `{"tenant":"acme","to":"0.0.0.0/0","via":"`+via+`"}`)
	}
	return `{` + acmesRoutes + `,"outside":[{` + acmesLink + `,` + realOnLink + `}],"routes":[` + strings.Join(routes, ",") + `]}`
}
