package rest_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/apps/forwarding/gateway"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest"
	"github.com/locus-sdn/locus/apps/rest/api"
)

// fixture is the API of a real engine with a store of its own.
type fixture struct {
	t       testing.TB
	engine  *engine.Engine
	handler http.Handler
}

func start(t testing.TB, apps ...engine.App) *fixture {
	store, err := location.OpenBolt(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { store.Close() })
	e, err := engine.New(engine.Config{Store: store, Apps: append(apps, gateway.App())})
	if err != nil {
		t.Fatal(err)
	}
	return &fixture{t, e, rest.New(e, rest.Options{})}
}

func populated(t testing.TB) *fixture {
	f := start(t)
	f.want(http.StatusCreated, "PUT /v1/switches/tor1", `{"prefix":"02:11:11:11"}`)
	f.want(http.StatusCreated, "PUT /v1/switches/hv1", `{"role":"hypervisor"}`)
	f.want(http.StatusCreated, "PUT /v1/networks/blue", `{"tenant":"acme"}`)
	f.want(http.StatusCreated, "PUT /v1/networks/red", `{"mode":"mat"}`)
	f.want(http.StatusCreated, "POST /v1/vms", `[
		{"name":"web","network":"blue","mac":"02:00:00:00:00:01","ips":["10.1.0.1","fd00::1"],"switch":"tor1","port":"p1"},
		{"name":"db","network":"blue","mac":"02:00:00:00:00:02","ips":["10.1.0.2"],"switch":"tor1","port":"p2","vlan":5},
		{"name":"cache","network":"red","mac":"02:00:00:00:00:01","ips":["10.1.0.1"],"switch":"tor1","port":"p3"}]`)
	return f
}

func manyVMs(count int) []location.NamedVM {
	vms := make([]location.NamedVM, count)
	for i := range vms {
		vms[i] = location.NamedVM{Name: fmt.Sprint("vm", i), VMSpec: location.VMSpec{
			Network: "blue", MAC: fmt.Sprintf("0200%08x", i), IPs: []string{fmt.Sprintf("10.%d.%d.%d", i>>16, i>>8&0xff, i&0xff)},
		}}
	}
	return vms
}

// send makes a request such as "GET /v1/vms". Headers are pairs of name and value.
func (f *fixture) send(line string, body io.Reader, headers ...string) *httptest.ResponseRecorder {
	method, target, _ := strings.Cut(line, " ")
	request := httptest.NewRequest(method, "http://"+api.DefaultAddress+target, body)
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	response := httptest.NewRecorder()
	f.handler.ServeHTTP(response, request)
	return response
}

func (f *fixture) want(status int, line, body string) string {
	f.t.Helper()
	response := f.send(line, strings.NewReader(body))
	if response.Code != status {
		f.t.Fatalf("%s: got %d %s, want %d", line, response.Code, response.Body, status)
	}
	return strings.TrimSpace(response.Body.String())
}

func (f *fixture) write(edit func(*location.Tx) error) {
	f.t.Helper()
	if _, err := f.engine.Write(edit); err != nil {
		f.t.Fatal(err)
	}
}

func (f *fixture) everything() (all string) {
	for _, kind := range []string{"switches", "networks", "vms"} {
		all += f.want(http.StatusOK, "GET /v1/"+kind, "") + "\n"
	}
	return all
}

type namePage struct {
	names []string
	next  string
}

func (f *fixture) names(target string) namePage {
	f.t.Helper()
	var page api.Page[struct{ Name string }]
	if err := json.Unmarshal([]byte(f.want(http.StatusOK, "GET "+target, "")), &page); err != nil {
		f.t.Fatal(err)
	}
	result := namePage{next: page.Next}
	for _, item := range page.Items {
		result.names = append(result.names, item.Name)
	}
	return result
}

func (f *fixture) client() *api.Client {
	server := httptest.NewServer(f.handler)
	f.t.Cleanup(server.Close)
	client, err := api.NewClient(server.URL)
	if err != nil {
		f.t.Fatal(err)
	}
	return client
}

func decode[T any](t testing.TB, response *httptest.ResponseRecorder) (value T) {
	t.Helper()
	if err := json.Unmarshal(response.Body.Bytes(), &value); err != nil {
		t.Fatalf("%d %s: %v", response.Code, response.Body, err)
	}
	return value
}
