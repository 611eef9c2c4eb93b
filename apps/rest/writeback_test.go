package rest_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

// edited returns an object with some fields changed, and those in drop left out.
func edited(t *testing.T, object, changes string, drop ...string) string {
	var fields, more map[string]json.RawMessage
	if json.Unmarshal([]byte(object), &fields) != nil || json.Unmarshal([]byte(changes), &more) != nil {
		t.Fatalf("%s or %s is no object", object, changes)
	}
	maps.DeleteFunc(fields, func(name string, _ json.RawMessage) bool { return slices.Contains(drop, name) })
	maps.Copy(fields, more)
	text, _ := json.Marshal(fields)
	return string(text)
}

// found puts the VM web at a place and gives it an IP, as OVSDB and learning do.
func (f *fixture) found(firstHop, ip string) {
	f.write(func(tx *location.Tx) error {
		vm := tx.VM("web").Edit()
		vm.Switch, vm.Port, vm.Bound = firstHop, "p1", true
		vm.IPs, vm.LearnedIPs = []netip.Addr{netip.MustParseAddr(ip)}, true
		return tx.SetVM(vm)
	})
}

func (f *fixture) wantWeb(want string) {
	f.t.Helper()
	vm := decode[api.VM](f.t, f.send("GET /v1/vms/web", nil))
	if got := fmt.Sprintf("%s:%s/%d %v %v router=%v", vm.Switch, vm.Port, vm.VLAN, vm.IPs, vm.Automatic, vm.Router); got != want {
		f.t.Errorf("the VM is %s, want %s", got, want)
	}
}

func TestWritingBackUndoesNoMigration(t *testing.T) {
	readOnly := []string{"automatic", "basis", "state", "location", "learned", "held"}
	for name, c := range map[string]struct {
		migrates, learns bool
		changes          string
		drop             []string
		want             string
	}{
		"as read":                    {true, true, `{}`, nil, "hv2:p1/0 [10.1.0.2] [switch port ips]"},
		"without automatic":          {true, true, `{}`, readOnly[:1], "hv2:p1/0 [10.1.0.2] [switch port ips]"},
		"without basis":              {true, false, `{}`, readOnly[1:], "hv2:p1/0 [10.1.0.1] [switch port ips]"},
		"settings alone":             {true, false, `{}`, readOnly, "hv2:p1/0 [10.1.0.1] [switch port ips]"},
		"settings alone, not moved":  {false, false, `{}`, readOnly, "hv1:p1/0 [10.1.0.1] [switch port ips]"},
		"with a new place":           {true, false, `{"switch":"hv3"}`, nil, "hv3:p1/0 [10.1.0.1] [ips]"},
		"settings with a new place":  {true, false, `{"port":"p9"}`, readOnly, "hv1:p9/0 [10.1.0.1] [ips]"},
		"with new IPs":               {true, true, `{"ips":["10.1.0.9"]}`, nil, "hv2:p1/0 [10.1.0.9] [switch port]"},
		"pinned by an empty list":    {false, false, `{"automatic":[]}`, nil, "hv1:p1/0 [10.1.0.1] []"},
		"sent back by an empty list": {true, false, `{"automatic":[]}`, readOnly, "hv1:p1/0 [10.1.0.1] []"},
	} {
		for line, wrap := range map[string]string{"PUT /v1/vms/web": "%s", "POST /v1/vms": "[%s]"} {
			t.Run(name+" "+line[:4], func(t *testing.T) {
				f := start(t)
				f.want(http.StatusOK, "POST /v1/apply", `{"networks":[{"name":"blue"}],"vms":[{"name":"web","network":"blue","mac":"020000000001"}]}`)
				f.found("hv1", "10.1.0.1")
				read := edited(t, f.want(http.StatusOK, "GET /v1/vms/web", ""), `{"router":true}`)
				if c.migrates {
					f.found("hv2", map[bool]string{false: "10.1.0.1", true: "10.1.0.2"}[c.learns])
				}
				f.want(http.StatusOK, line, fmt.Sprintf(wrap, edited(t, read, c.changes, c.drop...)))
				f.wantWeb(c.want + " router=true")
			})
		}
	}
}

func TestWritingBackUndoesNoMove(t *testing.T) {
	f := populated(t)
	read := f.want(http.StatusOK, "GET /v1/vms/web", "")
	etag := f.send("GET /v1/vms/web", nil).Header().Get("ETag")
	f.want(http.StatusOK, "POST /v1/vms/web/move", `{"switch":"hv1","port":"p7","vlan":7,"now":true}`)
	if got := f.send("PUT /v1/vms/web", strings.NewReader(read), "If-Match", etag); got.Code != http.StatusPreconditionFailed {
		t.Errorf("a conditional write gave %d", got.Code)
	}
	f.want(http.StatusOK, "PUT /v1/vms/web", edited(t, read, `{"router":true}`))
	f.wantWeb("hv1:p7/7 [10.1.0.1 fd00::1] [] router=true")

	// A client that has seen the move can undo it.
	f.want(http.StatusOK, "PUT /v1/vms/web", edited(t, f.want(http.StatusOK, "GET /v1/vms/web", ""), `{"switch":"tor1","port":"p1"}`))
	f.wantWeb("tor1:p1/7 [10.1.0.1 fd00::1] [] router=true")
}

