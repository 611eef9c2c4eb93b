package e2e

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// TestPipelinePageQuotesRealFlows builds the fabric that docs/pipeline.md describes.
func TestPipelinePageQuotesRealFlows(t *testing.T) {
	t.Parallel()
	topology := lab.LeafSpine(2, 3, 0)
	topology.Switches = append(topology.Switches, lab.SwitchSpec{Name: "hv1", Role: lab.Hypervisor}, lab.SwitchSpec{Name: "hv2", Role: lab.Hypervisor})
	topology.Links = append(topology.Links, lab.LinkSpec{A: "hv1", B: "tor1"}, lab.LinkSpec{A: "hv1", B: "tor2"}, lab.LinkSpec{A: "hv2", B: "tor3"})
	f := newFabricOn(t, lab.Dummy, lab.MPLS, topology)
	check(t, f.ctl.Put("/v1/switches/tor1", lab.Object{"prefix": "02:11:11:11", "peer": "tor2"}))
	check(t, f.ctl.Put("/v1/switches/tor2", lab.Object{"prefix": "02:22:22:22", "peer": "tor1"}))
	check(t, f.ctl.Put("/v1/switches/tor3", lab.Object{"prefix": "02:33:33:33"}))
	check(t, f.ctl.Put("/v1/networks/blue", nil))
	check(t, f.ctl.Put("/v1/networks/red", lab.Object{"mode": "mat", "header": "802.1ah"}))
	for _, vm := range []struct{ name, network, mac, ip, at string }{
		{"web", "blue", "01", "1", "hv1"}, {"db", "blue", "02", "2", "hv2"}, {"app", "red", "03", "1", "hv1"}, {"log", "red", "04", "2", "hv2"},
	} {
		check(t, f.Switch(vm.at).AddIdlePorts(vm.name))
		check(t, f.ctl.Put("/v1/vms/"+vm.name, lab.Object{
			"network": vm.network, "mac": "00:0c:29:00:00:" + vm.mac, "ips": []string{"10.1.0." + vm.ip}, "switch": vm.at, "port": vm.name,
		}))
		f.awaitState(t, vm.name, "active")
	}
	f.synced(t)

	// Port numbers, switch ids and what follows from them differ between runs.
	varying := regexp.MustCompile(`(in_port=|meter:|output:|group:)\d+|reg11=0x[0-9a-f]+|n_packets=\d+, n_bytes=\d+, `)
	var held string
	for _, name := range []string{"hv1", "tor1"} {
		out, err := f.ctl.CLI("flows", name)
		check(t, err)
		held += varying.ReplaceAllString(out, "$1")
	}
	page, err := os.ReadFile("../../docs/pipeline.md")
	check(t, err)
	quoted := regexp.MustCompile(`(?m)^table=.*`).FindAllString(string(page), -1)
	if len(quoted) == 0 {
		t.Fatal("the page quotes no flow")
	}
	for _, flow := range quoted {
		if !strings.Contains(held, varying.ReplaceAllString(flow, "$1")+"  #") {
			t.Errorf("no switch holds %s", flow)
		}
	}
}
