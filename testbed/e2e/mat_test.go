package e2e

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

func TestDelegatesWorkedExample(t *testing.T) {
	t.Parallel()
	rows := []struct {
		tenant        int
		ip, mac       string
		vlan          int
		tor, delegate string
	}{
		{10, "10.1.0.1", "00:0c:29:00:00:01", 100, "x", "02:11:11:11:00:00"},
		{20, "10.1.2.1", "00:0c:29:00:00:50", 200, "x", "02:11:11:11:00:00"},
		{30, "10.1.0.1", "00:0c:29:00:a0:b2", 300, "x", "02:11:11:11:00:01"},
		{10, "10.1.0.2", "00:0c:29:00:10:de", 100, "z", "02:33:33:33:00:00"},
		{20, "10.1.2.5", "00:0c:29:00:00:60", 200, "y", "02:22:22:22:00:00"},
	}
	f := newFabric(t, lab.MAT, lab.Topology{Switches: []lab.SwitchSpec{{Name: "core", Role: lab.Core}}})
	var topology lab.Topology
	for tor, prefix := range map[string]string{"x": "02:11:11:11", "y": "02:22:22:22", "z": "02:33:33:33"} {
		check(t, f.ctl.Put("/v1/switches/"+tor, lab.Object{"prefix": prefix}))
		topology.Switches = append(topology.Switches, lab.SwitchSpec{Name: tor})
		topology.Links = append(topology.Links, lab.LinkSpec{A: tor, B: "core"})
		hosts := map[int]lab.HostSpec{}
		for i, row := range rows {
			if row.tor == tor {
				hosts[row.vlan] = lab.HostSpec{Name: fmt.Sprint("vm", i), MAC: row.mac, Addresses: []string{row.ip + "/16"}}
			}
		}
		addTrunk(&topology, "tr"+tor, tor, hosts)
	}
	check(t, f.ctl.Adopt(t.Context(), topology))
	var vms []*lab.Host
	for i, row := range rows {
		vms = append(vms, f.join(t, fmt.Sprint("tenant", row.tenant), fmt.Sprint("vm", i))...)
		if got := f.location(t, vms[i].Name).String(); got != row.delegate {
			t.Errorf("row %d has the delegate %s, want %s", i+1, got, row.delegate)
		}
	}

	core, twin := f.tapCores(t), tapHost(t, vms[2])
	for _, pair := range [][2]int{{0, 3}, {3, 0}, {1, 4}, {4, 1}} {
		from, to, mark := vms[pair[0]], vms[pair[1]], newMark()
		check(t, from.Transfer(to, to.IPv4(), 1<<16))
		delegate, err := from.Neighbor(to.IPv4())
		check(t, err)
		if delegate.String() != rows[pair[1]].delegate {
			t.Errorf("ARP for %s gave %s, want %s", to.IPv4(), delegate, rows[pair[1]].delegate)
		}
		end := tapHosts(t, to)
		check(t, tapHost(t, from).Send(craft.Datagram(peer(from, (*lab.Host).IPv4), craft.Peer{MAC: delegate, IP: to.IPv4()}, mark)))
		delivered(t, mark, end, twin)
		if frame := arrives(t, mark, core...); frame.Src().String() != rows[pair[0]].delegate || !bytes.Equal(frame.Dst(), delegate) {
			t.Errorf("in the core: %s", frame.Decode())
		}
		if frame := arrives(t, mark, end...); !bytes.Equal(frame.Dst(), to.MAC) {
			t.Errorf("the MAC was not restored: %s", frame.Decode())
		}
	}
	unreachable(t, vms[2], []netip.Addr{vms[3].IPv4()}, func() { pingsThrough(t, vms[0], vms[3].IPv4()) })

	// A VM keeps its suffix when a lower one comes free, and across a restart.
	check(t, f.ctl.Delete("/v1/vms/vm0"))
	check(t, f.ctl.Stop())
	check(t, f.ctl.Start())
	if got := f.location(t, "vm2").String(); got != rows[2].delegate {
		t.Errorf("the delegate became %s", got)
	}
}

