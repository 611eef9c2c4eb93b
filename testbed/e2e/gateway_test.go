package e2e

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

// edgeFabric is a lab.Edge with its gateway declared.
type edgeFabric struct {
	*fabric
	edge         *lab.Edge
	web, db, out *lab.Host
}

// webRouter is the virtual IPs in the web networks.
var webRouter = []netip.Addr{ip("10.1.0.1"), ip("fd00:1::1")}

func newEdgeFabric(t *testing.T, policy string, format lab.Format, others ...lab.Format) *edgeFabric {
	t.Helper()
	l := labtest.New(t, lab.Options{Binary: labtest.Binary(t)})
	ctl, err := l.StartController(lab.ControllerSpec{Flags: []string{"--distribution", policy}})
	check(t, err)
	edge, err := ctl.BuildEdge(t.Context(), format, others...)
	check(t, err)
	check(t, edge.Declare(t.Context()))
	return &edgeFabric{&fabric{l, ctl, format}, edge, l.Host("acme-web"), l.Host("acme-db"), l.Host("acme-out")}
}

func (f *edgeFabric) gateway(t *testing.T) (g api.Gateway) {
	t.Helper()
	check(t, f.ctl.Get("/v1/gateways/edge", &g))
	return g
}

func (f *edgeFabric) virtualMAC(t *testing.T) net.HardwareAddr {
	t.Helper()
	mac, err := net.ParseMAC(f.gateway(t).Virtual.MAC)
	check(t, err)
	return mac
}

func TestGateway(t *testing.T) {
	t.Parallel()
	// Under central, a first hop holds nothing unasked, and a member must still hold everything.
	for format, policy := range map[lab.Format]string{lab.NSH: "sal-push", lab.MAT: "central", lab.VXLAN: "sal-push"} {
		t.Run(string(format), func(t *testing.T) {
			t.Parallel()
			f := newEdgeFabric(t, policy, format)
			inTurn(t, "no controller", f.routesAlone)
			inTurn(t, "tenants", f.routesTenants)
			inTurn(t, "resolution", f.answersOnce)
			inTurn(t, "ICMP", f.speaksICMP)
			inTurn(t, "default table", f.usesDefaultTable)
			inTurn(t, "VIP", f.followsVIP)
			inTurn(t, "DHCP", f.isHandedOut)
			inTurn(t, "learning", f.findsHostToLearn)
			inTurn(t, "trace", f.isTraced)
			if format == lab.VXLAN {
				inTurn(t, "Linux VTEP", f.servesLinuxVTEP)
			}
			inTurn(t, "new virtual MAC", f.changesMAC)
			inTurn(t, "failover", f.failsOver)
			check(t, f.ctl.Delete("/v1/gateways/edge"))
			f.synced(t)
			for name, lines := range f.state(t) {
				if left := containing(lines, "table=173"); len(left) > 0 {
					t.Errorf("%s still has %s", name, left[0])
				}
			}
			check(t, f.Settle())
			check(t, f.Add(lab.Topology{Hosts: []lab.HostSpec{lab.OnSubnet("witness", "hv2", 1, 99)}}))
			witness := f.Host("witness")
			f.register(t, witness.VM("acme-web"))
			reachesOnly(t, f.web, witness.IPv4(), f.db.IPv4())
		})
	}
}

// routesAlone has the members find the outside router, and route, before the controller has seen a packet.
func (f *edgeFabric) routesAlone(t *testing.T) {
	members := f.gateway(t).Status
	f.killController(t)
	reaches(t, f.web, slices.Concat(webRouter, f.db.IPs, lab.FarAway)...)
	atRouter := tapHost(t, f.out)
	for _, m := range members {
		for _, far := range lab.FarAway {
			f.awaitRouted(t, m, far, atRouter)
		}
	}
	check(t, f.ctl.Start())
	check(t, f.ctl.WaitReady(t.Context()))
}

func (f *edgeFabric) routesTenants(t *testing.T) {
	for _, tenant := range lab.EdgeTenants {
		web, db, out := f.Host(tenant+"-web"), f.Host(tenant+"-db"), f.Host(tenant+"-out")
		reaches(t, web, slices.Concat(db.IPs, out.IPs, lab.FarAway)...)
		for i := range db.IPs {
			// A transfer fails unless the named host is the one that accepts it.
			check(t, web.Transfer(db, db.IPs[i], 100_000))
			check(t, web.Transfer(out, lab.FarAway[i], 100_000))
			check(t, out.Transfer(db, db.IPs[i], 100_000))
		}
	}
	others := tapHosts(t, f.Host("beta-web"), f.Host("beta-db"), f.Host("beta-out"))
	mac := f.virtualMAC(t)
	for _, to := range []*lab.Host{f.db, f.out} {
		mark, want := newMark(), tapHosts(t, to)
		check(t, tapHost(t, f.web).Send(craft.Datagram(peer(f.web, (*lab.Host).IPv4), craft.Peer{MAC: mac, IP: to.IPv4()}, mark)))
		delivered(t, mark, want, others...)
		if ttl := marked(mark, want...)[0].Decode().NetworkLayer().(*layers.IPv4).TTL; ttl != 254 {
			t.Errorf("a packet that was sent with TTL 255 arrives with %d", ttl)
		}
	}
	f.synced(t)
}

