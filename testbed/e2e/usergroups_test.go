package e2e

import (
	"bytes"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// groupedFabric has in acme-web a in g1, b and beside in g2, c in both, and web in none. a, beside and web are on hv1, the others on hv2.
type groupedFabric struct {
	*edgeFabric
	a, b, c, beside *lab.Host
}

const groupedNetwork = "acme-web"

func newGroupedFabric(t *testing.T, policy string, formats ...lab.Format) groupedFabric {
	t.Helper()
	f := groupedFabric{edgeFabric: newEdgeFabric(t, policy, formats[0], formats[1:]...)}
	topology := lab.Topology{Hosts: []lab.HostSpec{host("a", "hv1", 21), host("b", "hv2", 22), host("beside", "hv1", 24)}}
	addTrunk(&topology, "trunk", "hv2", map[int]lab.HostSpec{100: host("c", "", 23)})
	check(t, f.ctl.Adopt(t.Context(), topology))
	f.a, f.b, f.c, f.beside = f.Host("a"), f.Host("b"), f.Host("c"), f.Host("beside")
	f.register(t, grouped(f.a, "g1"), grouped(f.b, "g2"), grouped(f.c, "g1", "g2"), grouped(f.beside, "g2"))
	return f
}

func grouped(h *lab.Host, groups ...string) lab.VM {
	vm := h.VM(groupedNetwork)
	vm.UserGroups = groups
	return vm
}

func (f groupedFabric) use(t *testing.T, format lab.Format) {
	t.Helper()
	f.format = format
	network := format.Network()
	network["tenant"], network["subnets"] = "acme", lab.Subnets(1)
	check(t, f.ctl.Put("/v1/networks/"+groupedNetwork, network))
	f.synced(t)
	check(t, f.Settle())
}

// attempts are the ways in which one VM might get a frame to another. Each frame that has room for it has the mark.
func (f groupedFabric) attempts(t *testing.T, from, to *lab.Host, of family, mark string) [][]byte {
	t.Helper()
	own, linkLocal := peer(from, of), craft.Peer{MAC: from.MAC, IP: ip("fe80::77")}
	var frames [][]byte
	for _, mac := range []net.HardwareAddr{to.MAC, f.answerFor(t, to), f.virtualMAC(t)} {
		target := craft.Peer{MAC: mac, IP: of(to)}
		frames = append(frames, craft.Datagram(own, target, mark), craft.Ask(own, target), craft.Claim(own, target, own),
			craft.Datagram(linkLocal, craft.Peer{MAC: mac, IP: to.IPv6()}, mark), craft.Ethernet(from.MAC, mac, craft.Experimental, mark))
	}
	for _, frame := range toAll(from, mark) {
		frames = append(frames, frame)
	}
	return append(frames, whoHas(from, of(to)), whoHas(from, ip("fe80::88")), craft.Datagram(linkLocal, craft.AllNodes, mark),
		craft.UDP(craft.Peer{MAC: from.MAC, IP: netip.IPv4Unspecified()}, craft.Broadcast, 68, 67, mark))
}

// apart fails if anything of from reaches to, or from learns to's address. The witness is on to's switch, and hears both.
func (f groupedFabric) apart(t *testing.T, from, to, witness *lab.Host, of family) {
	t.Helper()
	out, at, mark := tapHost(t, from), tapHost(t, to), newMark()
	check(t, out.Send(f.attempts(t, from, to, of, mark)...))
	// The sentinels take each way: through the controller, by the gateway, flooded, and straight.
	throughController(t, from, of(from), witness)
	seen := tapHost(t, witness)
	for _, later := range []craft.Peer{{MAC: f.virtualMAC(t), IP: of(witness)}, everyone(of(witness)), f.toward(t, witness, of)} {
		eventually(t, func() error {
			sentinel := newMark()
			check(t, out.Send(craft.Datagram(peer(from, of), later, sentinel)))
			return awaitEach(t, sentinel, []wire{seen})
		})
	}
	for _, frame := range received(at) {
		if slices.ContainsFunc([][]byte{[]byte("<mark"), from.MAC, of(from).AsSlice()}, func(trace []byte) bool { return bytes.Contains(frame.Data, trace) }) {
			t.Errorf("%s got from %s:\n%s", to.Name, from.Name, frame.Decode())
		}
	}
	if answers := out.answers(of(to)); len(answers) > 0 {
		t.Errorf("%s was told that %s is at %s", from.Name, to.Name, answers[0].mac)
	}
}

func (f groupedFabric) holds(t *testing.T) {
	t.Helper()
	f.hushHosts(t)
	for _, pair := range [][2]*lab.Host{{f.a, f.c}, {f.b, f.c}, {f.b, f.beside}, {f.web, f.a}, {f.b, f.web}} {
		reaches(t, pair[0], pair[1].IPs...)
	}
	floods(t, f.a, tapHosts(t, f.c, f.web), tapHosts(t, f.b, f.beside)...)
	floods(t, f.c, tapHosts(t, f.a, f.b, f.beside, f.web))
	floods(t, f.web, tapHosts(t, f.a, f.b, f.beside, f.c))
	for _, of := range []family{(*lab.Host).IPv4, (*lab.Host).IPv6} {
		f.apart(t, f.a, f.b, f.c, of)
		f.apart(t, f.a, f.beside, f.web, of)
	}
}

func TestUserGroups(t *testing.T) {
	t.Parallel()
	for policy, formats := range map[string][]lab.Format{"sal-push": everyFormat, "pull": {lab.MAT}} {
		t.Run(policy, func(t *testing.T) {
			t.Parallel()
			f := newGroupedFabric(t, policy, formats...)
			for _, format := range formats {
				inTurn(t, string(format), func(t *testing.T) {
					f.use(t, format)
					f.holds(t)
					check(t, f.a.Transfer(f.c, f.c.IPv4(), 1<<17))
					check(t, f.a.UseRouter())
					reaches(t, f.a, slices.Concat(f.db.IPs, lab.FarAway)...)
				})
			}
			inTurn(t, "routed", func(t *testing.T) {
				f.use(t, formats[0])
				check(t, f.ctl.Amend("hv2", lab.Object{"forwarding": "routed"}))
				f.synced(t)
				check(t, f.Settle())
				f.holds(t)
				check(t, f.ctl.Amend("hv2", lab.Object{"forwarding": "bridged"}))
			})
			inTurn(t, "migration", f.migrates)
			inTurn(t, "without the controller", func(t *testing.T) {
				f.synced(t)
				f.killController(t)
				floods(t, f.a, tapHosts(t, f.c, f.web), tapHosts(t, f.b, f.beside)...)
				f.hushHosts(t)
				reachesOnly(t, f.a, f.c.IPv4(), f.b.IPv4(), f.b.IPv6(), f.beside.IPv4())
				check(t, f.ctl.Start())
				check(t, f.ctl.WaitReady(t.Context()))
			})
			inTurn(t, "changed", func(t *testing.T) {
				if out, _ := f.ctl.CLI("trace", "a", "b"); !strings.Contains(out, "share no closed user group") || strings.Contains(out, "delivered") {
					t.Errorf("the trace says:\n%s", out)
				}
				_, err := f.ctl.CLI("vm", "set", "b", "--user-groups", "g1")
				check(t, err)
				f.synced(t)
				check(t, f.Settle())
				reaches(t, f.a, f.b.IPs...)
				f.apart(t, f.beside, f.b, f.c, (*lab.Host).IPv4)
			})
		})
	}
}

// migrates takes a guest in g1 from a's switch to b's. It is held to its group at the destination before the controller has switched it over.
func (f groupedFabric) migrates(t *testing.T) {
	check(t, f.Add(lab.Topology{Hosts: []lab.HostSpec{host("vm", "", 25)}}))
	guest, err := f.Host("vm").NewGuest()
	check(t, err)
	m := &migrant{fabric: f.fabric, guest: guest}
	m.at = m.newSeat(t, "hv1")
	check(t, guest.RunAt(m.at))
	vm := guest.VM(groupedNetwork)
	vm.UserGroups = []string{"g1"}
	f.register(t, vm)
	holds := func() {
		t.Helper()
		f.apart(t, guest.Host, f.b, f.c, (*lab.Host).IPv4)
		at, mark := tapHost(t, guest.Host), newMark()
		check(t, tapHost(t, f.b).Send(f.attempts(t, f.b, guest.Host, (*lab.Host).IPv4, mark)...))
		pingsThrough(t, f.c, guest.IPv4())
		noneArrived(t, mark, at)
	}
	holds()

	to := m.prepare(t, "hv2")
	check(t, f.Settle())
	atB, atC, mark := tapHost(t, f.b), tapHost(t, f.c), newMark()
	own := peer(guest.Host, (*lab.Host).IPv4)
	check(t, guest.RunAt(to, craft.Datagram(own, peer(f.b, (*lab.Host).IPv4), mark), craft.Datagram(own, craft.Broadcast, mark)))
	arrives(t, mark, atC)
	pingsThrough(t, guest.Host, f.c.IPv4())
	noneArrived(t, mark, atB)

	check(t, guest.RunAt(to, guest.RARP()))
	eventually(t, func() error { return m.registeredAt(to) })
	f.synced(t)
	check(t, f.Settle())
	holds()
}

func TestTenThousandUserGroups(t *testing.T) {
	t.Parallel()
	const groups, perVM = 10_000, 5
	f := newFabric(t, lab.NSH, smallFabric(host("a", "hv1", 1), host("b", "tor2", 2), host("c", "tor2", 3), host("many", "tor1", 4)))
	a, b, c := f.Host("a"), f.Host("b"), f.Host("c")
	f.network(t, groupedNetwork)
	var most []string
	for i := range 256 {
		most = append(most, fmt.Sprint("g", groups-1-i))
	}
	f.register(t, grouped(a, most...), grouped(b, "g0"), grouped(c, "g0", most[255]))
	before := len(f.state(t)["hv1"])

	remote := crowd(1, groups/perVM, func(i int, vm *lab.VM) {
		vm.Network, vm.Switch, vm.Port = groupedNetwork, "tor1", f.Host("many").Port.Name
		for n := range perVM {
			vm.UserGroups = append(vm.UserGroups, fmt.Sprint("g", i*perVM+n))
		}
	})
	f.register(t, remote...)
	if added := len(f.state(t)["hv1"]) - before; added != 2*len(remote) {
		t.Errorf("%d remote VMs added %d flows, want two each", len(remote), added)
	}
	reachesOnly(t, a, c.IPv4(), b.IPv4())
	reaches(t, b, c.IPs...)
	shared, wires := tapHost(t, f.Host("many")), tapHosts(t, a, b)
	for i, sender := range []lab.VM{remote[len(remote)-1], remote[0]} {
		mark := newMark()
		check(t, shared.Send(craft.Datagram(vmPeer(t, sender), craft.Broadcast, mark)))
		delivered(t, mark, wires[i:i+1], wires[1-i])
	}
	f.finding(t, "vm crowd", "share port")
}

func TestUserGroupsThatCannotWorkAreRefused(t *testing.T) {
	t.Parallel()
	f := newFabric(t, lab.NSH, smallFabric(host("a", "hv1", 1), host("b", "tor2", 2)))
	a, b := f.Host("a"), f.Host("b")
	check(t, f.ctl.Put("/v1/networks/"+groupedNetwork, lab.Object{"learn": true}))
	check(t, f.ctl.Put("/v1/networks/overlay", lab.Object{"mode": "vxlan"}))
	vm := grouped(a, "g1")
	vm.Allowed = []string{"00:00:5e:00:01:01"}
	f.register(t, vm, grouped(b, "g2"))
	f.finding(t, "vm ", "it hears no one")

	before := f.state(t)
	for _, c := range []struct {
		path  string
		patch lab.Object
		cause string
	}{
		{"vms/a", lab.Object{"port_security": false}, "need port security"},
		{"networks/" + groupedNetwork, lab.Object{"port_security": false}, "need port security"},
		{"vms/b", lab.Object{"allowed": vm.Allowed}, "need the same user groups"},
		{"vms/b", lab.Object{"network": "overlay", "vtep": "192.0.2.9", "switch": nil, "port": nil}, "does not manage"},
		{"vms/b", lab.Object{"user_groups": []string{""}}, "user_groups[0]"},
		{"vms/b", lab.Object{"user_groups": slices.Repeat([]string{"g"}, 257)}, "the limit is 256"},
	} {
		if err := f.ctl.Call(http.MethodPatch, "/v1/"+c.path, c.patch, nil); err == nil || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%s with %v gives %v, want %q", c.path, c.patch, err, c.cause)
		}
	}

	// A learned VM would be in all groups.
	invented := craft.Peer{MAC: net.HardwareAddr{2, 0, 0, 0, 0, 1}, IP: ip("10.1.0.99")}
	check(t, tapHost(t, a).Send(craft.Announce(invented)))
	f.logged(t, "other hosts there must be registered")
	check(t, unchanged(before, f.state(t)))
}
