package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// addPatched puts a host behind a port with a name that Linux would not allow, as vhost-user ports have.
func (f *fabric) addPatched(t *testing.T, port, name string, n int, settings string) *lab.Host {
	t.Helper()
	bridge := fmt.Sprint("behind", n)
	check(t, f.Add(lab.Topology{Switches: []lab.SwitchSpec{{Name: bridge, Unmanaged: true}}, Hosts: []lab.HostSpec{host(name, bridge, n)}}))
	vsctl(t, f.Switch("tor1").OVS, fmt.Sprintf("add-port tor1 %[1]s -- set Interface %[1]s type=patch options:peer=to%[2]d %[4]s -- "+
		"add-port %[3]s to%[2]d -- set Interface to%[2]d type=patch options:peer=%[1]s", port, n, bridge, settings))
	return f.Host(name)
}

func TestLongPortNames(t *testing.T) {
	t.Parallel()
	const one, ten, eleven = "vhost-user-vm-1", "vhost-user-vm-10", "vhost-user-vm-11"
	topology := lab.Topology{Switches: []lab.SwitchSpec{{Name: "tor1"}}, Hosts: []lab.HostSpec{host("asker", "tor1", 100)}}
	f := newFabric(t, lab.MPLS, topology, "--ovsdb", managerAddress)
	ovs, asker := f.Switch("tor1").OVS, f.join(t, "blue", "asker")[0]
	on := func(h *lab.Host, port string) lab.VM {
		vm := lab.VM{Name: h.Name, Network: "blue", MAC: h.MAC.String(), IPs: h.IPs, Port: port}
		if port != "" {
			vm.Switch = "tor1"
		}
		return vm
	}
	first := f.addPatched(t, one, "first", 1, "")
	f.register(t, on(first, one))
	reaches(t, asker, first.IPv4())

	t.Log("by OpenFlow alone, the port that was there first keeps the name")
	second := f.addPatched(t, ten, "second", 10, "")
	f.warned(t, "tor1", "first 15 bytes", true)
	f.logged(t, "first 15 bytes")
	reaches(t, asker, first.IPv4())
	if err := f.ctl.PutVM(on(second, ten)); err == nil || !strings.Contains(err.Error(), "OVSDB") {
		t.Errorf("a long name without OVSDB gives %v", err)
	}
	check(t, f.ctl.Stop())
	check(t, f.ctl.Start())
	f.synced(t)
	reaches(t, asker, first.IPv4())

	t.Log("the other does not inherit it, and a newcomer is in doubt too")
	vsctl(t, ovs, "del-port "+one)
	f.awaitState(t, "first", "pending")
	vsctl(t, ovs, "add-port tor1 "+one+" -- set Interface "+one+" type=patch options:peer=to1")
	f.warned(t, "tor1", ", "+one+"#", true)
	f.awaitState(t, "first", "pending")

	t.Log("OVSDB tells them apart")
	vsctl(t, ovs, "set-manager tcp:"+managerAddress)
	f.awaitState(t, "first", "active")
	third := f.addPatched(t, eleven, "third", 11, "external_ids:iface-id=third")
	f.register(t, on(second, ten), on(third, ""))
	reaches(t, asker, first.IPv4(), second.IPv4(), third.IPv4())
	f.healthy(t)

	t.Log("the names outlast OVSDB's connection and a restart")
	vsctl(t, ovs, "del-manager")
	before := f.state(t)
	check(t, f.ctl.Stop())
	check(t, f.ctl.Start())
	f.synced(t)
	check(t, unchanged(before, f.state(t)))
}
