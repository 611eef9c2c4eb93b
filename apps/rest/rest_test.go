package rest_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

func TestObjectsOnTheWire(t *testing.T) {
	f := populated(t)
	for path, want := range map[string]string{
		"/v1/vms/web": `{"name":"web","network":"blue","mac":"02:00:00:00:00:01","ips":["10.1.0.1","fd00::1"],"switch":"tor1","port":"p1",` +
			`"state":"pending","reason":"switch \"tor1\" has never connected","location":"02:11:11:11:00:00","learned":false,"held":[],"basis":"d5335d52-778da8db-bbf27987"}`,
		"/v1/networks/blue": `{"name":"blue","tenant":"acme","mode":"mac-in-mac","header":"nsh","broadcast":"flood","id":1,"mtu":1500}`,
		"/v1/switches/tor1": `{"name":"tor1","role":"tor","prefix":"02:11:11:11","forwarding":"bridged","mac":"0e:4c:4f:00:00:01","declared":true,` +
			`"connected":false,"synced":false,"flows":0,"packet_ins":0,"warnings":[],"tors":[]}`,
		"/v1/links":         `{"items":[]}`,
		"/v1/vms?q=nothing": `{"items":[]}`,
		"/healthz":          `{"status":"ok"}`,
		"/readyz":           `{"status":"ok"}`,
	} {
		if got := f.want(http.StatusOK, "GET "+path, ""); got != want {
			t.Errorf("%s:\n got %s\nwant %s", path, got, want)
		}
	}
}

func TestCreateReplaceDelete(t *testing.T) {
	f := start(t)
	f.want(http.StatusCreated, "PUT /v1/networks/blue?wait=true", "")
	f.want(http.StatusOK, "PUT /v1/networks/blue?wait&timeout=5", " \n")
	for i, mac := range []string{"02:AB:00:00:00:0C", "02-ab-00-00-00-0c", "02ab.0000.000C", "02AB0000000c"} {
		got := f.want(http.StatusCreated, "POST /v1/vms", fmt.Sprintf(`{"name":"vm%d","network":"blue","mac":%q}`, i, mac))
		if !strings.Contains(got, `"mac":"02:ab:00:00:00:0c"`) {
			t.Errorf("%s gave %s", mac, got)
		}
		f.want(http.StatusNoContent, fmt.Sprintf("DELETE /v1/vms/vm%d?wait=true", i), "")
	}
	f.want(http.StatusOK, "POST /v1/vms", "[]")
	f.want(http.StatusNoContent, "DELETE /v1/networks/blue", "")
	f.want(http.StatusNotFound, "GET /v1/networks/blue", "")
}

func TestBodyIsJSONWhateverItsTypeOrEncoding(t *testing.T) {
	f := start(t)
	const body = `{"tenant":"café"}`
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(body)
	if err != nil {
		t.Fatal(err)
	}
	for contentType, body := range map[string]string{
		"": body, "application/x-www-form-urlencoded": body, "application/json": "\ufeff" + body, "text/plain": utf16,
	} {
		response := f.send("PUT /v1/networks/blue", strings.NewReader(body), "Content-Type", contentType)
		if got := decode[api.Network](t, response); got.Tenant != "café" {
			t.Errorf("%q: got %s", contentType, response.Body)
		}
	}
}

func TestWhatWasReadCanBeSentBack(t *testing.T) {
	f := populated(t)
	f.want(http.StatusCreated, "PUT /v1/switches/tor2", "")
	f.want(http.StatusOK, "POST /v1/vms/web/move", `{"switch":"tor2","port":"p1"}`)
	f.write(func(tx *location.Tx) error {
		vm := tx.VM("db").Edit()
		vm.Bound = true
		return tx.SetVM(vm)
	})
	before := f.everything()
	for _, path := range []string{"switches/tor1", "switches/tor2", "networks/blue", "vms/web", "vms/db"} {
		f.want(http.StatusOK, "PUT /v1/"+path, f.want(http.StatusOK, "GET /v1/"+path, ""))
	}
	all := decode[struct{ Items json.RawMessage }](t, f.send("GET /v1/vms", nil))
	if got := f.want(http.StatusOK, "POST /v1/vms", string(all.Items)); got != `{"created":0,"replaced":3}` {
		t.Errorf("got %s", got)
	}
	if after := f.everything(); after != before {
		t.Errorf("changed\n%s\nto\n%s", before, after)
	}

	// The allocated prefix is not taken for a pinned one, which a hypervisor may not have.
	edited := strings.Replace(f.want(http.StatusOK, "GET /v1/switches/tor2", ""), `"role":"tor"`, `"role":"hypervisor"`, 1)
	f.want(http.StatusOK, "PUT /v1/switches/tor2", edited)
}

func TestMove(t *testing.T) {
	client := populated(t).client()
	vm, err := client.Move(t.Context(), "db", api.Move{Switch: "tor1", Port: "p7"})
	if err != nil || vm.Port != "p2" || vm.Destination == nil || *vm.Destination != (api.Place{Switch: "tor1", Port: "p7", VLAN: 5}) {
		t.Errorf("prepared: %+v, %v", vm, err)
	}
	vm, err = client.Move(t.Context(), "db", api.Move{Switch: "tor1", Port: "p8", VLAN: new(0), Now: true})
	if err != nil || vm.Port != "p8" || vm.VLAN != 0 || vm.Destination != nil {
		t.Errorf("moved: %+v, %v", vm, err)
	}
}

