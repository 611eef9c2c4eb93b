package rest_test

import (
	"encoding/json"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sirupsen/logrus/hooks/test"

	"github.com/locus-sdn/locus/apps/access"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest"
)

// Each name of the other tenant has "secret" in it.
const twoTenants = `{"switches":[{"name":"tor1","vtep":"172.16.0.1"}],
	"networks":[{"name":"blue","tenant":"acme"},{"name":"secret-net","tenant":"secret-corp","mode":"vxlan","vni":77},{"name":"secret-spare"}],
	"vms":[{"name":"web","network":"blue","mac":"02:00:00:00:00:01","switch":"tor1","port":"p1"},
		{"name":"trunked","network":"blue","mac":"02:00:00:00:00:02","switch":"tor1","port":"trunk","vlan":5},
		{"name":"secret-vm","network":"secret-net","mac":"02:00:00:00:00:01","switch":"tor1","port":"trunk","vlan":6}]}`

// tenants returns one API as the operator has it, and as a token of the tenant acme has.
func tenants(t *testing.T) (operator, acme *fixture) { return tenantsWith(t, access.Quotas{}) }

func tenantsWith(t *testing.T, quotas access.Quotas) (operator, acme *fixture) {
	const token = "0123456789abcdef"
	feed := new(rest.Feed)
	// The interface at tor1:trunk has the iface-id "uuid".
	operator = start(t, feed.App(), engine.App{Name: "test", Setup: func(r *engine.Registry) {
		r.PortsWithIfaceID(func(name string) []location.Attachment {
			return map[string][]location.Attachment{"uuid": {{Switch: "tor1", Port: "trunk"}}}[name]
		})
	}})
	operator.handler = rest.New(operator.engine, rest.Options{Feed: feed, Quotas: quotas, Handlers: map[string]http.Handler{"GET /metrics": http.NotFoundHandler()}})
	operator.want(http.StatusOK, "POST /v1/apply", twoTenants)
	path := filepath.Join(t.TempDir(), "tokens")
	if err := os.WriteFile(path, []byte(token+" read-write acme"), 0o600); err != nil {
		t.Fatal(err)
	}
	log, _ := test.NewNullLogger()
	guard, err := access.New(access.Config{Tokens: path}, log)
	if err != nil {
		t.Fatal(err)
	}
	guarded := guard.Server(operator.handler).Handler
	return operator, &fixture{t, operator.engine, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.Header.Set("Authorization", "Bearer "+token)
		guarded.ServeHTTP(w, r)
	})}
}

func TestATenantHasOnlyItsRoutes(t *testing.T) {
	operator, acme := tenants(t)
	var document struct {
		Paths map[string]map[string]json.RawMessage
	}
	if err := json.Unmarshal([]byte(operator.want(http.StatusOK, "GET /openapi.json", "")), &document); err != nil {
		t.Fatal(err)
	}
	document.Paths["/metrics"] = map[string]json.RawMessage{"get": nil}
	delete(document.Paths, "/v1/events")
	var open []string
	for path, methods := range document.Paths {
		for method := range methods {
			line := strings.ToUpper(method) + " " + strings.ReplaceAll(path, "{name}", "tor1")
			response := acme.send(line, nil)
			if response.Code != http.StatusForbidden {
				open = append(open, path)
			}
			if strings.Contains(response.Body.String(), "secret") {
				t.Errorf("%s shows %s", line, response.Body)
			}
		}
	}
	acme.send("DELETE /v1/networks/tor1", nil)
	slices.Sort(open)
	const want = "/healthz /readyz /v1/apply /v1/export /v1/networks /v1/networks/{name} /v1/summary /v1/vms /v1/vms/{name} /v1/vms/{name}/move"
	if got := strings.Join(slices.Compact(open), " "); got != want {
		t.Errorf("a tenant may use %s", got)
	}
	for line, want := range map[string]string{
		"GET /v1/vms?network=secret-net": `{"items":[]}`, "GET /v1/networks?tenant=secret-corp": `{"items":[]}`, "GET /v1/vms?switch=tor1&q=secret": `{"items":[]}`,
		"GET /v1/summary": `{"networks":1,"vms":{"active":0,"pending":2,"down":0}}`,
	} {
		if got := acme.want(http.StatusOK, line, ""); got != want {
			t.Errorf("%s gives %s", line, got)
		}
	}
}

