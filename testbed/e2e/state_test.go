package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

func TestStateByRole(t *testing.T) {
	eachFormat(t, func(t *testing.T, format lab.Format) {
		f := newFabric(t, format, twoRacks(host("a", "hv1", 1), host("far", "hv3", 2), host("red", "hv4", 1),
			lab.HostSpec{Name: "many1", Switch: "hv1"}, lab.HostSpec{Name: "many2", Switch: "hv2"}))
		empty := f.state(t)
		f.join(t, "blue", "a", "far")
		f.join(t, "red", "red")
		before := f.state(t)

		// 1,000 VMs behind tor1. Half are in blue, which hv3 hosts, and half in new networks.
		const networks, inBlue = 20, 500
		for n := range networks {
			check(t, f.ctl.Put(fmt.Sprint("/v1/networks/net", n), format.Network()))
		}
		f.register(t, crowd(1, inBlue, func(_ int, vm *lab.VM) { vm.Network, vm.Switch, vm.Port = "blue", "hv1", "many1" })...)
		f.register(t, crowd(2, 1000-inBlue, func(i int, vm *lab.VM) {
			vm.Network, vm.Switch, vm.Port, vm.VLAN = fmt.Sprint("net", i%networks), "hv2", "many2", 100+i%networks
		})...)
		after := f.state(t)

		if err := unchanged(empty, after, "core1", "core2"); err != nil {
			t.Errorf("a core holds something for a VM or a network: %v", err)
		}
		if err := unchanged(before, after, "tor2", "hv4"); err != nil {
			t.Errorf("a switch holds VMs that are none of its business: %v", err)
		}
		if n := len(after["hv3"]) - len(before["hv3"]); n < inBlue || n > 2*inBlue {
			t.Errorf("hv3 gained %d entries for %d remote IPv4 VMs, want 1 or 2 each", n, inBlue)
		}
		if n := len(after["tor1"]) - len(before["tor1"]); n < 1000 {
			t.Errorf("tor1 gained only %d entries for 1,000 VMs of its own", n)
		}
		for _, foreign := range [][2]string{
			{"tor1", f.Host("far").MAC.String()}, {"tor2", f.Host("a").MAC.String()},
			{"hv1", "10.102."}, {"hv3", "10.102."}, {"hv2", "10.101."}, {"hv3", f.Host("red").MAC.String()},
		} {
			if lines := containing(after[foreign[0]], foreign[1]); len(lines) > 0 {
				t.Errorf("%s holds %s", foreign[0], lines[0])
			}
		}
		for _, tor := range []string{"tor1", "tor2"} {
			status, err := f.ctl.Switch(tor)
			check(t, err)
			if lines := containing(after["core1"], "dl_dst="+status.Prefix); len(lines) != 1 {
				t.Errorf("core1 has %d entries for the location %q, want 1:\n%s", len(lines), status.Prefix, strings.Join(after["core1"], "\n"))
			}
		}
		reaches(t, f.Host("a"), f.Host("far").IPs...)

		// The last VM of a network takes the network's entries with it.
		check(t, f.ctl.Delete("/v1/vms/far"))
		if err := unchanged(empty, f.state(t), "hv3"); err != nil {
			t.Errorf("a hypervisor with no VM: %v", err)
		}
		f.synced(t)
	})
}

func TestFlowsAreExplained(t *testing.T) {
	t.Parallel()
	f := newFabric(t, lab.MPLS, twoRacks(host("web", "hv1", 1), host("db", "hv3", 2)))
	f.join(t, "blue", "web", "db")
	reaches(t, f.Host("web"), f.Host("db").IPs...)
	check(t, f.Settle())

	type flow struct {
		TableName      string `json:"table_name"`
		Match, Actions string
		Owner          string
		Packets        int
	}
	listed, err := lab.List[flow](f.ctl, "/v1/switches/hv1/flows")
	check(t, err)
	held, err := f.Switch("hv1").Flows()
	check(t, err)
	if len(listed) != len(held) {
		t.Errorf("the API lists %d flows, and the switch holds %d", len(listed), len(held))
	}
	printed, err := f.ctl.CLI("flows", "hv1")
	check(t, err)
	packetsToDB := 0
	for _, flow := range listed {
		for _, text := range []string{flow.TableName, flow.Match, flow.Actions, flow.Owner} {
			if flow.TableName == "" || !strings.Contains(printed, text) {
				t.Fatalf("`locus flows` does not show %+v:\n%s", flow, printed)
			}
		}
		if strings.Contains(flow.Owner, "db") {
			packetsToDB += flow.Packets
		}
	}
	if packetsToDB == 0 {
		t.Errorf("no flow that db owns has counted a packet:\n%s", printed)
	}
}
