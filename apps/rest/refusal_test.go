package rest_test

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/apps/internal/request"
	"github.com/locus-sdn/locus/apps/rest/api"
)

func TestRefusalsNameTheCauseAndChangeNothing(t *testing.T) {
	f := populated(t)
	before := f.everything()
	const fresh = `"network":"blue","mac":"02:00:00:00:00:77"`
	const good = `{"name":"good",` + fresh + `}`
	for _, c := range []struct {
		request, body string
		status        int
		field, detail string
	}{
		{"PUT /v1/vms/x", `{"network":"blue","mac":"02:00:00:00:00"}`, 422, "mac", "02:00:00:00:00"},
		{"PUT /v1/vms/x", `{"network":"blue","mac":"01:00:5e:00:00:01"}`, 422, "mac", "unicast"},
		{"PUT /v1/vms/x", `{"network":"blue"}`, 422, "mac", ""},
		{"PUT /v1/vms/x", ``, 422, "network", "empty"},
		{"PUT /v1/vms/x", `{` + fresh + `,"ips":["10.1.0.9","10.1.0.256"]}`, 422, "ips[1]", "10.1.0.256"},
		{"PUT /v1/vms/x", `{"network":"green","mac":"02:00:00:00:00:77"}`, 422, "network", `no network "green"`},
		{"PUT /v1/vms/x", `{"network":"blue","mac":"0200.0000.0001"}`, 409, "mac", `"web"`},
		{"PUT /v1/vms/db", `{` + fresh + `,"ips":["10.1.0.1"]}`, 409, "ips", `"web"`},
		{"PUT /v1/vms/x", `{` + fresh + `,"vlan":4095}`, 422, "vlan", "4094"},
		{"PUT /v1/vms/x", `{` + fresh + `,"vlan":"7"}`, 422, "vlan", "whole number in range, not a string"},
		{"PUT /v1/vms/x", `{` + fresh + `,"vlan":1.5}`, 422, "vlan", "not 1.5"},
		{"PUT /v1/vms/x", `{` + fresh + `,"ips":"10.1.0.9"}`, 422, "ips", "an array"},
		{"PUT /v1/vms/x", `{` + fresh + `,"ips":[10]}`, 422, "ips[0]", "a string"},
		{"PUT /v1/vms/x", `{` + fresh + `,"ip":["10.1.0.9"]}`, 422, "ip", `did you mean "ips"`},
		{"PUT /v1/vms/x", `{` + fresh + `,"swtich":"hv1"}`, 422, "swtich", `did you mean "switch"`},
		{"PUT /v1/vms/x", `{"network":"blue","MAC":"02:00:00:00:00:77"}`, 422, "MAC", `did you mean "mac"`},
		{"PUT /v1/vms/x", `{` + fresh + `,"zzz":1}`, 422, "zzz", "there are allowed, "},
		{"PUT /v1/vms/x", `{` + fresh + `,"network":"red"}`, 422, "network", "twice"},
		{"PUT /v1/vms/x", `{"network":"blue","mac":ab:00}`, 400, "mac", "not valid JSON"},
		{"PUT /v1/vms/x", `{"network":"blue","ips":["10.1`, 400, "ips[0]", "not valid JSON"},
		{"PUT /v1/vms/x", `{"network":"blue","port":"caf` + "\xe9" + `"}`, 400, "port", "UTF-8"},
		{"PUT /v1/vms/x", good + good, 400, "", "second value"},
		{"PUT /v1/vms/x", good + `}`, 400, "", "not valid JSON"},
		{"PUT /v1/vms/x", `[` + good + `]`, 422, "body", "an object"},
		{"PUT /v1/vms/a%1Bb", good, 422, "name", "control character"},
		{"PUT /v1/vms/x?wiat=true", good, 422, "wiat", `did you mean "wait"`},
		{"PUT /v1/vms/x?wait=soon", good, 422, "wait", "soon"},
		{"PUT /v1/vms/x?wait=true&timeout=-1s", good, 422, "timeout", "-1s"},
		{"PUT /v1/networks/x", `mode=mat`, 400, "", "not valid JSON"},
		{"PUT /v1/networks/blue", `{"mode":"nat"}`, 422, "mode", "mat"},
		{"PUT /v1/networks/x", `{"dns":[` + strings.Repeat(`"10.0.0.1",`, request.MaxObjectBytes/10) + `""]}`, 413, "", "1 MiB"},
		{"PUT /v1/switches/x", `{"role":"spine"}`, 422, "role", "hypervisor"},
		{"PUT /v1/switches/x", `{"prefix":"02:11:11:11"}`, 409, "prefix", `"tor1"`},
		{"POST /v1/vms", ``, 400, "", ""},
		{"POST /v1/vms", `{` + fresh + `}`, 422, "name", "empty"},
		{"POST /v1/vms", `[` + good + `,{"name":"bad","network":"blue","mac":"x"}]`, 422, "mac", `item 1 ("bad")`},
		{"POST /v1/vms", `[` + good + `,{"name":"bad","networc":"blue"}]`, 422, "networc", `item 1 ("bad")`},
		{"POST /v1/vms", `[` + good + `,{"name":"twin",` + fresh + `}]`, 409, "mac", `item 1 ("twin")`},
		{"POST /v1/vms", `[` + good + `,` + good + `]`, 409, "name", "item 0"},
		{"POST /v1/vms", `[` + good + `,7]`, 422, "body", "item 1"},
		{"POST /v1/vms", `[` + good + `,]`, 400, "", "not valid JSON"},
		{"POST /v1/vms", `[` + good, 400, "", "not valid JSON"},
		{"POST /v1/vms", `[` + strings.Repeat("{},", request.MaxBulkItems) + `{}]`, 413, "", "items"},
		{"POST /v1/vms/web/move", `{"switch":"tor1"}`, 422, "port", "needed"},
		{"POST /v1/vms/web/move", `{"switch":"tor1","port":"p3","now":true}`, 409, "port", `"red"`},
		{"POST /v1/vms/x/move", `{"switch":"tor1","port":"p9"}`, 404, "name", `no VM "x"`},
		{"DELETE /v1/networks/blue", ``, 409, "name", "still has VMs"},
		{"DELETE /v1/switches/tor1", ``, 409, "name", "still has VMs"},
		{"DELETE /v1/vms/x", ``, 404, "name", `no VM "x"`},
		{"GET /v1/networks/x", ``, 404, "name", `no network "x"`},
		{"GET /v1/switches/x/flows", ``, 404, "name", `no switch "x"`},
		{"GET /v1/switches/tor1/flows", ``, 409, "", "not connected"},
		{"GET /v1/switches/tor1/drift", ``, 409, "", "not connected"},
		{"GET /v1/vms?limit=0", ``, 422, "limit", ">= 1"},
		{"GET /v1/vms?next=*", ``, 422, "next", "token"},
		{"GET /v1/vms?state=up", ``, 422, "state", "active"},
		{"GET /v1/vms?mac=x", ``, 422, "mac", `"x"`},
		{"GET /v1/vms?ip=x", ``, 422, "ip", `"x"`},
		{"GET /v1/vms?q=%zz", ``, 400, "", "query"},
		{"GET /v1/vm", ``, 404, "", "no route"},
		{"POST /v1/vms/web", `{}`, 405, "", "PUT"},
	} {
		response := f.send(c.request, strings.NewReader(c.body))
		problem := decode[api.Problem](t, response)
		var field string
		if len(problem.Errors) > 0 {
			field = problem.Errors[0].Field
		}
		if response.Code != c.status || problem.Status != c.status || field != c.field || !strings.Contains(problem.Detail, c.detail) ||
			!strings.Contains(problem.Detail, c.field) || response.Header().Get("Content-Type") != api.ProblemType {
			t.Errorf("%s %.80s\n got %d %s want %d, field %q, and %q", c.request, c.body, response.Code, response.Body, c.status, c.field, c.detail)
		}
		if after := f.everything(); after != before {
			t.Fatalf("%s %.80s changed\n%s\nto\n%s", c.request, c.body, before, after)
		}
	}
}

func TestBulkErrorHasTheItem(t *testing.T) {
	f := populated(t)
	response := f.send("POST /v1/vms", strings.NewReader(`[{"name":"x","network":"blue","mac":"x"}]`))
	if !strings.Contains(response.Body.String(), `"item":0,"field":"mac"`) {
		t.Errorf("got %s", response.Body)
	}
}

func TestBodyOfUnknownLengthIsLimited(t *testing.T) {
	f := start(t)
	body := io.MultiReader(strings.NewReader(`{"tenant":"` + strings.Repeat("x", request.MaxObjectBytes) + `"}`))
	if response := f.send("PUT /v1/networks/x", body); response.Code != http.StatusRequestEntityTooLarge {
		t.Errorf("got %d %s", response.Code, response.Body)
	}
}