func TestATenantCannotTouchAnother(t *testing.T) {
	operator, acme := tenants(t)
	operator.write(func(tx *location.Tx) error {
		return tx.SetVM(&location.VM{
			Name: "secret-host", Network: "secret-spare", MAC: location.MAC{2}, Learned: true, Attachment: location.Attachment{Switch: "tor1", Port: "p9"},
		})
	})
	before := operator.everything()
	const mac, own = `"mac":"02:00:00:00:00:77"`, `"network":"blue","mac":"02:00:00:00:00:77"`
	for _, c := range []struct {
		status              int
		line, body, message string
	}{
		{404, "GET /v1/vms/secret-vm", "", "no VM"},
		{404, "GET /v1/networks/secret-net", "", "no network"},
		{404, "DELETE /v1/vms/secret-vm", "", "no VM"},
		{404, "DELETE /v1/networks/secret-net", "", "no network"},
		{404, "DELETE /v1/networks/secret-spare", "", "no network"},
		{404, "POST /v1/vms/secret-vm/move", `{"switch":"tor1","port":"p7"}`, "no VM"},
		{409, "PUT /v1/networks/secret-net", "", "not available"},
		{409, "PUT /v1/vms/secret-vm", `{` + own + `}`, "not available"},
		{409, "POST /v1/vms", `[{"name":"secret-vm",` + own + `}]`, "not available"},
		{409, "PUT /v1/vms/uuid", `{` + own + `}`, "not available"},
		{409, "POST /v1/apply?dry_run", `{"vms":[{"name":"uuid",` + own + `}]}`, "not available"},
		{422, "PUT /v1/vms/web", `{"network":"secret-net","mac":"02:00:00:00:00:01"}`, "no network"},
		{422, "POST /v1/vms", `{"name":"x","network":"secret-spare",` + mac + `}`, "no network"},
		{403, "PUT /v1/networks/blue", `{"tenant":"secret-corp"}`, "tenant: "},
		{403, "PUT /v1/networks/blue", `{"mode":"vxlan","vni":77}`, "vni: "},
		{403, "PUT /v1/networks/blue", `{"mode":"vxlan","underlay_group":"239.1.1.1"}`, "underlay_group: "},
		{403, "PUT /v1/networks/blue", `{"mode":"vxlan","learn":true,"trusted_vteps":["192.0.2.1"]}`, "trusted_vteps: "},
		{403, "PUT /v1/vms/x", `{` + own + `,"vtep":"172.16.0.9"}`, "vtep: "},
		{403, "PUT /v1/vms/x", `{` + own + `,"switch":"tor1","port":"trunk","vlan":6}`, "port: "},
		{403, "PUT /v1/vms/x", `{` + own + `,"switch":"tor1","port":"p9"}`, "port: "},
		{403, "POST /v1/vms/trunked/move", `{"switch":"tor1","port":"trunk","vlan":6}`, "port: "},
		{403, "POST /v1/apply", `{"switches":[{"name":"tor1"}]}`, "switches: "},
		{403, "POST /v1/apply", `{"gateways":[{"name":"edge"}]}`, "gateways: "},
		{409, "POST /v1/apply?dry_run", `{"networks":[{"name":"secret-net"}]}`, "networks[0].name: "},
		{409, "POST /v1/apply?dry_run", `{"vms":[{"name":"secret-vm",` + own + `}]}`, "vms[0].name: "},
		{422, "POST /v1/apply", `{"vms":[{"name":"x","network":"secret-net",` + mac + `}]}`, "vms[0].network: "},
	} {
		got := acme.want(c.status, c.line, c.body)
		if !strings.Contains(got, c.message) {
			t.Errorf("%s %s gives %s", c.line, c.body, got)
		}
		for _, name := range []string{"secret-vm", "secret-net", "secret-corp", "secret-spare", "secret-host"} {
			if strings.Contains(got, name) && !strings.Contains(c.line+c.body, name) {
				t.Errorf("%s %s gives away %s", c.line, c.body, got)
			}
		}
		if operator.everything() != before {
			t.Fatalf("%s %s changed the directory", c.line, c.body)
		}
	}
}

