package e2e

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/goccy/go-yaml"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

func TestBorderDeclarations(t *testing.T) {
	t.Parallel()
	ctl := newSites(t, nil).ctl
	text, err := os.ReadFile("../../examples/sarp.yaml")
	check(t, err)
	var example struct{ Switches []lab.Object }
	check(t, yaml.Unmarshal(text, &example))
	for _, sw := range example.Switches {
		check(t, ctl.Put(fmt.Sprint("/v1/switches/", sw["name"]), sw))
	}
	_, err = ctl.CLI("switch", "add", "east2", "--role", "border", "--peer", "east", "--site", "east", "--site-port", "eth1",
		"--interconnect", "eth2,eth3", "--vlan", "10,20", "--master", "20", "--mac", "02:00:00:00:0b:02", "--cache-seconds", "0")
	check(t, err)
	if out, err := ctl.CLI("border", "vlans", "east"); err != nil || !strings.Contains(strings.Join(strings.Fields(out), " "), "20 02:00:00:00:0b:02 east2") {
		t.Errorf("east2 should be master of VLAN 20: %v\n%s", err, out)
	}
	check(t, ctl.Put("/v1/switches/tor", lab.Object{}))
	check(t, ctl.Put("/v1/switches/solo", lab.BorderSpec{Name: "solo"}.Body()))
	check(t, ctl.Put("/v1/networks/blue", lab.Object{}))

	before, err := lab.List[lab.Object](ctl, "/v1/switches")
	check(t, err)
	refused := func(cause string, err error) {
		t.Helper()
		if r, ok := errors.AsType[*lab.Refusal](err); !ok || r.Status >= http.StatusInternalServerError || !strings.Contains(r.Body, cause) {
			t.Errorf("got %v, want a refusal that says %q", err, cause)
		}
	}
	for cause, spec := range map[string]lab.BorderSpec{
		"is the site port":        {Settings: lab.Object{"interconnect": []string{"new-site"}}},
		"must name a port":        {Settings: lab.Object{"interconnect": []string{}}},
		"longer than the 15":      {Settings: lab.Object{"site_port": "a-name-that-is-too-long"}},
		"4095 is not from":        {Settings: lab.Object{"vlans": []int{4095}}},
		"7 is listed twice":       {Settings: lab.Object{"vlans": []int{7, 7}}},
		"is not in border.vlans":  {Settings: lab.Object{"master": []int{7}}},
		"-1 is not from":          {Settings: lab.Object{"cache_seconds": -1}},
		"not a unicast address":   {Settings: lab.Object{"mac": "01:00:00:00:00:01"}},
		"belongs to border":       {Settings: lab.Object{"mac": "02:00:00:00:0a:01"}},
		"has two borders already": {Peer: "west1", Settings: lab.Object{"site": "west"}},
		"name it as peer":         {Settings: lab.Object{"site": "solo"}},
		"no VLAN in common":       {Peer: "solo", Settings: lab.Object{"site": "solo", "vlans": []int{7}}},
		"is a border of site":     {Peer: "solo"},
		"is a tor, not a border":  {Peer: "tor"},
	} {
		spec.Name = "new"
		refused(cause, ctl.Put("/v1/switches/new", spec.Body()))
	}
	usurper := lab.BorderSpec{Name: "west2", Peer: "west1", Settings: lab.Object{"site": "west", "vlans": []int{10}, "master": []int{10}}}
	refused("is the master of VLAN 10", ctl.Put("/v1/switches/west2", usurper.Body()))
	refused("a border needs", ctl.Put("/v1/switches/new", lab.Object{"role": "border"}))
	refused("only a border has", ctl.Put("/v1/switches/tor", lab.Object{"border": usurper.Body()["border"]}))
	refused("a border holds no VMs", ctl.PutVM(lab.VM{Name: "vm", Network: "blue", MAC: "52:54:00:00:00:01", Switch: "solo", Port: "p"}))
	refused("not a border", ctl.Get("/v1/switches/tor/cache", nil))

	// What was read can be sent back.
	for _, sw := range before {
		check(t, ctl.Put(fmt.Sprint("/v1/switches/", sw["name"]), sw))
	}
	if after, err := lab.List[lab.Object](ctl, "/v1/switches"); err != nil || !reflect.DeepEqual(before, after) {
		t.Errorf("the switches changed: %v\n%v\n%v", err, before, after)
	}
}
