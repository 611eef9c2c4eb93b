package e2e

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

func TestUplinks(t *testing.T) {
	t.Parallel()
	f := newOverSegment(t, servers(3,
		host("a", "hv1", 1), host("b", "hv2", 2), host("c", "hv3", 3), host("red-a", "hv1", 1), host("red-b", "hv2", 2), host("vm", "", 4)))
	f.plug(t, "hv1", "hv2", "hv3")
	blue := f.join(t, "blue", "a", "b", "c")
	a, b, c := blue[0], blue[1], blue[2]
	f.format = lab.MAT
	f.network(t, "blue")
	red := f.join(t, "red", "red-a", "red-b")
	// The tenants have the same IPs, so in mat two of the hypervisors use a second delegate.
	table := []map[string]string{f.addresses(t, "hv1", "up-hv1", "00:01"), f.addresses(t, "hv2", "up-hv2", "00:01"), f.addresses(t, "hv3", "up-hv3")}

	for _, format := range []lab.Format{lab.MAT, lab.MPLS, lab.PBB, lab.NSH} {
		inTurn(t, string(format), func(t *testing.T) {
			f.format = format
			f.network(t, "blue")
			f.hushHosts(t)
			f.awaitTable(t, table...)
			f.floodsNoUnicast(t, func() {
				talk(t, a, b, c)
				talk(t, red[1], red[0])
				floods(t, c, tapHosts(t, a, b), tapHosts(t, red...)...)
			})
			f.awaitTable(t, table...)

			wire := tap(t, "the bridge", f.cables["hv1"].B.Interface)
			frame := arrives(t, sendMarked(t, f.fabric, a, b, (*lab.Host).IPv6), wire)
			if !bytes.Equal(frame.Src(), f.location(t, "a")) || !bytes.Equal(frame.Dst(), f.location(t, "b")) {
				t.Errorf("the frame goes from %s to %s", frame.Src(), frame.Dst())
			}
			if way := f.crossed(t, "from=a&to=b"); way != "hv1 hv2" {
				t.Errorf("the trace crosses %s", way)
			}
		})
	}

	inTurn(t, "probes are no packet-ins, and a restart changes no flow", func(t *testing.T) {
		f.findsNothing(t)
		f.hushHosts(t)
		before := f.packetIns(t)
		f.awaitProbes(t, "hv2")
		if after := f.packetIns(t); after != before {
			t.Errorf("packet-ins went from %d to %d", before, after)
		}
		own := func() map[string][]string {
			state := f.state(t)
			for name, lines := range state {
				state[name] = without(lines, containing(lines, "hard_timeout=4, "))
			}
			return state
		}
		flows := own()
		check(t, f.ctl.Stop())
		check(t, f.ctl.Start())
		f.synced(t)
		check(t, unchanged(flows, own()))
	})

	inTurn(t, "a frame for another location is dropped", func(t *testing.T) {
		wire, atB := tap(t, "the bridge", f.cables["hv1"].B.Interface), tapHost(t, b)
		frame := arrives(t, sendMarked(t, f.fabric, a, b, (*lab.Host).IPv4), wire)
		stray, sentinel := bytes.Replace(frame.Data, []byte("<mark"), []byte("<lost"), 1), bytes.Replace(frame.Data, []byte("<mark"), []byte("<last"), 1)
		copy(stray, f.location(t, "c"))
		check(t, tap(t, "the bridge", f.cables["hv2"].B.Interface).Send(stray, sentinel))
		arrives(t, "<last", atB)
		noneArrived(t, "<lost", atB)
	})

	for _, format := range []lab.Format{lab.NSH, lab.MAT} {
		inTurn(t, "migration in "+string(format), func(t *testing.T) { f.migrates(t, format, a, c) })
	}
}

