package adopt

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
)

const hypervisor = "external_ids:locus-role=hypervisor"

func switches(s engine.State) string {
	var lines []string
	for sw := range s.Switches() {
		lines = append(lines, fmt.Sprintf("%s=%s/%x", sw.Name, sw.Role, sw.DPID))
	}
	slices.Sort(lines)
	return strings.Join(lines, " ")
}

func (l locus) declare(name string, spec location.SwitchSpec) {
	l.t.Helper()
	l.write(func(tx *location.Tx) error { return tx.PutSwitch(name, spec) })
}

func TestNamesAndDeclarations(t *testing.T) {
	t.Parallel()
	a, b := newDatabase(t, "a"), newDatabase(t, "b")
	a.addBridge("br-int", 1, hypervisor)
	a.addBridge("br0", 2, "external_ids:locus=true")
	l := start(t, engine.App{}, a, b)
	l.expect("a=hypervisor/1 br0=tor/2", switches)

	l.declare("b", location.SwitchSpec{Role: "core"})
	b.addBridge("br-int", 3, hypervisor)
	b.addBridge("br0", 4, `external_ids:locus=true external_ids:locus-prefix="02:11:11:11" external_ids:locus-peer=br0`)
	l.expect("a=hypervisor/1 b-br0=tor/4 b=core/3 br0=tor/2", switches)
	l.expect("02:11:11:11 br0", func(s engine.State) string { return s.Switch("b-br0").Spec().Prefix + " " + s.Switch("b-br0").Peer })

	a.vsctl("br-set-external-id br0 locus-role core")
	b.vsctl("br-set-external-id br0 locus-name rack -- br-set-external-id br0 locus-peer")
	l.declare("mine", location.SwitchSpec{DPID: "0000000000000001"})
	l.expect("b=core/3 br0=core/2 mine=tor/1 rack=tor/4", switches)

	a.vsctl("del-br br0")
	a.addBridge("br0", 5, "external_ids:locus=true")
	l.expect("b=core/3 br0=tor/5 mine=tor/1 rack=tor/4", switches)

	a.addBridge("role", 6, "external_ids:locus-role=spine")
	a.addBridge("name", 7, hypervisor+" external_ids:locus-name=rack")
	a.addBridge("dpid", 4, hypervisor)
	l.logged(`bridge "role" is not adopted: role`)
	l.logged(`another switch is called "rack"`)
	l.logged(`switch "rack" has its dpid`)
	l.expect("b=core/3 br0=tor/5 mine=tor/1 rack=tor/4", switches)
	a.expect("", "get-controller role -- get-controller name -- get-controller dpid")
}

func TestBinding(t *testing.T) {
	t.Parallel()
	a, b := newDatabase(t, "a"), newDatabase(t, "b")
	a.addBridge("br-int", 1, hypervisor)
	b.addBridge("br-int", 2, hypervisor)
	l := start(t, engine.App{}, a, b)
	mac := func(n int) string { return fmt.Sprint("52:54:00:AA:00:0", n) }
	register := func(name string, spec location.VMSpec) {
		l.write(func(tx *location.Tx) error {
			check(t, tx.PutNetwork(spec.Network, location.NetworkSpec{}))
			return tx.PutVM(name, spec)
		})
	}
	expect := func(name, want string) {
		t.Helper()
		l.expect(want, func(s engine.State) string { return bindingOf(s.VM(name)).String() })
	}
	seen := func(name, port string, number uint32) {
		t.Helper()
		l.expect("true", func(s engine.State) string {
			return fmt.Sprint(s.Managed(name) != nil && s.Managed(name).Interfaces[port].NamesVM && s.Managed(name).Interfaces[port].Port == number)
		})
	}

	t.Log("an interface with no ofport binds later")
	register("web", location.VMSpec{Network: "blue", MAC: mac(1)})
	a.plug("web", -1, "web", "junk")
	seen("a", "web", 0)
	expect("web", "unbound")
	a.vsctl("set Interface web ofport=1")
	expect("web", "bound to a:web")

	t.Log("a migration is cancelled, then made")
	b.plug("web", 1, "web", "")
	expect("web", "bound to a:web, and expected at b:web")
	b.vsctl("del-port web")
	expect("web", "bound to a:web")
	b.plug("web", 1, "web", "")
	expect("web", "bound to a:web, and expected at b:web")
	l.write(func(tx *location.Tx) error { return tx.FinishMove("web") })
	a.expect(`"false"`, "--if-exists get Interface web external_ids:locus-installed")
	expect("web", "bound to b:web")
	a.vsctl("del-port web")
	a.plug("web", 1, "web", "")
	expect("web", "bound to b:web, and expected at a:web")
	b.vsctl("del-port web")
	expect("web", "bound to a:web")

	t.Log("a VM that is registered after its interface binds by MAC, and another tenant's interface is no migration")
	a.plug("db", 2, "uuid-1", mac(2))
	seen("a", "db", 2)
	register("db", location.VMSpec{Network: "blue", MAC: mac(2)})
	expect("db", "bound to a:db")
	b.plug("db", 2, "uuid-2", mac(2))
	l.logged("a:db and b:db have it")
	expect("db", "bound to a:db")
	register("db2", location.VMSpec{Network: "red", MAC: mac(2), Switch: "b"})
	expect("db2", "bound to b:db")

	t.Log("a migration's interface has the iface-id of the first, so another VM with that MAC does not get it")
	register("db3", location.VMSpec{Network: "green", MAC: mac(2), Switch: "b"})
	b.plug("db-next", 5, "uuid-1", mac(2))
	expect("db", "bound to a:db, and expected at b:db-next")
	expect("db3", "unbound")
	l.expect("[db db]", func(s engine.State) string {
		var names []string
		for _, vm := range l.Displaced(s.Directory, "uuid-1") {
			names = append(names, vm.Name)
		}
		return fmt.Sprint(names)
	})

	t.Log("a MAC of two VMs is refused until one goes")
	register("x", location.VMSpec{Network: "blue", MAC: mac(3)})
	register("y", location.VMSpec{Network: "red", MAC: mac(3)})
	a.plug("xy", 3, "", mac(3))
	l.logged(`is ambiguous: VMs ["x" "y"]`)
	expect("x", "unbound")
	expect("y", "unbound")
	l.write(func(tx *location.Tx) error { return tx.DeleteVM("x") })
	expect("y", "bound to a:xy")

	t.Log("an operator's port stays, and a port passes from one VM to another")
	register("fixed", location.VMSpec{Network: "blue", MAC: mac(4), Switch: "b", Port: "p9"})
	a.plug("fixed", 4, "fixed", mac(4))
	a.vsctl("del-port web -- set Interface xy external_ids:iface-id=web")
	expect("web", "bound to a:xy")
	expect("y", "unbound")
	l.expect("b p9 <nil>", func(s engine.State) string {
		return fmt.Sprintf("%s %s %v", s.VM("fixed").Switch, s.VM("fixed").Port, s.VM("fixed").Destination)
	})

	a.vsctl("del-br br-int")
	expect("web", "unbound")
}

