package e2e

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// sessionSlowdown makes BFD intervals long enough for a loaded machine.
const sessionSlowdown = 15

func TestGatewayNeedsNoController(t *testing.T) {
	t.Parallel()
	for format, policy := range map[lab.Format]string{lab.PBB: "sal-push", lab.MAT: "central", lab.VXLAN: "sal-push"} {
		t.Run(string(format), func(t *testing.T) {
			t.Parallel()
			f := newEdgeFabric(t, policy, format)
			inTurn(t, "own VMs", f.routesOwnVMs)
			inTurn(t, "ports", f.getsSessions)
			inTurn(t, "dead member", f.survivesMember)
			inTurn(t, "member cut off", f.survivesIsolation)
			inTurn(t, "outside cable", f.survivesSilentCable)
			if format == lab.MAT {
				inTurn(t, "dead next hop", f.usesBackup)
			}
		})
	}
}

// stopController kills the controller, and starts it again when the test ends.
func (f *edgeFabric) stopController(t *testing.T) {
	t.Helper()
	f.killController(t)
	t.Cleanup(func() {
		if !t.Failed() {
			ctx := context.WithoutCancel(t.Context())
			check(t, f.ctl.Start())
			check(t, f.ctl.WaitReady(ctx))
		}
	})
}

// tapOutside returns what each member sends on its outside cable.
func (f *edgeFabric) tapOutside(t *testing.T) (cables [2]wire) {
	t.Helper()
	for i, member := range lab.EdgeMembers {
		cables[i] = tap(t, member+"'s outside cable", f.Link("wan", member).A.Interface)
	}
	return cables
}

// segments counts the TCP segments on a wire.
func segments(w wire) (n int) {
	for _, frame := range w.Received() {
		if frame.Decode().Layer(layers.LayerTypeTCP) != nil {
			n++
		}
	}
	return n
}

// awaitShares has connections talk until just the given members put them on the outside link.
func (f *edgeFabric) awaitShares(t *testing.T, streams lab.Streams, gw1, gw2 bool) {
	t.Helper()
	eventually(t, func() error {
		cables := f.tapOutside(t)
		defer cables[0].Close()
		defer cables[1].Close()
		if err := streams.Exchange(); err != nil {
			return err
		}
		if a, b := segments(cables[0]), segments(cables[1]); a > 0 != gw1 || b > 0 != gw2 {
			return fmt.Errorf("gw1 carried %d segments and gw2 %d", a, b)
		}
		return nil
	})
}

func (f *edgeFabric) connect(t *testing.T, from *lab.Host) lab.Streams {
	t.Helper()
	const connections = 32
	reaches(t, from, lab.FarAway...)
	streams, err := from.ConnectMany(f.out, lab.FarAway, connections)
	check(t, err)
	t.Cleanup(streams.Close)
	return streams
}

// routesOwnVMs puts a VM on each member. Its connections leave by that member alone.
func (f *edgeFabric) routesOwnVMs(t *testing.T) {
	for i, member := range lab.EdgeMembers {
		name := "on-" + member
		check(t, f.Add(lab.Topology{Hosts: []lab.HostSpec{lab.OnSubnet(name, member, 1, 30+i)}}))
		check(t, f.Host(name).UseRouter())
		f.register(t, f.Host(name).VM("acme-web"))
		f.awaitState(t, name, "active")
		f.synced(t)
		f.awaitShares(t, f.connect(t, f.Host(name)), i == 0, i == 1)
		reaches(t, f.Host(name), f.db.IPs...)
	}
	eventually(t, func() error {
		result := f.trace(t, "from=on-gw2&to=198.51.100.1")
		if !result.Delivered || len(result.Hops) != 1 {
			return fmt.Errorf("the trace from a member's VM ends in %q after %d hops", result.Verdict, len(result.Hops))
		}
		return nil
	})
}