// repliesOnce fails unless one request for each target gets one reply, from a router at the virtual MAC.
func (f *edgeFabric) repliesOnce(t *testing.T, from *lab.Host, targets ...netip.Addr) {
	t.Helper()
	for _, target := range targets {
		// The host's own checks of its router would be answered too.
		runIP(t, from, fmt.Sprintf("neighbor replace %s lladdr %s dev eth0", target, f.virtualMAC(t)))
		// A slow member may seem dead for a moment, and the change is announced on the outside.
		eventually(t, func() error {
			w := tapHost(t, from)
			defer w.Close()
			check(t, w.Send(whoHas(from, target)))
			pingsThrough(t, from, target)
			if got := w.answers(target); len(got) != 1 || !bytes.Equal(got[0].mac, f.virtualMAC(t)) || got[0].router != target.Is6() {
				return fmt.Errorf("%s got the replies %v for %s, want one from the router", from.Name, got, target)
			}
			return nil
		})
		runIP(t, from, fmt.Sprintf("neighbor delete %s dev eth0", target))
	}
}

func (f *edgeFabric) answersOnce(t *testing.T) {
	f.repliesOnce(t, f.web, webRouter...)
	f.repliesOnce(t, f.out, ip("192.0.2.1"), ip("2001:db8::1"))
	check(t, f.Add(lab.Topology{Hosts: []lab.HostSpec{host("mate", "hv1", 11)}}))
	f.register(t, f.Host("mate").VM("acme-web"))
	f.awaitState(t, "mate", "active")
	if mate := f.Host("mate").IPv6(); answered(t, f.web, whoHas(f.web, mate), mate).router {
		t.Error("a VM is advertised as a router")
	}
}

// prints runs a command on a host until its output has each text, in order.
func prints(t *testing.T, h *lab.Host, command string, texts ...string) {
	t.Helper()
	eventually(t, func() error {
		output, err := h.Run("sh", "-c", command+" 2>&1; true")
		rest := output
		for _, text := range texts {
			var found bool
			if _, rest, found = strings.Cut(rest, text); !found {
				return fmt.Errorf("%s does not print %q:\n%s", command, text, output)
			}
		}
		return err
	})
}

func (f *edgeFabric) speaksICMP(t *testing.T) {
	g, mac := f.gateway(t), f.virtualMAC(t)
	reaches(t, f.web, append(slices.Clone(webRouter), ip("10.2.0.1"), ip("192.0.2.1"))...)
	reaches(t, f.out, ip("192.0.2.1"), ip("2001:db8::1"), ip("192.0.2.3"), ip("2001:db8::3"))
	for _, m := range g.Status {
		reaches(t, f.web, ip(m.IPs["acme-web"][0]), ip(m.IPs["acme-web"][1]))
	}
	prints(t, f.web, fmt.Sprintf("ping -c1 -W1 %s%%eth0", (&lab.Host{MAC: mac}).LinkLocal()), "1 received")

	for i, router := range webRouter {
		prints(t, f.web, fmt.Sprint("traceroute -n -q1 -w1 -m3 ", lab.FarAway[i]), fmt.Sprint(" 1  ", router), fmt.Sprint(" 2  ", lab.FarAway[i]))
	}
	prints(t, f.out, "traceroute -n -q1 -w1 -m3 10.2.0.10", " 1  192.0.2.1", " 2  10.2.0.10")
	prints(t, f.web, "traceroute -n -q1 -w1 -m3 10.2.0.1", " 1  10.2.0.1")
	if f.format == lab.MPLS {
		prints(t, f.web, "ping -c1 -W4 10.2.0.99", "From 10.1.0.1", "Host Unreachable")
	}

	f.edge.Gateway["outside"].([]lab.Object)[0]["mtu"] = 1300
	check(t, f.edge.Declare(t.Context()))
	prints(t, f.web, "ping -c1 -W1 -Mdont -s1400 192.0.2.254", "1 received")
	prints(t, f.web, "ip route flush cache; ping -c1 -W1 -Mdo -s1400 198.51.100.1", "From 10.1.0.1", "Frag needed", "mtu = 1300")
	prints(t, f.web, "ip -6 route flush cache; ping -c1 -W1 -Mdo -s1400 2001:db8:ffff::1", "From fd00:1::1", "Packet too big: mtu=1300")
	check(t, f.web.Transfer(f.out, f.out.IPv4(), 100_000))
}

