package e2e

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// The pair tor1 and tor2 is over hv1, and tor3 over hv2. All three have an uplink, and so has the hypervisor hv3. tor4 has only a link to tor3.
func TestToRsWithUplinks(t *testing.T) {
	t.Parallel()
	topology := servers(3, host("a", "hv1", 1), host("b", "hv2", 2), host("c", "hv3", 3), host("d", "tor4", 4), host("a2", "hv1", 5), host("e", "hv1", 1), host("g", "hv3", 2))
	topology.Switches = append(topology.Switches, lab.LeafSpine(0, 4, 0).Switches...)
	topology.Links = []lab.LinkSpec{{A: "hv1", B: "tor1"}, {A: "hv1", B: "tor2"}, {A: "tor1", B: "tor2"}, {A: "hv2", B: "tor3"}, {A: "tor4", B: "tor3"}}
	f := newOverSegment(t, topology)
	check(t, f.ctl.Amend("tor1", lab.Object{"peer": "tor2"}))
	check(t, f.ctl.Amend("tor2", lab.Object{"peer": "tor1"}))
	f.plug(t, "tor1", "tor2", "tor3")
	blue := f.join(t, "blue", "a", "b", "c", "d", "a2")
	f.finding(t, "switch hv3", "no link")
	f.plug(t, "hv3")
	f.format = lab.MAT
	red := f.join(t, "red", "e", "g")
	works := func(t *testing.T) {
		t.Helper()
		talk(t, blue[0], blue[1:]...)
		talk(t, blue[3], blue[0], blue[1], blue[2], blue[4])
		talk(t, red[1], red[0])
	}
	tableWith := func(t *testing.T, tor1, tor2 string) {
		t.Helper()
		f.awaitTable(t, f.addresses(t, "tor1", tor1), f.addresses(t, "tor2", tor2),
			f.addresses(t, "tor3", "up-tor3"), f.addresses(t, "tor4", "up-tor3"), f.addresses(t, "hv3", "up-hv3"))
	}

	inTurn(t, "the bridge learns racks", func(t *testing.T) {
		tableWith(t, "up-tor1", "up-tor2")
		f.floodsNoUnicast(t, func() { works(t) })
		tableWith(t, "up-tor1", "up-tor2")
		f.findsNothing(t)
		if way := f.crossed(t, "from=c&to=d"); way != "hv3 tor3 tor4" {
			t.Errorf("the trace crosses %s", way)
		}
		if way := f.crossed(t, "from=b&to=c"); way != "hv2 tor3 hv3" {
			t.Errorf("the trace crosses %s", way)
		}
	})
	for tor, other := range map[string]string{"tor1": "tor2", "tor2": "tor1"} {
		inTurn(t, "hv1 loses "+tor, func(t *testing.T) {
			link := f.Link("hv1", tor)
			check(t, link.Cut())
			f.awaitDown(t, link)
			f.synced(t)
			atOther := tap(t, "the bridge", f.cables[other].B.Interface)
			works(t)
			for _, frame := range atOther.Received() {
				if !strings.HasPrefix(frame.Src().String(), f.shown(t, other).Prefix) {
					t.Fatalf("%s sent a frame from %s", other, frame.Src())
				}
			}
			check(t, link.Restore())
			check(t, f.ctl.WaitReady(t.Context()))
		})
	}
	inTurn(t, "the peer takes over an uplink", func(t *testing.T) {
		check(t, f.ctl.Stop())
		for _, tor := range []string{"tor2", "tor1"} {
			check(t, f.cables["tor2"].Restore())
			check(t, f.cables[tor].Cut())
			reaches(t, blue[0], blue[2].IPs...)
			reaches(t, red[1], red[0].IPs...)
		}
		check(t, f.ctl.Start())
		f.awaitUplinks(t, "down", 0, "tor1")
		tableWith(t, "up-tor2", "up-tor2")
		f.floodsNoUnicast(t, func() { works(t) })
		check(t, f.cables["tor1"].Restore())
		f.awaitUplinks(t, "up", 0, "tor1")
		tableWith(t, "up-tor1", "up-tor2")
	})
	inTurn(t, "a pair with no link", func(t *testing.T) {
		check(t, f.Link("tor1", "tor2").Cut())
		f.finding(t, "switch tor1", "no link leads to its peer")
		f.synced(t)
		works(t)
	})
	inTurn(t, "the peer takes over a dead ToR", func(t *testing.T) {
		check(t, f.cables["tor1"].Cut())
		check(t, f.Link("hv1", "tor1").Cut())
		f.awaitDown(t, f.Link("hv1", "tor1"))
		f.awaitUplinks(t, "down", 0, "tor1")
		tableWith(t, "up-tor2", "up-tor2")
		works(t)
	})
	inTurn(t, "a hypervisor leaves its ToR for the segment", func(t *testing.T) {
		if _, err := f.ctl.CLI("switch", "set", "hv2", "--uplink", "hv2-tor3"); err == nil || !strings.Contains(err.Error(), "is the link to switch") {
			t.Errorf("an uplink on a link gives: %v", err)
		}
		var open conversations
		open.open(t, blue[2], blue[1])
		f.plug(t, "hv2")
		vsctl(t, f.Switch("hv2").OVS, "del-port hv2-tor3")
		f.synced(t)
		open.goOn(t)
		if way := f.crossed(t, "from=b&to=d"); way != "hv2 tor3 tor4" {
			t.Errorf("the trace crosses %s", way)
		}
	})
}