// getsSessions makes the ports that the doctor asks for, under pings that may not suffer.
func (f *edgeFabric) getsSessions(t *testing.T) {
	f.finding(t, "switch hv1", "lacks BFD ports")
	f.awaitShares(t, f.connect(t, f.web), true, true)
	var stops []func() (int, error)
	for _, far := range lab.FarAway {
		stop, err := f.web.StartPacedPing(far, 50*time.Millisecond)
		check(t, err)
		stops = append(stops, stop)
	}
	check(t, f.edge.AddSessions(t.Context(), sessionSlowdown))
	f.speaksAlone(t, 0)
	for _, stop := range stops {
		if replies, err := stop(); err != nil || replies == 0 {
			t.Errorf("a ping suffered after %d replies: %v", replies, err)
		}
	}
	eventually(t, func() error {
		if out, _ := f.ctl.CLI("doctor"); strings.Contains(out, "BFD") {
			return errors.New(out)
		}
		return nil
	})
	f.isTraced(t)

	// A session that is down while its member is in order is reported.
	hv1 := f.Switch("hv1")
	ports, err := hv1.OVS.Vsctl("list-ports", hv1.Bridge)
	check(t, err)
	port := regexp.MustCompile(`locus-\w+b\b`).FindString(ports)
	vsctl(t, hv1.OVS, "set Interface "+port+` bfd:bfd_remote_dst_mac="02:00:00:00:00:01"`)
	f.finding(t, "switch hv1", "its BFD session to member gw")
	if result := f.trace(t, "from=acme-web&to=acme-db"); len(containing(result.Notes, "BFD session from switch hv1")) == 0 {
		t.Errorf("the trace ends in %q, with the notes %q", result.Verdict, result.Notes)
	}
	vsctl(t, hv1.OVS, "remove Interface "+port+" bfd bfd_remote_dst_mac")
	check(t, f.Settle()) // Open vSwitch keeps the cached verdict on those packets
	check(t, f.edge.AwaitSessions(t.Context()))
}

// speaksAlone waits until one member announces the virtual MAC on acme's link twice, and the other not at all meanwhile.
func (f *edgeFabric) speaksAlone(t *testing.T, speaker int) {
	t.Helper()
	const acmesVLAN = 10
	mac, err := f.out.Neighbor(ip("192.0.2.1"))
	check(t, err)
	announcements := func(w wire) (n int) {
		for _, frame := range w.Received() {
			tag, tagged := frame.Decode().Layer(layers.LayerTypeDot1Q).(*layers.Dot1Q)
			if tagged && tag.VLANIdentifier == acmesVLAN && bytes.Equal(frame.Src(), mac) && frame.Dst()[0]&1 != 0 {
				n++
			}
		}
		return n
	}
	eventually(t, func() error {
		cables := f.tapOutside(t)
		defer cables[0].Close()
		defer cables[1].Close()
		eventually(t, func() error {
			if n := announcements(cables[speaker]); n < 2 {
				return fmt.Errorf("%s made %d announcements", lab.EdgeMembers[speaker], n)
			}
			return nil
		})
		if n := announcements(cables[1-speaker]); n > 0 {
			return fmt.Errorf("%s made %d announcements too", lab.EdgeMembers[1-speaker], n)
		}
		return nil
	})
}

// resolvesRouters has hosts inside and outside find the gateway afresh, and use it.
func (f *edgeFabric) resolvesRouters(t *testing.T) {
	t.Helper()
	check(t, errors.Join(f.out.ForgetNeighbors(), f.web.ForgetNeighbors()))
	reaches(t, f.out, f.web.IPs...)
}

// survivesMember kills the member that has the outside address, while Locus is stopped.
func (f *edgeFabric) survivesMember(t *testing.T) {
	streams := f.connect(t, f.web)
	f.killController(t)
	f.awaitShares(t, streams, true, true)
	survivor, atVM := f.tapOutside(t)[1], tapHosts(t, f.web, f.db)
	mac, err := f.out.Neighbor(ip("192.0.2.1"))
	check(t, err)

	revive, err := f.edge.KillMember("gw1")
	check(t, err)
	check(t, streams.Exchange())
	eventually(t, func() error {
		if !slices.ContainsFunc(survivor.Received(), func(f lab.Frame) bool { return bytes.Equal(f.Src(), mac) && f.Dst()[0]&1 != 0 }) {
			return errors.New("gw2 has not announced the virtual MAC")
		}
		return nil
	})
	f.resolvesRouters(t)
	reaches(t, f.Host("on-gw2"), slices.Concat(f.db.IPs, lab.FarAway)...)
	reaches(t, f.Host("beta-out"), f.Host("beta-db").IPs...)
	if slices.ContainsFunc(received(atVM...), func(f lab.Frame) bool { return f.Decode().Layer(layers.LayerTypeUDP) != nil }) {
		t.Error("a session's packet reached a VM")
	}

	check(t, revive())
	check(t, f.ctl.Start())
	check(t, f.ctl.WaitReady(t.Context()))
	check(t, errors.Join(f.edge.Declare(t.Context()), f.edge.AwaitSessions(t.Context())))
	f.awaitShares(t, streams, true, true)
}