// migrates moves a guest from hv1 to hv2 under its connections.
func (f *overSegment) migrates(t *testing.T, format lab.Format, peers ...*lab.Host) {
	f.format = format
	f.network(t, "blue")
	name, n := "vm", 0
	if format == lab.MAT {
		check(t, f.ctl.Delete("/v1/vms/vm"))
		name, n = "vm2", 10
		check(t, f.Add(lab.Topology{Hosts: []lab.HostSpec{host(name, "", 5)}}))
	}
	m := &migrant{fabric: f.fabric, peers: peers, seats: n}
	var err error
	m.guest, err = f.Host(name).NewGuest()
	check(t, err)
	m.at = m.newSeat(t, "hv1")
	check(t, m.guest.RunAt(m.at))
	vm := m.guest.VM("blue")
	vm.Name = "vm"
	m.register(t, vm)
	m.awaitState(t, "vm", "active")
	m.synced(t)
	for _, p := range peers {
		m.talk.open(t, p, m.guest.Host)
	}
	f.floodsNoUnicast(t, func() {
		to := m.prepare(t, "hv2")
		// Until the guest announces itself, its frames reach it as copies.
		check(t, m.guest.RunAt(to, craft.Datagram(peer(m.guest.Host, (*lab.Host).IPv4), craft.Broadcast, "no announcement")))
		m.talk.goOn(t)
		check(t, m.registeredAt(m.at))
		check(t, m.guest.RunAt(to, m.guest.RARP()))
		eventually(t, func() error { return m.registeredAt(to) })
		m.synced(t)
		m.talk.goOn(t)
	})
}

// A receiver that never sends is what a learning switch forgets.
func TestUplinksOutlastAgeing(t *testing.T) {
	t.Parallel()
	const ageing = 10 * time.Second // the least that 802.1Q allows
	f := newOverSegment(t, servers(2, host("a", "hv1", 1), host("b", "hv2", 2), host("red-a", "hv1", 1), host("red-b", "hv2", 2), host("c", "hv1", 1), host("d", "hv2", 2)))
	f.plug(t, "hv1", "hv2")
	check(t, f.segment.SetAgeing(ageing))
	pairs := [][]*lab.Host{f.join(t, "blue", "a", "b")}
	f.format = lab.MAT
	pairs = append(pairs, f.join(t, "green", "c", "d"), f.join(t, "red", "red-a", "red-b"))
	table := []map[string]string{f.addresses(t, "hv1", "up-hv1", "00:01"), f.addresses(t, "hv2", "up-hv2", "00:01")}
	check(t, f.segment.Forget())
	f.awaitTable(t, table...)

	// No host answers a frame for an IP of its network that it does not have, nor one for another MAC.
	var senders, receivers []wire
	for _, pair := range pairs {
		senders, receivers = append(senders, tapHost(t, pair[0])), append(receivers, tapHost(t, pair[1]))
		check(t, pair[1].RemoveAddress("10.1.0.2/24"))
	}
	oneWay := func() {
		for i, pair := range pairs {
			mark := newMark()
			check(t, senders[i].Send(craft.Datagram(peer(pair[0], (*lab.Host).IPv4), peer(pair[1], (*lab.Host).IPv4), mark)))
			arrives(t, mark, receivers[i])
		}
	}
	inTurn(t, "idle", func(t *testing.T) {
		time.Sleep(ageing + time.Second)
		f.floodsNoUnicast(t, oneWay)
	})
	inTurn(t, "with Locus stopped", func(t *testing.T) {
		check(t, f.ctl.Stop())
		f.floodsNoUnicast(t, func() {
			for start := time.Now(); time.Since(start) < ageing+2*time.Second; time.Sleep(quiet) {
				oneWay()
			}
		})
	})
}