// usesDefaultTable adds tenants with no routes, in the other formats. Only those whose subnets are unique may use the default table.
func (f *edgeFabric) usesDefaultTable(t *testing.T) {
	check(t, f.Add(lab.Topology{Hosts: []lab.HostSpec{lab.OnSubnet("gamma", "hv1", 3, 10), lab.OnSubnet("delta", "hv2", 4, 10)}}))
	gamma, delta, format := f.Host("gamma"), f.Host("delta"), lab.PBB
	if f.format == lab.VXLAN {
		format = f.format
	}
	check(t, f.edge.AddNetwork("gamma", format, 3, gamma))
	check(t, f.edge.AddNetwork("delta", f.format, 4, delta))
	check(t, f.edge.Declare(t.Context()))
	prints(t, gamma, "ping -c1 -W1 198.51.100.1", "From 10.3.0.1", "Net Unreachable")

	const untagged = 0
	check(t, f.edge.AddOutside("", "shared-out", untagged))
	check(t, f.edge.Declare(t.Context()))
	for _, far := range lab.FarAway {
		reaches(t, gamma, far)
		check(t, gamma.Transfer(f.Host("shared-out"), far, 10_000))
		check(t, f.web.Transfer(f.out, far, 10_000))
	}
	reaches(t, delta, lab.FarAway...)
	reachesOnly(t, gamma, lab.FarAway[0], delta.IPv4(), f.db.IPv4())
	reachesOnly(t, f.Host("shared-out"), gamma.IPv4(), f.db.IPv4())

	check(t, f.ctl.Put("/v1/networks/delta", lab.Object{"tenant": "delta", "mode": f.format.Network()["mode"], "subnets": lab.Subnets(3)[:1]}))
	check(t, f.Settle())
	prints(t, gamma, "ping -c1 -W1 198.51.100.1", "From 10.3.0.1", "Net Unreachable")
	if warnings := f.gateway(t).Warnings; len(warnings) != 2 || !strings.Contains(warnings[0], "10.3.0.0/24") {
		t.Errorf("the warnings about overlapping subnets are %q", warnings)
	}
	f.finding(t, "gateway edge", "cannot use the default table")
	f.synced(t)
}

func (f *edgeFabric) isTraced(t *testing.T) {
	outside := "port " + lab.OutsidePort
	for to, place := range map[string]string{"acme-db": "acme-db", "fd00:2::10": "acme-db", "198.51.100.1": outside, "10.1.0.1": "gateway"} {
		eventually(t, func() error {
			if place == outside { // until each member has met the outside router
				check(t, f.web.Transfer(f.out, ip(to), 1))
			}
			result := f.trace(t, "from=acme-web&to="+to)
			notes := 0
			if place == outside { // speaksICMP has narrowed that port
				notes = min(1, len(containing(result.Notes, "takes 1300 bytes")))
			}
			through := func(member string) bool {
				return slices.ContainsFunc(result.Hops, func(hop api.TraceHop) bool { return hop.Switch == member })
			}
			if !result.Delivered || !strings.Contains(result.Verdict, place) || !through("gw1") || !through("gw2") || len(result.Notes) > notes {
				return fmt.Errorf("the trace to %s ends in %q after %d hops, with notes %q", to, result.Verdict, len(result.Hops), result.Notes)
			}
			return nil
		})
	}
}

// One gateway joins networks of every format. Its datapaths lack the ND responder, as the kernel's does.
func TestGatewayJoinsEveryMode(t *testing.T) {
	t.Parallel()
	f := newEdgeFabric(t, "sal-push", lab.MPLS, lab.VXLAN)
	if f.Datapath != lab.Kernel {
		allModes{fabric: f.fabric}.removeNDResponder(t)
	}
	hosts := []*lab.Host{f.out, f.web}
	for i, format := range []lab.Format{lab.PBB, lab.MAT, lab.VXLAN} {
		spec := lab.OnSubnet(fmt.Sprint("vm", i), "hv2", 3+i, 10)
		check(t, f.Add(lab.Topology{Hosts: []lab.HostSpec{spec}}))
		hosts = append(hosts, f.Host(spec.Name))
		check(t, f.edge.AddNetwork("acme", format, 3+i, f.Host(spec.Name)))
	}
	check(t, f.edge.Declare(t.Context()))
	talk := func(t *testing.T, of family) {
		for i, from := range hosts {
			for _, to := range hosts[:i] {
				eventually(t, func() error { return from.PingSize(of(to), lab.HostMTU, time.Second) })
				check(t, from.Transfer(to, of(to), 50_000))
			}
		}
	}
	eachFamily(t, "bridged", talk)
	if result := f.trace(t, "from=acme-web&to=fd00:3::10"); !result.Delivered || !strings.Contains(result.Verdict, "vm0") {
		t.Errorf("the trace through the gateway ends in %q", result.Verdict)
	}
	check(t, f.ctl.Amend("hv2", lab.Object{"forwarding": "routed"}))
	for _, h := range hosts {
		check(t, h.ForgetNeighbors())
	}
	eachFamily(t, "from a routed hop", talk)
	f.neverRepaired(t)

	f.ctl.Kill()
	for _, h := range hosts {
		check(t, h.ForgetNeighbors())
		reaches(t, h, webRouter[1])
	}
}