func TestFilters(t *testing.T) {
	f := populated(t)
	for query, want := range map[string]string{
		"vms":                          "cache db web",
		"vms?network=blue":             "db web",
		"vms?switch=tor1&network=red":  "cache",
		"vms?port=p2":                  "db",
		"vms?tenant=acme":              "db web",
		"vms?state=pending":            "cache db web",
		"vms?state=active":             "",
		"vms?learned=true":             "",
		"vms?mac=0200.0000.0001":       "cache web",
		"vms?ip=10.1.0.1":              "cache web",
		"vms?ip=FD00:0::1":             "web",
		"vms?ip=10.1.0.2/31":           "db",
		"vms?q=WE":                     "web",
		"vms?q=1.0.2":                  "db",
		"vms?q=02-00-00-00-00-02":      "db",
		"networks?tenant=acme":         "blue",
		"networks?mode=mat":            "red",
		"networks?switch=hv1":          "",
		"networks?q=ACM":               "blue",
		"switches?role=hypervisor":     "hv1",
		"switches?connected=true":      "",
		"switches?connected=false&q=v": "hv1",
		"switches?network=red":         "tor1",
	} {
		if got := strings.Join(f.names("/v1/"+query).names, " "); got != want {
			t.Errorf("%s: got %q, want %q", query, got, want)
		}
	}
}

func TestPagesCoverEveryVMOnce(t *testing.T) {
	f := start(t)
	f.want(http.StatusCreated, "PUT /v1/networks/blue", "")
	const count = 300
	vms := manyVMs(count)
	client := f.client()
	if result, err := client.Register(t.Context(), vms); err != nil || result.Created != count {
		t.Fatalf("%+v, %v", result, err)
	}
	var want []string
	for _, vm := range vms {
		want = append(want, vm.Name)
	}
	slices.Sort(want)
	for _, limit := range []int{1, 7, count / 2, count - 1, count, count + 1} {
		var got []string
		for pages, next := 1, ""; ; pages++ {
			page := f.names(fmt.Sprintf("/v1/vms?limit=%d&next=%s", limit, next))
			got = append(got, page.names...)
			if next = page.next; next == "" {
				if !slices.Equal(got, want) || pages != (count+limit-1)/limit {
					t.Errorf("limit %d: %d pages of %v", limit, pages, got)
				}
				break
			}
		}
	}
	if all, err := client.VMs().List(t.Context(), url.Values{"limit": {"64"}}); err != nil || len(all) != count {
		t.Errorf("the client listed %d, %v", len(all), err)
	}
}

func TestNamesStayText(t *testing.T) {
	networks := start(t).client().Networks()
	for _, name := range []string{"a/b", "a/../b", "a/", "//", "a b+c", "50%", "%2F", "a?b#c&d", "<b>\"x\"</b>", "网络", "..."} {
		if n, created, err := networks.Put(t.Context(), name, location.NetworkSpec{}); err != nil || !created || n.Name != name {
			t.Errorf("put %q: %+v, %v", name, n, err)
		}
		if n, err := networks.Get(t.Context(), name); err != nil || n.Name != name {
			t.Errorf("get %q: %+v, %v", name, n, err)
		}
		if err := networks.Delete(t.Context(), name); err != nil {
			t.Errorf("delete %q: %v", name, err)
		}
	}
	for _, name := range []string{"", ".", ".."} {
		if _, _, err := networks.Put(t.Context(), name, location.NetworkSpec{}); err == nil || !strings.HasPrefix(err.Error(), "name:") {
			t.Errorf("put %q: %v", name, err)
		}
	}
}

func TestOpenAPIDescribesRoutesAndBodies(t *testing.T) {
	document := decode[struct {
		Paths      map[string]map[string]struct{ RequestBody any }
		Components struct {
			Schemas map[string]struct{ Required []string }
		}
	}](t, start(t).send("GET /openapi.json", nil))
	for _, route := range []string{
		"get /v1/switches", "get /v1/switches/{name}", "put /v1/switches/{name}", "delete /v1/switches/{name}",
		"get /v1/networks", "get /v1/networks/{name}", "put /v1/networks/{name}", "delete /v1/networks/{name}",
		"get /v1/vms", "get /v1/vms/{name}", "put /v1/vms/{name}", "delete /v1/vms/{name}", "post /v1/vms", "post /v1/vms/{name}/move",
		"get /v1/switches/{name}/flows", "get /v1/switches/{name}/drift", "get /v1/links", "get /healthz", "get /readyz",
	} {
		method, path, _ := strings.Cut(route, " ")
		operation, found := document.Paths[path][method]
		if !found || (operation.RequestBody != nil) != (method == "put" || method == "post") {
			t.Errorf("%s: found %v, body %v", route, found, operation.RequestBody)
		}
	}
	if required := document.Components.Schemas["VM"].Required; !slices.Contains(required, "mac") {
		t.Errorf("a VM requires %v", required)
	}
}

func BenchmarkRegister100000(b *testing.B) {
	body, err := json.Marshal(manyVMs(100_000))
	if err != nil {
		b.Fatal(err)
	}
	b.ReportAllocs()
	for b.Loop() {
		b.StopTimer()
		f := start(b)
		f.want(http.StatusCreated, "PUT /v1/networks/blue", "")
		b.StartTimer()
		f.want(http.StatusCreated, "POST /v1/vms", string(body))
	}
}

func BenchmarkPageOf100000(b *testing.B) {
	f := start(b)
	f.want(http.StatusCreated, "PUT /v1/networks/blue", "")
	f.write(func(tx *location.Tx) error { return tx.PutVMs(manyVMs(100_000)) })
	for b.Loop() {
		f.want(http.StatusOK, "GET /v1/vms", "")
	}
}
