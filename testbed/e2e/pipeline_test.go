package e2e

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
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

	// A path set's number follows from port numbers, which differ between runs.
	pathSet := regexp.MustCompile(`(path set (is )?)\d+`)
	page := pathSet.ReplaceAllString(pipelinePage(t), "${1}N")
	quoted := regexp.MustCompile(`(?m)^( *\d+ [a-z-]+ |table=).*`).FindAllString(page, -1)
	if len(quoted) < 2 {
		t.Fatal("the page quotes no flows")
	}
	// The links' MTUs are measured after the links are found.
	eventually(t, func() (err error) {
		var held []string
		for _, name := range []string{"hv1", "tor1", "tor3"} {
			for _, flow := range f.explained(t, name, "") {
				held = append(held, fmt.Sprintf("%d %s %s", flow.Table, flow.TableName, pathSet.ReplaceAllString(inOrder(flow.Meaning), "${1}N")),
					fmt.Sprintf("table=%d, priority=%d,%s actions=%s", flow.Table, flow.Priority, flow.Match, flow.Actions))
			}
		}
		for _, line := range quoted {
			if words := strings.Fields(line); !slices.Contains(held, strings.Join(words, " ")) {
				err = errors.Join(err, fmt.Errorf("no switch holds\n%s\nThat table has\n%s", line, strings.Join(containing(held, words[0]+" "+words[1]+" "), "\n")))
			}
		}
		return err
	})

	core := regexp.MustCompile(`A core has only .*`).FindString(page)
	for _, flow := range f.explained(t, "core1", "") {
		if !strings.Contains(core, "`"+flow.TableName+"`") {
			t.Fatalf("a core also has %s", flow.TableName)
		}
	}
}

// inOrder hides the order of the equal paths, which follows port numbers that differ between runs.
func inOrder(meaning string) string {
	return strings.Replace(meaning, "tor1-core2 (core2) or port tor1-core1 (core1)", "tor1-core1 (core1) or port tor1-core2 (core2)", 1)
}

func pipelinePage(t *testing.T) string {
	t.Helper()
	page, err := os.ReadFile("../../docs/pipeline.md")
	check(t, err)
	return string(page)
}