func TestAllocationsStayAutomatic(t *testing.T) {
	f := start(t)
	f.want(http.StatusOK, "POST /v1/apply", `{"switches":[{"name":"tor1"}],"networks":[{"name":"blue","mode":"vxlan","subnets":["10.1.0.0/24"]}],
		"vms":[{"name":"web","network":"blue","mac":"020000000001"}]}`)
	for path, field := range map[string]string{"/v1/switches/tor1": "prefix", "/v1/networks/blue": "vni", "/v1/vms/web": "ips"} {
		read := f.want(http.StatusOK, "GET "+path, "")
		if got := f.want(http.StatusOK, "PUT "+path, edited(t, read, `{}`, "automatic", "basis")); got != read || !strings.Contains(got, `"automatic":["`+field) {
			t.Errorf("without its list\n%s became\n%s", read, got)
		}
		var fields map[string]json.RawMessage
		if err := json.Unmarshal([]byte(read), &fields); err != nil {
			t.Fatal(err)
		}
		if got := f.want(http.StatusOK, "PATCH "+path, fmt.Sprintf(`{%q:%s}`, field, fields[field])); strings.Contains(got, "automatic") {
			t.Errorf("a patch did not pin %s: %s", field, got)
		}
	}
}

func TestPatchKeepsWhatItDoesNotName(t *testing.T) {
	f := start(t)
	f.want(http.StatusOK, "POST /v1/apply", `{"switches":[{"name":"tor1"},
			{"name":"west","role":"border","border":{"site":"w","site_port":"a","interconnect":["b"],"cache_seconds":0,"probe_seconds":9}}],
		"networks":[{"name":"blue","tenant":"acme","mode":"vxlan","subnets":["10.1.0.0/24"]},{"name":"red"}],
		"vms":[{"name":"web","network":"blue","mac":"020000000001"}]}`)
	f.write(func(tx *location.Tx) error {
		web := tx.VM("web").Edit()
		web.Switch, web.Port, web.Bound = "hv1", "p1", true
		if err := tx.SetVM(web); err != nil {
			return err
		}
		return tx.SetVM(&location.VM{Name: "host", Network: "red", MAC: location.MAC{2, 0, 0, 0, 0, 2}, Learned: true})
	})
	for _, c := range [][3]string{
		{"networks/blue", `{"dns":["10.1.0.54"]}`, `"tenant":"acme","mode":"vxlan","header":"nsh","vni":8388609,"subnets":["10.1.0.0/24"],"broadcast":"flood","dns":["10.1.0.54"]`},
		{"networks/blue", `{"mode":null,"dns":null,"subnets":["10.2.0.0/24"]}`, `"mode":"mac-in-mac","header":"nsh","subnets":["10.2.0.0/24"],"broadcast":"flood","id"`},
		{"switches/tor1", `{"role":"hypervisor"}`, `"role":"hypervisor","forwarding"`},
		{"switches/west", `{"border":{"vlans":[5],"probe_seconds":null}}`, `"cache_seconds":0,"probe_seconds":60}`},
		{"switches/west", `{"role":"core","border":null}`, `"role":"core","forwarding":"bridged","mac"`},
		{"vms/web", `{"mac":"020000000009"}`, `"ips":["10.1.0.2"],"switch":"hv1","port":"p1","automatic":["switch","port","ips"]`},
		{"vms/web", `{"port":"p2"}`, `"ips":["10.1.0.2"],"switch":"hv1","port":"p2","automatic":["ips"]`},
		{"vms/web", `{"switch":null,"port":null,"ips":null}`, `"ips":["10.2.0.2"],"automatic":["ips"]`},
		{"vms/host", `{"labels":{"a":"b"}}`, `"learned":true`},
	} {
		if got := f.want(http.StatusOK, "PATCH /v1/"+c[0], c[1]); !strings.Contains(got, c[2]) {
			t.Errorf("%s %s\n got %s\nwant %s", c[0], c[1], got, c[2])
		}
	}
	// The labels of what the fabric found go with it.
	f.write(func(tx *location.Tx) error { return tx.DeleteVM("host") })
	f.write(func(tx *location.Tx) error {
		return tx.PutVM("host", location.VMSpec{Network: "red", MAC: "020000000002"})
	})
	if got := f.names("/v1/vms?label=a=b").names; len(got) > 0 {
		t.Errorf("%v has the label", got)
	}
}

func TestAGatewaysEntriesAreNoVMs(t *testing.T) {
	operator, acme := tenants(t)
	operator.want(http.StatusOK, "PUT /v1/networks/blue", `{"tenant":"acme","subnets":["10.1.0.0/24"]}`)
	streams := []gatedStream{operator.watch(), acme.watch()}
	operator.want(http.StatusCreated, "PUT /v1/gateways/edge", `{"members":[{"switch":"tor1"}],"networks":[{"network":"blue"}]}`)
	operator.want(http.StatusNoContent, "DELETE /v1/vms/web", "")
	for i, f := range []*fixture{operator, acme} {
		if heard := streams[i].until(t, `{"type":"vm","name":"web","deleted":true}`); strings.Contains(heard, "gateway tor1") {
			t.Errorf("heard %s", heard)
		}
		f.want(http.StatusNotFound, "GET /v1/vms/gateway%20tor1%20in%20blue", "")
	}
}

func TestAMembersStateIsAnEvent(t *testing.T) {
	f := startWithFeed(t)
	f.want(http.StatusCreated, "PUT /v1/networks/blue", `{"subnets":["10.1.0.0/24"]}`)
	f.want(http.StatusCreated, "PUT /v1/gateways/edge", `{"members":[{"switch":"s1"}],"networks":[{"network":"blue"}]}`)
	stream := f.watch()
	f.connectSwitch()
	stream.until(t, `"status":[{"switch":"s1","state":"active"`)
}