func TestATenantCannotChangeADefaultTable(t *testing.T) {
	operator, acme := tenants(t)
	const gateway = `{"members":[{"switch":"tor1"}],"networks":[{"network":"blue"},{"network":"secret-net"}]`
	operator.want(http.StatusOK, "PUT /v1/networks/blue", `{"tenant":"acme","subnets":["10.1.0.0/24"]}`)
	operator.want(http.StatusOK, "PUT /v1/networks/secret-net", `{"tenant":"secret-corp","subnets":["10.2.0.0/24"]}`)
	operator.want(http.StatusCreated, "PUT /v1/gateways/edge", gateway+`}`)

	// The first would cut the other tenant off, and the second would draw traffic for the outside.
	for _, subnet := range []string{"10.2.0.0/24", "198.51.100.0/24"} {
		if got := acme.want(http.StatusForbidden, "PUT /v1/networks/blue", `{"subnets":["10.1.0.0/24","`+subnet+`"]}`); !strings.Contains(got, "subnets: ") {
			t.Errorf("adding %s gives %s", subnet, got)
		}
	}
	acme.want(http.StatusOK, "PUT /v1/networks/blue", `{"subnets":["10.1.0.0/24"],"dhcp":true}`)

	operator.want(http.StatusOK, "PUT /v1/gateways/edge", gateway+`,"routes":[{"to":"0.0.0.0/0","via":"10.1.0.9","tenant":"acme"}]}`)
	acme.want(http.StatusOK, "PUT /v1/networks/blue", `{"subnets":["10.1.0.0/24","10.2.0.0/24"]}`)
}

func TestATenantManagesItsOwn(t *testing.T) {
	operator, acme := tenants(t)
	acme.want(http.StatusOK, "PUT /v1/vms/trunked", acme.want(http.StatusOK, "GET /v1/vms/trunked", ""))
	acme.want(http.StatusOK, "PUT /v1/networks/green", acme.want(http.StatusCreated, "PUT /v1/networks/green", `{"mode":"vxlan"}`))
	acme.want(http.StatusCreated, "POST /v1/vms", `[{"name":"db","network":"green","mac":"02:00:00:00:00:03","switch":"tor1","port":"p3"}]`)
	acme.want(http.StatusOK, "POST /v1/vms/db/move", `{"switch":"tor1","port":"p4","now":true}`)
	if got := operator.names("/v1/vms?tenant=acme").names; !slices.Equal(got, []string{"db", "trunked", "web"}) {
		t.Errorf("the tenant has %v", got)
	}
	for _, c := range [][2]string{
		{acme.want(http.StatusOK, "GET /v1/export", ""), `"created":0,"updated":0,"deleted":0`},
		{`{"switches":[],"networks":[{"name":"new"}],"vms":[{"name":"x","network":"new","mac":"020000000001"}]}`, `"created":2,"updated":0,"deleted":5`},
	} {
		if got := acme.want(http.StatusOK, "POST /v1/apply?prune", c[0]); !strings.Contains(got, c[1]) {
			t.Errorf("%s gives %s", c[0], got)
		}
	}
	acme.want(http.StatusNoContent, "DELETE /v1/vms/x", "")
	acme.want(http.StatusNoContent, "DELETE /v1/networks/new", "")
	if got := slices.Concat(operator.names("/v1/switches").names, operator.names("/v1/networks").names, operator.names("/v1/vms").names); !slices.Equal(got, []string{"tor1", "secret-net", "secret-spare", "secret-vm"}) {
		t.Errorf("what is left is %v", got)
	}
}

func TestATenantHearsOnlyOfItsOwn(t *testing.T) {
	operator, acme := tenants(t)
	stream := acme.watch()
	operator.want(http.StatusCreated, "PUT /v1/switches/secret-switch", "")
	operator.want(http.StatusOK, "POST /v1/vms/secret-vm/move", `{"switch":"tor1","port":"p7","now":true}`)
	operator.want(http.StatusNoContent, "DELETE /v1/networks/secret-spare", "")
	operator.want(http.StatusOK, "PUT /v1/vms/web", `{"network":"secret-net","mac":"02:00:00:00:00:09"}`)
	heard := stream.until(t, `{"type":"vm","name":"web","deleted":true}`)
	operator.want(http.StatusNoContent, "DELETE /v1/vms/secret-vm", "")
	operator.want(http.StatusOK, "PUT /v1/networks/blue", `{"tenant":"secret-corp"}`)
	heard += stream.until(t, `{"type":"resync","kind":"vm"}`)
	if strings.Contains(heard, "secret") || !strings.Contains(heard, `{"type":"network","name":"blue","deleted":true}`) {
		t.Errorf("the tenant heard %s", heard)
	}
}
