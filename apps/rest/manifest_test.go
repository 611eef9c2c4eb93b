package rest_test

import (
	"errors"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest"
)

func TestApplyLeavesWhatTheFabricFound(t *testing.T) {
	const declared = `{"switches":[{"name":"tor1"}],"networks":[{"name":"blue","learn":true}],
		"vms":[{"name":"web","network":"blue","mac":"02:00:00:00:00:01"}]}`
	f := start(t)
	f.handler = rest.New(f.engine, rest.Options{OwnNetwork: "default"})
	f.want(http.StatusOK, "POST /v1/apply", declared)
	_, err := f.engine.Write(func(tx *location.Tx) error {
		web := tx.VM("web").Edit()
		web.Switch, web.Port, web.Bound = "found", "p1", true
		web.IPs, web.LearnedIPs = []netip.Addr{netip.MustParseAddr("10.1.0.1")}, true
		host := &location.VM{Name: "host", Network: "default", MAC: location.MAC{2, 0, 0, 0, 0, 2}, Learned: true}
		return errors.Join(tx.DiscoverSwitch("found"), tx.AdoptSwitch("tor1", location.SwitchSpec{DPID: "1"}),
			tx.PutNetwork("default", location.NetworkSpec{Learn: true}), tx.SetVM(web), tx.SetVM(host))
	})
	if err != nil {
		t.Fatal(err)
	}
	exported := f.want(http.StatusOK, "GET /v1/export", "")
	if strings.Contains(exported, "found") || strings.Contains(exported, "host") {
		t.Errorf("the export has what was not declared: %s", exported)
	}
	for _, manifest := range []string{declared, exported} {
		if got := f.want(http.StatusOK, "POST /v1/apply?prune", manifest); !strings.Contains(got, `"created":0,"updated":0,"deleted":0`) {
			t.Error(got)
		}
	}
	// A parameter without a value is on. Were it off, this would delete web.
	if got := f.want(http.StatusOK, "POST /v1/apply?prune&dry_run", `{"vms":[]}`); !strings.Contains(got, `"deleted":1`) {
		t.Error(got)
	}
	f.engine.Read(func(s engine.State) {
		if web := s.VM("web"); web == nil || web.Port != "p1" || len(web.IPs) != 1 || s.VM("host") == nil || s.Switch("found") == nil {
			t.Errorf("something is gone; web is %+v", web)
		}
	})
}

func TestApplyNamesThePathOfARefusal(t *testing.T) {
	f := start(t)
	for body, want := range map[string]string{
		`{"networks":[{"name":"a"},{"name":"a"}]}`:                             "networks[1].name",
		`{"networks":[{"name":"a","automatic":["mode"]}]}`:                     "networks[0].automatic",
		`{"networks":[{"name":"a"}],"vms":[{"name":"b","network":"a"}]}`:       "vms[0].mac",
		`{"switches":[{"name":"a"},{"name":"b","border":{"site_prot":"e1"}}]}`: "switches[1].border.site_prot",
	} {
		if got := f.send("POST /v1/apply", strings.NewReader(body)).Body.String(); !strings.Contains(got, `"field":"`+want+`"`) {
			t.Errorf("%s: got %s, want the field %s", body, got, want)
		}
	}
	if got := f.want(http.StatusOK, "GET /v1/export", ""); strings.Contains(got, "name") {
		t.Errorf("a refusal left %s", got)
	}
}