func TestGatewayOverUplinks(t *testing.T) {
	t.Parallel()
	topology := servers(4, lab.OnSubnet("web", "hv1", 1, 10), lab.OnSubnet("db", "hv2", 2, 10))
	f := newOverSegment(t, topology)
	f.plug(t, "hv1", "hv2", "hv3", "hv4")
	edge, web, db := &lab.Edge{Controller: f.ctl, Gateway: lab.Object{"members": []lab.Object{{"switch": "hv3"}, {"switch": "hv4"}}}}, f.Host("web"), f.Host("db")
	check(t, edge.AddNetwork("acme", lab.NSH, 1, web))
	check(t, edge.AddNetwork("acme", lab.MAT, 2, db))
	check(t, f.ctl.Put("/v1/gateways/edge", edge.Gateway))
	routes := func() {
		f.synced(t)
		reaches(t, web, ip("10.1.0.1"), ip("fd00:1::1"))
		for _, address := range db.IPs {
			reaches(t, web, address)
			check(t, web.Transfer(db, address, 100_000))
		}
	}
	for _, member := range []string{"hv3", "hv4"} {
		check(t, edge.AwaitMember(t.Context(), member, "active"))
	}
	// In mat a member has a delegate to itself.
	f.awaitTable(t, f.addresses(t, "hv1", "up-hv1"), f.addresses(t, "hv2", "up-hv2"), f.addresses(t, "hv3", "up-hv3", "00:01"), f.addresses(t, "hv4", "up-hv4", "00:01"))
	f.floodsNoUnicast(t, routes)
	for _, member := range []string{"hv3", "hv4"} {
		check(t, f.cables[member].Cut())
		check(t, edge.AwaitMember(t.Context(), member, "down"))
		routes()
		check(t, f.cables[member].Restore())
		check(t, edge.AwaitMember(t.Context(), member, "active"))
	}
}