// survivesIsolation cuts each member off from the other switches in turn, and leaves it its outside link.
func (f *edgeFabric) survivesIsolation(t *testing.T) {
	streams := f.connect(t, f.web)
	f.stopController(t)
	for i, member := range lab.EdgeMembers {
		check(t, f.edge.Isolate(member, true))
		f.speaksAlone(t, 1-i)
		f.awaitShares(t, streams, i != 0, i != 1)
		check(t, f.edge.Isolate(member, false))
		check(t, f.edge.AwaitSessions(t.Context()))
	}
	f.speaksAlone(t, 0)
	f.awaitShares(t, streams, true, true)
}

// survivesSilentCable breaks the first member's way to the outside: at its port, and then beyond it, where no port shows it.
func (f *edgeFabric) survivesSilentCable(t *testing.T) {
	streams, own, cable := f.connect(t, f.web), f.connect(t, f.Host("on-gw1")), f.Link("gw1", "wan")
	f.killController(t)
	check(t, cable.Cut())
	check(t, errors.Join(streams.Exchange(), own.Exchange()))
	check(t, cable.Restore())
	f.awaitShares(t, streams, true, true)
	f.speaksAlone(t, 0)

	check(t, cable.Silence())
	check(t, errors.Join(streams.Exchange(), own.Exchange()))
	f.resolvesRouters(t)
	check(t, f.ctl.Start())
	f.finding(t, "gateway edge", `member gw1 is down: next hop 192.0.2.254 on port "ext0" on VLAN 10 does not answer it, but answers gw2`)
	check(t, cable.Unsilence())
	check(t, f.edge.Declare(t.Context()))
	f.awaitShares(t, own, true, false)
}

// usesBackup gives acme a second router, and takes the first away while Locus is stopped.
func (f *edgeFabric) usesBackup(t *testing.T) {
	check(t, f.Add(lab.Topology{Hosts: []lab.HostSpec{{Name: "spare", Switch: "wan", VLAN: 10, Addresses: []string{"192.0.2.253/24", "2001:db8::fd/64"}}}}))
	f.edge.Gateway["routes"] = append(f.edge.Gateway["routes"].([]lab.Object),
		lab.Object{"tenant": "acme", "to": "0.0.0.0/0", "via": "192.0.2.253"}, lab.Object{"tenant": "acme", "to": "::/0", "via": "2001:db8::fd"})
	check(t, f.edge.Declare(t.Context()))
	spare, mac, from := f.Host("spare"), f.virtualMAC(t), tapHost(t, f.web)
	leadsTo := func(router *lab.Host) {
		t.Helper()
		at := tapHost(t, router)
		for i, far := range lab.FarAway {
			mark := newMark()
			eventually(t, func() error {
				check(t, from.Send(craft.Datagram(craft.Peer{MAC: f.web.MAC, IP: f.web.IPs[i]}, craft.Peer{MAC: mac, IP: far}, mark)))
				if len(marked(mark, at)) == 0 {
					return fmt.Errorf("no packet for %s has reached %s", far, router.Name)
				}
				return nil
			})
		}
	}
	leadsTo(f.out)
	f.killController(t)
	runIP(t, f.out, "address flush dev eth0 scope global")
	leadsTo(spare)

	check(t, f.ctl.Start())
	f.finding(t, "gateway edge", `next hop 2001:db8::fe on port "ext0" on VLAN 10 does not answer gw1, gw2`)
	f.finding(t, "gateway edge", `next hop 192.0.2.254 on port "ext0" on VLAN 10 does not answer gw1, gw2`)
	for _, m := range f.gateway(t).Status {
		if len(containing(m.SilentNextHops, "192.0.2.254")) != 1 {
			t.Errorf("%s shows the silent next hops %q", m.Switch, m.SilentNextHops)
		}
	}
	if result := f.trace(t, "from=acme-web&to=198.51.100.1"); len(containing(result.Notes, "next hop 192.0.2.254")) != len(lab.EdgeMembers) || !result.Delivered {
		t.Errorf("the trace ends in %q, with the notes %q", result.Verdict, result.Notes)
	}
	told := f.gatewayEvents(t)
	check(t, errors.Join(f.out.AddAddress("192.0.2.254/24"), f.out.AddAddress("2001:db8::fe/64")))
	leadsTo(f.out)
	told(func(event string) bool { return !strings.Contains(event, "silent_next_hops") })
}