// The kernel suite runs this one.
func TestUplinksOnTheirOwn(t *testing.T) {
	t.Parallel()
	f := newOverSegment(t, servers(2, host("a", "hv1", 1), host("b", "hv2", 2), host("c", "hv1", 1), host("d", "hv2", 2)))
	f.plug(t, "hv1", "hv2")
	blue := f.join(t, "blue", "a", "b")
	f.format = lab.MAT
	red := f.join(t, "red", "c", "d")
	f.awaitTable(t, f.addresses(t, "hv1", "up-hv1"), f.addresses(t, "hv2", "up-hv2"))
	check(t, f.ctl.Stop())
	f.floodsNoUnicast(t, func() {
		talk(t, blue[0], blue[1])
		talk(t, red[0], red[1])
	})
	for _, pair := range [][]*lab.Host{blue, red} {
		check(t, pair[1].RemoveAddress("10.1.0.2/24"))
		check(t, f.segment.Forget())
		out, bystander := tapHost(t, pair[0]), tap(t, "the bystander", f.bystander)
		eventually(t, func() error {
			check(t, out.Send(craft.Datagram(peer(pair[0], (*lab.Host).IPv4), peer(pair[1], (*lab.Host).IPv4), "one way")))
			for _, frame := range bystander.Received() {
				if frame.Dst().String() == "0f:4c:4f:00:00:00" && frame.Type() == typeNSH && len(frame.Data) <= 60 && strings.HasSuffix(frame.Src().String(), "02:00:00") {
					return nil
				}
			}
			return fmt.Errorf("frames for %s have drawn no keepalive", pair[1].Name)
		})
	}
}

func TestUplinkFaults(t *testing.T) {
	t.Parallel()
	topology := servers(4, host("a", "hv1", 1), host("b", "hv2", 2), host("c", "hv3", 3), host("d", "hv4", 4))
	topology.RunAlone("hv4")
	f := newOverSegment(t, topology)
	f.mtu = lab.HostMTU
	f.plug(t, "hv1", "hv2", "hv3", "hv4")
	hosts := f.join(t, "blue", "a", "b", "c", "d")
	a, b, c := hosts[0], hosts[1], hosts[2]
	recovers := func(t *testing.T, names ...string) {
		t.Helper()
		f.awaitUplinks(t, "up", 0, names...)
		f.findsNothing(t)
		reaches(t, a, b.IPv4(), c.IPv6(), hosts[3].IPv4())
	}
	lost := func(t *testing.T, from, to string) {
		t.Helper()
		if result := f.trace(t, "from="+from+"&to="+to); result.Delivered {
			t.Errorf("the trace from %s says: %s", from, result.Verdict)
		}
	}

	inTurn(t, "links of 1500", func(t *testing.T) {
		f.wantNetworkMTU(t, "blue", lab.HostMTU-nshHeader)
		carries(t, a, b, lab.HostMTU-nshHeader, lab.HostMTU)
		f.finding(t, "switch hv", "MTU of 1500")
		for _, cable := range f.cables {
			check(t, cable.SetMTU(lab.FabricMTU))
		}
		f.awaitUplinks(t, "up", lab.FabricMTU, "hv1", "hv2", "hv3", "hv4")
		f.findsNothing(t)
	})
	inTurn(t, "no carrier", func(t *testing.T) {
		check(t, f.cables["hv2"].Cut())
		f.awaitUplinks(t, "down", 0, "hv2")
		f.finding(t, "switch hv2", "is down")
		f.reason(t, "b", "no path")
		f.reason(t, "a", "")
		lost(t, "a", "b")
		lost(t, "b", "a")
		// The bridge has forgotten hv2, and would flood its copy of each broadcast.
		f.floodsNoUnicast(t, func() { floods(t, a, tapHosts(t, c)) })
		check(t, f.cables["hv2"].Restore())
		recovers(t, "hv2")
	})
	inTurn(t, "the first witness is silent", func(t *testing.T) {
		check(t, f.cables["hv1"].Silence())
		f.awaitUplinks(t, "silent", 0, "hv1")
		f.awaitUplinks(t, "up", 0, "hv2", "hv3", "hv4")
		f.finding(t, "switch hv1", "no probe crosses")
		lost(t, "a", "b")
		check(t, f.cables["hv1"].Unsilence())
		recovers(t, "hv1")
	})
	inTurn(t, "the segment splits", func(t *testing.T) {
		move := func(bridge string) {
			for _, name := range []string{"up-hv3", "up-hv4"} {
				_, err := f.segment.Run("ip", "link", "set", "dev", name, "master", bridge)
				check(t, err)
			}
		}
		_, err := f.segment.Run("ip", "link", "add", "br1", "up", "type", "bridge")
		check(t, err)
		move("br1")
		f.finding(t, "switch hv3 and 1 more", "cut off")
		lost(t, "a", "c")
		reaches(t, c, hosts[3].IPv4())
		move("br0")
		recovers(t, "hv3", "hv4")
	})
	inTurn(t, "a lost control connection is no fault, and a dead server is", func(t *testing.T) {
		hv4 := f.Switch("hv4")
		vsctl(t, hv4.OVS, "set-controller hv4 tcp:127.0.0.1:1")
		f.finding(t, "switch hv4", "disconnected")
		f.awaitProbes(t, "hv4")
		f.awaitUplinks(t, "up", 0, "hv4")
		f.awaitState(t, "d", "active")
		check(t, f.cables["hv4"].Cut())
		f.awaitState(t, "d", "down")
		check(t, f.cables["hv4"].Restore())
		f.awaitState(t, "d", "active")
		vsctl(t, hv4.OVS, "set-controller hv4 tcp:"+lab.OpenFlowAddress)
		recovers(t, "hv4")
	})
	inTurn(t, "no port", func(t *testing.T) {
		vsctl(t, f.Switch("hv3").OVS, "del-port up-hv3")
		f.applyFix(t, f.Switch("hv3").OVS, f.finding(t, "switch hv3", "no port for its uplink"))
		recovers(t, "hv3")
	})
}

