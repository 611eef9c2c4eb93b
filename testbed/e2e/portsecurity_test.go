package e2e

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

func (f *fabric) portSecurity(t *testing.T, kind, name string, on bool) {
	t.Helper()
	_, err := f.ctl.CLI(kind, "set", name, fmt.Sprint("--port-security=", on))
	check(t, err)
	f.synced(t)
	check(t, f.Settle())
}

func TestPortSecurityOff(t *testing.T) {
	hosts := []lab.HostSpec{host("a", "hv1", 1), host("b", "hv3", 2), host("node", "hv3", 3), host("red", "hv3", 4), host("redfar", "hv1", 5)}
	eachWayToForward(t, hosts, func(t *testing.T, f *fabric) {
		blue, red := f.join(t, "blue", "a", "b", "node"), f.join(t, "red", "red", "redfar")
		a, b, node := blue[0], blue[1], blue[2]
		f.portSecurity(t, "vm", "node", false)
		unregistered := []netip.Addr{ip("10.1.0.77"), ip("fd00:1::77")}
		check(t, node.AddAddress("10.1.0.77/24"))
		check(t, node.AddAddress("fd00:1::77/64"))

		t.Run("it uses any address", func(t *testing.T) {
			reaches(t, a, unregistered...)
			for _, address := range unregistered {
				check(t, a.Transfer(node, address, 1<<14))
			}
		})
		eachFamily(t, "it sends as anyone, within its network", func(t *testing.T, of family) {
			wires, strangers, mark := tapHosts(t, node, a), tapHosts(t, red...), newMark()
			from := craft.Peer{MAC: node.MAC, IP: of(b)}
			for _, victim := range red {
				check(t, wires[0].Send(craft.Datagram(from, peer(victim, of), mark+"-"), craft.Datagram(from, f.toward(t, victim, of), mark+"-")))
			}
			reaches(t, node, of(a))
			own := newMark()
			check(t, wires[0].Send(craft.Datagram(from, everyone(of(a)), own)))
			delivered(t, own, wires[1:], strangers...)
			noneArrived(t, mark, strangers...)
		})
		t.Run("it gets frames for unknown MACs", func(t *testing.T) {
			wires, strangers, mark := tapHosts(t, a, node), tapHosts(t, b, red[0]), newMark()
			check(t, wires[0].Send(craft.Ethernet(a.MAC, []byte{0x52, 0x54, 0, 0, 0x99, 0x99}, craft.Experimental, mark)))
			delivered(t, mark, wires[1:], strangers...)
		})
		t.Run("it serves DHCP and advertises routes", func(t *testing.T) {
			wires, offer, advertisement := tapHosts(t, node, a), newMark(), newMark()
			check(t, wires[0].Send(craft.UDP(peer(node, (*lab.Host).IPv4), craft.Broadcast, 67, 68, offer),
				craft.Mark(craft.RouterAdvertisement(craft.Peer{MAC: node.MAC, IP: node.LinkLocal().WithZone("")}), advertisement)))
			arrives(t, offer, wires[1])
			arrives(t, advertisement, wires[1])
		})
		t.Run("it announces another's address", func(t *testing.T) {
			wires, mark := tapHosts(t, node, a), newMark()
			f.portSecurity(t, "vm", "b", false)
			reaches(t, node, b.IPv4())
			check(t, wires[0].Send(craft.Mark(craft.Announce(craft.Peer{MAC: node.MAC, IP: b.IPv4()}), mark)))
			arrives(t, mark, wires[1])
			f.portSecurity(t, "vm", "b", true)
			check(t, a.ForgetNeighbors())
		})

		behind := []netip.Addr{ip("10.1.0.88"), ip("fd00:1::88")}
		t.Run("it has a container with a MAC of its own", func(t *testing.T) {
			check(t, f.Add(lab.Topology{Hosts: []lab.HostSpec{{Name: "container"}}}))
			container := f.Host("container")
			runIP(t, node, "link add link "+lab.HostInterface+" name inner address 52:54:00:00:88:88 netns "+container.Path()+" type macvlan mode bridge")
			runIP(t, container, "link del "+lab.HostInterface, "link set inner name "+lab.HostInterface+" up")
			check(t, container.AddAddress("10.1.0.88/24"))
			check(t, container.AddAddress("fd00:1::88/64"))
			reaches(t, a, behind...)
			reaches(t, container, b.IPs...)
			if learned := f.awaitEntries(t, 1, func(e entry) bool { return e.Learned })[0]; learned.Network != "blue" || len(learned.IPs) > 0 {
				t.Errorf("the container's entry is %+v", learned)
			}
		})
		t.Run("turning it on again ends all that", func(t *testing.T) {
			f.portSecurity(t, "vm", "node", true)
			f.awaitEntries(t, 0, func(e entry) bool { return e.Learned })
			f.synced(t)
			check(t, f.Settle())
			check(t, a.ForgetNeighbors())
			reaches(t, a, node.IPs...)
			reachesOnly(t, a, node.IPv4(), append(unregistered, behind...)...)
		})
	})
}