func TestWantedPortsAndReports(t *testing.T) {
	t.Parallel()
	d := newDatabase(t, "a")
	d.addBridge("br-int", 1, hypervisor+" protocols=OpenFlow10")
	tunnels := engine.App{Name: "test", Setup: func(r *engine.Registry) {
		r.WantPorts(func(_ engine.State, sw *location.Switch) []engine.PortSpec {
			if !sw.VTEP.IsValid() {
				return nil
			}
			return []engine.PortSpec{{Name: "vxlan0", Type: "vxlan", Options: map[string]string{"key": "flow"}}}
		})
	}}
	l := start(t, tunnels, d)
	tunneling := location.SwitchSpec{DPID: "0000000000000001", VTEP: "192.0.2.1"}
	l.declare("a", tunneling)
	for _, damage := range []string{"show", "set Interface vxlan0 options:key=5", "del-port vxlan0"} {
		d.vsctl("%s", damage)
		d.expect("vxlan\n{key=flow}", "--if-exists get Interface vxlan0 type options")
	}

	d.vsctl("set Interface vxlan0 mtu=1400 error=broken")
	l.expect("3.1.0 secure [OpenFlow10 OpenFlow13] vxlan 1400 broken", func(s engine.State) string {
		m := s.Managed("a")
		i := m.Interfaces["vxlan0"]
		return fmt.Sprintf("%s %s %v %s %d %s", m.Version, m.FailMode, m.Protocols, i.Type, i.MTU, i.Error)
	})
	l.declare("a", location.SwitchSpec{DPID: tunneling.DPID})
	d.expect("", "list-ports br-int")

	d.vsctl("add-port br-int vxlan0 -- set Interface vxlan0 type=gre")
	l.declare("a", tunneling)
	l.expect("ovs-vsctl del-port vxlan0...", func(s engine.State) string { return fmt.Sprint(s.Status("a").Warnings) })
	d.expect("gre", "get Interface vxlan0 type")
}

func TestBadSettingsNameTheirFlag(t *testing.T) {
	for flag, config := range map[string]Config{
		"--ovsdb:":                               {Listen: "tcp:127.0.0.1:6640"},
		"--ovsdb-dial:":                          {Dial: []string{"ptcp:6640"}},
		"--advertise:":                           {Controllers: []string{"0.0.0.0:6653"}},
		"--ovsdb: 192.0.2.1:6640 is open":        {Listen: "192.0.2.1:6640"},
		"--ovsdb: pssl: needs --switch-cert":     {Listen: "pssl:6640:127.0.0.1"},
		"--ovsdb-dial: ssl: needs --switch-cert": {Dial: []string{"ssl:127.0.0.1"}},
		"--bfd:":                                 {BFD: time.Microsecond},
	} {
		if _, err := Open(config, netip.AddrPort{}); err == nil || !strings.HasPrefix(err.Error(), flag) {
			t.Errorf("%+v gives %v", config, err)
		}
	}
}
