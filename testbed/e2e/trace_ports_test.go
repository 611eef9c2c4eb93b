package e2e

import (
	"strings"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

func TestTraceTakesAPortForAHost(t *testing.T) {
	t.Parallel()
	topology := lab.LeafSpine(1, 2, 1)
	topology.RunAlone("hv2") // so that both hypervisors can have a port of one name
	f := newFabricOn(t, lab.Dummy, lab.MPLS, topology)
	check(t, f.Switch("hv1").AddIdlePorts("s1-eth1", "trunk", "tap0", "spare"))
	check(t, f.Switch("hv2").AddIdlePorts("s2-eth1", "tap0"))
	f.network(t, "blue")
	f.network(t, "red")
	for i, vm := range []struct{ name, network, at, port string }{
		{"a", "blue", "hv1", "s1-eth1"}, {"b", "blue", "hv2", "s2-eth1"}, {"c", "blue", "hv1", "tap0"}, {"d", "blue", "hv2", "tap0"},
		{"e", "blue", "hv1", "trunk"}, {"f", "red", "hv1", "trunk"},
	} {
		n := string(rune('1' + i))
		body := lab.Object{"network": vm.network, "mac": "52:54:00:00:00:0" + n, "ips": []string{"10.1.0." + n}, "switch": vm.at, "port": vm.port}
		if vm.port == "trunk" {
			body["vlan"] = i
		}
		check(t, f.ctl.Put("/v1/vms/"+vm.name, body))
		f.awaitState(t, vm.name, "active")
	}
	f.synced(t)
	link := f.Links()[0].A

	expect := func(from, to string, arrives bool, want string) {
		t.Helper()
		out, err := f.ctl.CLI("trace", from, to)
		if err != nil {
			out += err.Error()
		}
		if (err == nil) != arrives || !strings.Contains(out, want) {
			t.Errorf("locus trace %s %s lacks %q:\n%s", from, to, want, out)
		}
	}
	expect("s1-eth1", "s2-eth1", true, "from a for 10.1.0.2")
	expect("hv1:tap0", "hv2:tap0", true, "from c for 10.1.0.4")
	expect("b", "trunk", true, "delivered to e")
	expect("tap0", "b", false, `give SWITCH:PORT, such as "hv1:tap0" or "hv2:tap0"`)
	expect("trunk", "b", false, `2 VMs are on port "trunk"`)
	expect(link.Switch.Name+":"+link.Name, "b", false, "is a link to switch")
	expect("hv2:spare", "b", false, "no switch has such a port")
	expect("a", "spare", false, `no host is known on port "spare" of switch "hv1" yet; register it`)
	check(t, f.ctl.Put("/v1/networks/red", lab.Object{"learn": true}))
	expect("spare", "a", false, "ping from it")
}