func TestBondedUplinks(t *testing.T) {
	t.Parallel()
	topology := servers(3, host("a", "hv1", 1), host("b", "hv2", 2), host("c", "hv3", 3))
	topology.RunAlone("hv1")
	topology.Switches = append(topology.Switches, lab.SwitchSpec{Name: "lacp", Unmanaged: true})
	f := newOverSegment(t, topology, "--ovsdb", managerAddress)
	f.plug(t, "hv2")
	hv1, hv3, far := f.Switch("hv1"), f.Switch("hv3"), f.Switch("lacp")

	// hv3's bond goes to two ordinary ports of the bridge, and Locus has no OVSDB there.
	var plain []*lab.Link
	for _, name := range []string{"eth0", "eth1"} {
		cable, err := f.segment.Join(lab.Interface{NS: hv3.OVS.NS, Name: name}, f.mtu)
		check(t, err)
		plain = append(plain, cable)
	}
	vsctl(t, hv3.OVS, "add-bond hv3 bond3 eth0 eth1")
	check(t, f.ctl.Amend("hv3", lab.Object{"uplink": "bond3"}))
	f.finding(t, "switch hv3", "no port for its uplink")
	check(t, f.ctl.Amend("hv3", lab.Object{"uplink": "eth0,eth1"}))

	// hv1's goes by LACP to a further learning switch, since Linux's own bonds are a module that a machine may lack.
	var joined []*lab.Link
	for i := range 2 {
		cable := &lab.Link{A: lab.Port{Interface: lab.Interface{NS: hv1.OVS.NS, Name: fmt.Sprint("near", i)}}, B: lab.Port{Interface: lab.Interface{NS: far.OVS.NS, Name: fmt.Sprint("far", i)}}}
		check(t, lab.Veth(cable.A.Interface, cable.B.Interface, lab.FabricMTU, nil))
		joined = append(joined, cable)
	}
	vsctl(t, hv1.OVS, "add-bond hv1 bond0 near0 near1 lacp=active bond_mode=balance-tcp")
	vsctl(t, far.OVS, "add-bond lacp trunk far0 far1 lacp=active bond_mode=balance-slb")
	f.attach(t, far, "onward")
	_, err := hv1.OVS.Relay(managerAddress)
	check(t, err)
	vsctl(t, hv1.OVS, "set-manager tcp:"+managerAddress)
	check(t, f.ctl.Amend("hv1", lab.Object{"uplink": "bond0"}))
	f.awaitUplinks(t, "up", lab.FabricMTU, "hv1", "hv2", "hv3")
	check(t, f.segment.Forget()) // the members' own addresses, from link probes before they were an uplink
	hosts := f.join(t, "blue", "a", "b", "c")
	a, b, c := hosts[0], hosts[1], hosts[2]
	f.findsNothing(t)
	tableWith := func(t *testing.T, port string) {
		t.Helper()
		f.awaitTable(t, f.addresses(t, "hv1", "onward"), f.addresses(t, "hv2", "up-hv2"), f.addresses(t, "hv3", port))
	}

	inTurn(t, "both members of LACP carry connections", func(t *testing.T) {
		tableWith(t, "eth0")
		f.floodsNoUnicast(t, func() {
			talk(t, a, b, c)
			talk(t, c, a, b)
		})
		members := []wire{tap(t, "far0", joined[0].B.Interface), tap(t, "far1", joined[1].B.Interface)}
		mark, out := newMark(), tapHost(t, a)
		for port := range 32 {
			check(t, out.Send(craft.TCP(peer(a, (*lab.Host).IPv4), peer(b, (*lab.Host).IPv4), 1000+port, 80, mark)))
		}
		arrives(t, mark, members[0])
		arrives(t, mark, members[1])
		tableWith(t, "eth0")
	})
	inTurn(t, "a lost member is reported", func(t *testing.T) {
		check(t, plain[0].Cut())
		f.finding(t, "switch hv3", `member "eth0" of its uplink is down`)
		tableWith(t, "eth1")
		check(t, plain[0].Restore())
		tableWith(t, "eth0")
	})
	inTurn(t, "members fail with Locus stopped", func(t *testing.T) {
		check(t, f.ctl.Stop())
		for i := range 2 {
			eachLink(t, []*lab.Link{plain[i], joined[i]}, (*lab.Link).Cut)
			for _, address := range []netip.Addr{c.IPv4(), c.IPv6()} {
				reaches(t, a, address)
				check(t, a.Transfer(c, address, 100_000))
			}
			eachLink(t, []*lab.Link{plain[i], joined[i]}, (*lab.Link).Restore)
		}
	})
}