// TestARouterAmongLearnedHosts is Mininet's router: a host with an interface on each of two switches that have no link.
func TestARouterAmongLearnedHosts(t *testing.T) {
	t.Parallel()
	for _, format := range []lab.Format{lab.NSH, lab.MAT} {
		t.Run(string(format), func(t *testing.T) {
			t.Parallel()
			f := newFabric(t, format, lab.Topology{Switches: []lab.SwitchSpec{{Name: "s1"}, {Name: "s2"}}}, "--learn")
			f.learnIn(t, "default")
			f.portSecurity(t, "network", "default", false)
			on := func(name, at string, subnet, n int) lab.HostSpec {
				return lab.HostSpec{Name: name, Switch: at, Addresses: []string{fmt.Sprintf("10.%d.0.%d/24", subnet, n), fmt.Sprintf("fd00:%d::%d/64", subnet, n)}}
			}
			check(t, f.Add(lab.Topology{Hosts: []lab.HostSpec{on("h1", "s1", 1, 100), on("h2", "s2", 2, 100), on("r", "s1", 1, 1), {Name: "leg", Switch: "s2"}}}))
			h1, h2, r := f.Host("h1"), f.Host("h2"), f.Host("r")
			runIP(t, f.Host("leg"), "link set "+lab.HostInterface+" down", "link set "+lab.HostInterface+" name leg netns "+r.Path())
			runIP(t, r, "address add 10.2.0.1/24 dev leg", "address add fd00:2::1/64 dev leg nodad", "link set leg up")
			check(t, r.Sysctl("net/ipv4/ip_forward=1", "net/ipv6/conf/all/forwarding=1"))
			runIP(t, h1, "route add default via 10.1.0.1", "route add default via fd00:1::1")
			runIP(t, h2, "route add default via 10.2.0.1", "route add default via fd00:2::1")

			// The router answers this from the address of its other interface.
			reaches(t, h2, r.IPs...)
			for _, address := range h2.IPs {
				reaches(t, h1, address)
				check(t, h1.Transfer(h2, address, 1<<14))
			}
			for _, e := range f.awaitEntries(t, 4) {
				if len(e.IPs) > 0 {
					t.Errorf("%s on port %s was learned with %s", e.Name, e.Port, e.IPs)
				}
			}
		})
	}
}

func TestPortSecurityInFiles(t *testing.T) {
	t.Parallel()
	f := newFabricOn(t, lab.Dummy, lab.NSH, lab.Topology{})
	run := func(args ...string) string {
		out, err := f.ctl.CLI(args...)
		check(t, err)
		return out
	}
	file := func(name, text string) string {
		path := filepath.Join(t.TempDir(), name)
		check(t, os.WriteFile(path, []byte(text), 0o600))
		return path
	}
	want := func(step string) {
		t.Helper()
		for path, off := range map[string]bool{"networks/lab": true, "networks/blue": false, "vms/off": true, "vms/on": false, "vms/unsaid": false, "vms/inside": false} {
			var shown lab.Object
			if check(t, f.ctl.Get("/v1/"+path, &shown)); (shown["port_security"] == false) != off {
				t.Errorf("after %s, %s has port_security %v", step, path, shown["port_security"])
			}
		}
	}
	run("network", "add", "lab", "--port-security=false")
	run("network", "add", "blue")
	run("vm", "import", file("vms.csv", "name,network,mac,port_security\noff,blue,52:54:00:00:00:01,no\non,blue,52:54:00:00:00:02,true\n"+
		"unsaid,blue,52:54:00:00:00:03,\ninside,lab,52:54:00:00:00:04,\n"))
	want("an import")
	run("vm", "set", "off", "--router")
	run("network", "set", "lab", "--learn")
	check(t, f.ctl.Stop())
	check(t, f.ctl.Start())
	want("other changes and a restart")

	exported, listed := run("export"), run("vm", "list", "-o", "csv")
	run("vm", "set", "off", "--clear", "port-security")
	run("network", "set", "lab", "--port-security")
	if now := run("export"); strings.Contains(now, "port_security") {
		t.Errorf("the default is exported:\n%s", now)
	}
	run("apply", "-f", file("all.yaml", exported))
	want("an export was applied")
	run("vm", "rm", "off", "on")
	run("vm", "import", file("listed.csv", listed))
	want("a list was imported")
}

func TestAGatewayReachesHostsWithPortSecurityOff(t *testing.T) {
	t.Parallel()
	f := newEdgeFabric(t, "sal-push", lab.NSH)
	f.addLAN(t, "lab", 6, "learn")
	f.portSecurity(t, "network", "lab", false)
	check(t, f.Add(lab.Topology{Hosts: []lab.HostSpec{{Name: "open", Switch: "hv2", Addresses: []string{"10.6.0.20/24", "fd00:6::20/64"}}}}))
	h := f.Host("open")
	f.update(t, h, "lab", func(vm *lab.VM) { vm.IPs = nil })
	f.awaitState(t, h.Name, "active")
	runIP(t, h, "route add default via 10.6.0.7", "route add default via fd00:6::7")
	reaches(t, h, f.db.IPs...)
}