// gatewayEvents returns a function that waits for a later event of the gateway.
func (f *edgeFabric) gatewayEvents(t *testing.T) func(wanted func(event string) bool) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 3*lab.Patience)
	t.Cleanup(cancel)
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, f.ctl.URL()+"/v1/events", nil)
	check(t, err)
	response, err := f.ctl.HTTP.Do(request) //nolint:bodyclose // the returned function closes it
	check(t, err)
	return func(wanted func(string) bool) {
		t.Helper()
		defer response.Body.Close()
		lines := bufio.NewScanner(response.Body)
		for lines.Scan() {
			if strings.Contains(lines.Text(), `"type":"gateway"`) && wanted(lines.Text()) {
				return
			}
		}
		t.Fatalf("the gateway's event did not come: %v", lines.Err())
	}
}

// Locus makes the ports on a bridge that it has adopted, and takes them away with the gateway.
func TestGatewayPortsByOVSDB(t *testing.T) {
	t.Parallel()
	f := newFabric(t, lab.NSH, lab.Topology{}, "--bfd", "800ms")
	topology := lab.Topology{Hosts: []lab.HostSpec{lab.OnSubnet("web", "hv", 1, 10)}}
	for _, name := range []string{"gw1", "gw2", "hv"} {
		topology.Switches = append(topology.Switches, lab.SwitchSpec{Name: name, Role: lab.ToR, Settings: []string{"external_ids:locus=true"}})
	}
	topology.Links = []lab.LinkSpec{{A: "hv", B: "gw1"}, {A: "hv", B: "gw2"}, {A: "gw1", B: "gw2"}}
	check(t, f.ctl.Adopt(t.Context(), topology))
	ovs := f.Switch("hv").OVS
	check(t, f.ctl.Stop())
	f.ctl.Flags = append(f.ctl.Flags, "--ovsdb-dial", "unix:"+ovs.DBSocket())
	check(t, f.ctl.Start())
	check(t, f.ctl.Put("/v1/networks/blue", lab.Object{"subnets": lab.Subnets(1)}))
	f.register(t, f.Host("web").VM("blue"))
	check(t, f.ctl.Put("/v1/gateways/edge", lab.Object{"members": []lab.Object{{"switch": "gw1"}, {"switch": "gw2"}}, "networks": []lab.Object{{"network": "blue"}}}))
	sessions := func(want int, conditions ...string) {
		t.Helper()
		eventually(t, func() error {
			found, err := ovs.Vsctl(append([]string{"--bare", "--columns=name", "find", "Interface", "type=patch"}, conditions...)...)
			if err == nil && len(strings.Fields(found)) != want {
				err = fmt.Errorf("the patch ports with %q are %q, want %d", conditions, strings.Fields(found), want)
			}
			return err
		})
	}
	sessions(4, "bfd_status:state=up", "bfd:min_tx=600")
	reaches(t, f.Host("web"), webRouter...)
	if out, _ := f.ctl.CLI("doctor"); strings.Contains(out, "lacks BFD ports") {
		t.Error(out)
	}
	check(t, f.ctl.Delete("/v1/gateways/edge"))
	sessions(0)
}