func TestTranslationIgnoresAStaleMAC(t *testing.T) {
	t.Parallel()
	f := newFabric(t, lab.MAT, twoRacks(host("a", "hv1", 1), host("far", "hv3", 2), host("twin", "hv3", 2)))
	hosts := f.join(t, "blue", "a", "far")
	twin := f.join(t, "red", "twin")[0]
	eachFamily(t, "over", func(t *testing.T, of family) {
		for _, stale := range []net.HardwareAddr{f.location(t, "twin"), twin.MAC, {2, 0xde, 0xad, 0, 0, 1}} {
			wires, mark := tapHosts(t, hosts[0], hosts[1], twin), newMark()
			check(t, wires[0].Send(craft.Datagram(peer(hosts[0], of), craft.Peer{MAC: stale, IP: of(twin)}, mark)))
			delivered(t, mark, wires[1:2], wires[2])
		}
	})
}

func TestSharedAddress(t *testing.T) {
	t.Parallel()
	service := []netip.Addr{ip("10.1.0.100"), ip("fd00:1::100")}
	topology := twoRacks(host("owner1", "hv3", 101), host("owner2", "hv4", 102), host("owner3", "hv3", 103))
	for i := range topology.Hosts {
		topology.Hosts[i].Addresses = append(topology.Hosts[i].Addresses, "10.1.0.100/24", "fd00:1::100/64")
	}
	var names []string
	for n := range 16 {
		names = append(names, fmt.Sprint("client", n))
		topology.Hosts = append(topology.Hosts, host(names[n], []string{"hv1", "hv2", "hv3", "hv4", "tor1", "tor2"}[n%6], n+1))
	}
	f := newFabric(t, lab.MAT, topology)
	f.network(t, "blue")
	owners := []*lab.Host{f.Host("owner1"), f.Host("owner2"), f.Host("owner3")}
	share := func(vm *lab.VM) { vm.Shared = service }
	f.update(t, owners[0], "blue", share)
	refused(t, f.ctl.PutVM(owners[1].VM("blue")), []int{409}, "10.1.0.100")
	f.update(t, owners[1], "blue", share)
	clients := f.join(t, "blue", names...)

	// given finds which owner each client's datagrams reach, and has them talk.
	type use struct {
		client  *lab.Host
		address netip.Addr
	}
	given := func() map[use]*lab.Host {
		found, wires := map[use]*lab.Host{}, tapHosts(t, owners...)
		for _, client := range clients {
			for _, address := range service {
				mark := newMark()
				conn, err := client.Dial(t.Context(), "udp", netip.AddrPortFrom(address, 9).String())
				check(t, err)
				_, err = conn.Write([]byte(mark))
				check(t, err)
				conn.Close()
				arrives(t, mark, wires...)
				owner := owners[slices.IndexFunc(wires, func(w wire) bool { return len(marked(mark, w)) > 0 })]
				check(t, client.Transfer(owner, address, 1<<12))
				found[use{client, address}] = owner
			}
		}
		return found
	}
	keeps := func(event string, before, after map[use]*lab.Host, gone *lab.Host) {
		for u, owner := range before {
			if owner != gone && after[u] != owner || after[u] == gone {
				t.Errorf("after %s, %s reaches %s at %s, and before it was %s", event, u.client.Name, after[u].Name, u.address, owner.Name)
			}
		}
	}

	first, load := given(), map[string]int{}
	for _, owner := range first {
		load[owner.Name]++
	}
	if len(load) != 2 {
		t.Errorf("the clients are not spread over both owners: %v", load)
	}
	f.update(t, owners[2], "blue", share)
	second := given()
	keeps("a third owner came", first, second, nil)
	check(t, f.ctl.Delete("/v1/vms/owner1"))
	check(t, f.Settle())
	keeps("owner1 left", second, given(), owners[0])
}