// A marked bridge gets its uplink by adoption. Its state is in events, and a copy of the fabric has the same locations.
func TestUplinksAreAdoptedAndExported(t *testing.T) {
	t.Parallel()
	f := newOverSegment(t, servers(1), "--ovsdb", managerAddress)
	check(t, f.Add(lab.Topology{Switches: []lab.SwitchSpec{
		{Name: "marked", Unmanaged: true, Settings: []string{"external_ids:locus-role=hypervisor", "external_ids:locus-uplink=up-marked"}},
	}}))
	f.cables["marked"] = f.attach(t, f.Switch("marked"), "up-marked")
	vsctl(t, f.Switch("marked").OVS, "set-manager tcp:"+managerAddress)
	f.plug(t, "hv1")
	f.awaitUplinks(t, "up", lab.FabricMTU, "marked")

	prefix, file := f.shown(t, "hv1").Prefix, filepath.Join(f.Dir, "export.yaml")
	export, err := f.ctl.CLI("export")
	check(t, errors.Join(err, os.WriteFile(file, []byte(export), 0o600)))
	_, err = f.ctl.CLI("switch", "set", "hv1", "--uplink", "")
	if check(t, err); f.shown(t, "hv1").Prefix != "" {
		t.Error("a hypervisor has kept its location without an uplink")
	}
	_, err = f.ctl.CLI("apply", "-f", file)
	if check(t, err); f.shown(t, "hv1").Prefix != prefix {
		t.Errorf("the location %s did not come back with:\n%s", prefix, export)
	}
	f.awaitUplinks(t, "up", lab.FabricMTU, "hv1")

	ctx, cancel := context.WithTimeout(t.Context(), lab.Patience)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, f.ctl.URL()+"/v1/events", nil)
	check(t, err)
	response, err := (&http.Client{Transport: &http.Transport{DialContext: f.NS.Dial}}).Do(request)
	check(t, err)
	defer response.Body.Close()
	check(t, f.cables["hv1"].Cut())
	for lines := bufio.NewScanner(response.Body); lines.Scan(); {
		if strings.Contains(lines.Text(), `"name":"hv1"`) && strings.Contains(lines.Text(), `"uplink_state":"down"`) {
			return
		}
	}
	t.Error("no event said that the uplink is down")
}
