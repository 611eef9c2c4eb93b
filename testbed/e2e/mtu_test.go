package e2e

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

const stockMTU, jumboMTU = 1500, 9000

// withMTU gives every link of a topology one MTU.
func withMTU(mtu int, topology lab.Topology) lab.Topology {
	for i := range topology.Links {
		topology.Links[i].MTU = mtu
	}
	return topology
}

// headerOf returns the size of a format's header, and what it adds to unicast.
func headerOf(format lab.Format) (header, unicast int) {
	switch format {
	case lab.MAT:
		return nshHeader, 0
	case lab.NSH:
		return nshHeader, nshHeader
	}
	return fabricHeader, fabricHeader
}

func (f *fabric) link(t *testing.T, a, b string) api.Link {
	t.Helper()
	links, err := lab.List[api.Link](f.ctl, "/v1/links")
	check(t, err)
	i := slices.IndexFunc(links, func(l api.Link) bool { return l.A.Switch == min(a, b) && l.B.Switch == max(a, b) })
	if i < 0 {
		t.Fatalf("no link joins %s and %s: %v", a, b, links)
	}
	return links[i]
}

// awaitMTU waits until Locus has measured a link, and the switches have followed.
func (f *fabric) awaitMTU(t *testing.T, a, b string, mtu int) {
	t.Helper()
	eventually(t, func() error {
		if link := f.link(t, a, b); link.MTU != mtu {
			return fmt.Errorf("the link is %+v, want an MTU of %d", link, mtu)
		}
		return nil
	})
	f.synced(t)
	check(t, f.Settle())
}

func (f *fabric) setMTU(t *testing.T, a, b string, mtu int) {
	t.Helper()
	check(t, f.Link(a, b).SetMTU(mtu))
	f.awaitMTU(t, a, b, mtu)
}

func (f *fabric) wantNetworkMTU(t *testing.T, name string, want int) {
	t.Helper()
	var network api.Network
	if check(t, f.ctl.Get("/v1/networks/"+name, &network)); network.MTU != want {
		t.Errorf("the MTU of %s is %d, want %d", name, network.MTU, want)
	}
}

func forgetMTUs(t *testing.T, hosts ...*lab.Host) {
	t.Helper()
	for _, h := range hosts {
		runIP(t, h, "route flush cache", "-6 route flush cache")
	}
}

// carries checks that exactly mtu bytes get from one host to another, in both IP
// versions. If the sender's interface takes more, TCP must learn that MTU and flow.
func carries(t *testing.T, from, to *lab.Host, mtu, interfaceMTU int) {
	t.Helper()
	for _, address := range []netip.Addr{to.IPv4(), to.IPv6()} {
		forgetMTUs(t, from, to)
		reaches(t, from, address)
		check(t, from.PingSize(address, mtu, lab.Patience))
		check(t, from.Transfer(to, address, 1<<18))
		route, err := from.Run("ip", "route", "get", address.String())
		check(t, err)
		if learned := strings.Contains(route, fmt.Sprint(" mtu ", mtu)); mtu < interfaceMTU && !learned || mtu == interfaceMTU && strings.Contains(route, " mtu ") {
			t.Errorf("%s has the wrong idea of a way that takes %d bytes: %s", from.Name, mtu, route)
		}
	}
}

// getsOnce has Linux send a datagram of size bytes with its default settings, and checks that each receiver gets it whole, once.
func getsOnce(t *testing.T, from *lab.Host, to netip.Addr, size int, receivers ...*lab.Host) {
	t.Helper()
	const port = 7001
	sender, err := from.ListenUDP(netip.AddrPortFrom(from.IPv4(), 0))
	check(t, err)
	defer sender.Close()
	var reads []func() []byte
	for _, h := range receivers {
		socket, err := h.ListenUDP(netip.AddrPortFrom(netip.IPv4Unspecified(), port))
		check(t, err)
		defer socket.Close()
		check(t, socket.SetReadDeadline(time.Now().Add(lab.Patience)))
		reads = append(reads, func() []byte {
			data := make([]byte, size+1)
			n, err := socket.Read(data)
			if err != nil {
				t.Fatalf("%s did not get a datagram of %d bytes: %v", h.Name, size, err)
			}
			return data[:n]
		})
	}
	// The second shows that the first came only once.
	for _, fill := range []byte("12") {
		data := bytes.Repeat([]byte{fill}, size)
		_, err := sender.WriteToUDPAddrPort(data, netip.AddrPortFrom(to, port))
		check(t, err)
		for i, read := range reads {
			if got := read(); !bytes.Equal(got, data) {
				t.Errorf("%s got %d bytes of %q, want %d of %q", receivers[i].Name, len(got), got[:1], size, fill)
			}
		}
	}
}

// toldMTU waits for "packet too big" on a wire, and returns its MTU.
func toldMTU(t *testing.T, w wire) (mtu int) {
	t.Helper()
	eventually(t, func() error {
		for _, frame := range w.Received() {
			if icmp, ok := frame.Decode().Layer(layers.LayerTypeICMPv6).(*layers.ICMPv6); ok && icmp.TypeCode.Type() == layers.ICMPv6TypePacketTooBig {
				mtu = int(binary.BigEndian.Uint32(icmp.Payload))
				return nil
			}
		}
		return fmt.Errorf("%s was told no MTU", w.name)
	})
	return mtu
}

var subnetBroadcast = ip("10.1.0.255")

func TestStockLinks(t *testing.T) {
	eachFormat(t, func(t *testing.T, format lab.Format) {
		topology := twoRacks(host("a", "hv1", 1), host("beside", "hv1", 2), host("far", "hv3", 3), host("metal", "tor2", 4))
		addTrunk(&topology, "trunk", "hv2", map[int]lab.HostSpec{100: host("tagged", "", 5)})
		f := newFabric(t, format, withMTU(stockMTU, topology))
		hosts := f.join(t, "blue", "a", "beside", "far", "metal", "tagged")
		a, beside, far, metal, tagged := hosts[0], hosts[1], hosts[2], hosts[3], hosts[4]
		header, unicast := headerOf(format)
		mtu := stockMTU - unicast

		inTurn(t, "TCP", func(t *testing.T) {
			for _, pair := range [][2]*lab.Host{{a, far}, {metal, a}, {tagged, far}} {
				carries(t, pair[0], pair[1], mtu, stockMTU)
			}
			carries(t, a, beside, stockMTU, stockMTU)
		})
		inTurn(t, "large UDP", func(t *testing.T) {
			forgetMTUs(t, hosts...)
			getsOnce(t, a, far.IPv4(), 20_000, far)
			getsOnce(t, tagged, metal.IPv4(), 3000, metal)
		})
		inTurn(t, "broadcast and multicast", func(t *testing.T) {
			const fullDatagram = stockMTU - 28 // which Linux sends with don't-fragment
			getsOnce(t, a, subnetBroadcast, fullDatagram, beside, far, metal, tagged)
			getsOnce(t, metal, subnetBroadcast, 4000, a, beside, far, tagged)
			w := tapHost(t, a)
			check(t, w.Send(craft.Datagram(peer(a, (*lab.Host).IPv6), everyone(a.IPv6()), strings.Repeat(".", stockMTU-48))))
			if got := toldMTU(t, w); got != stockMTU-header {
				t.Errorf("IPv6 multicast is told an MTU of %d, want %d", got, stockMTU-header)
			}
		})
		inTurn(t, "shown", func(t *testing.T) {
			f.wantNetworkMTU(t, "blue", stockMTU-header)
			if link := f.link(t, "tor1", "core1"); link.MTU != stockMTU || !link.Narrow {
				t.Errorf("the link is shown as %+v", link)
			}
			if finding := f.finding(t, "and 7 more", "MTU of 1500"); finding.Severity != api.SeverityNotice {
				t.Errorf("the doctor says %+v", finding)
			}
			f.healthy(t)
		})
		inTurn(t, "trace", func(t *testing.T) {
			for _, query := range []string{"from=a&to=far", "from=a&to=far&ipv6=true&tcp=80"} {
				told := fmt.Sprintf("takes %d bytes, so the sender is told", mtu)
				if trace := f.trace(t, query); !trace.Delivered || (len(containing(trace.Notes, told)) > 0) != (mtu < stockMTU) {
					t.Errorf("%s: %s, with notes %q", query, trace.Verdict, trace.Notes)
				}
				if trace := f.trace(t, fmt.Sprint(query, "&size=", mtu)); !trace.Delivered {
					t.Errorf("%s, at the MTU: %s", query, trace.Verdict)
				}
				if trace := f.trace(t, fmt.Sprint(query, "&size=", mtu+1)); trace.Delivered || !strings.Contains(trace.Verdict, told) {
					t.Errorf("%s, above the MTU: %s", query, trace.Verdict)
				}
			}
			if out, err := f.ctl.CLI("trace", "a", "far", "--size", "20"); err == nil || !strings.Contains(out+err.Error(), "between 28") {
				t.Errorf("a size below the headers' gave %q, %v", out, err)
			}
		})
		inTurn(t, "no controller", func(t *testing.T) {
			before, killed := f.state(t), time.Now()
			f.ctl.Kill()
			forgetMTUs(t, hosts...)
			for _, address := range far.IPs {
				check(t, a.PingSize(address, mtu, lab.Patience))
			}
			getsOnce(t, a, subnetBroadcast, stockMTU-header-28, beside, far, metal, tagged)
			check(t, f.ctl.Start())
			check(t, f.ctl.WaitReady(t.Context()))
			carries(t, a, far, mtu, stockMTU)
			check(t, unchanged(before, f.state(t)))
			f.noFlowIsNewer(t, killed)
		})
		inTurn(t, "routed hop", func(t *testing.T) {
			check(t, f.ctl.Amend("hv1", lab.Object{"forwarding": "routed"}))
			f.synced(t)
			carries(t, a, far, mtu, stockMTU)
			carries(t, far, a, mtu, stockMTU)
			getsOnce(t, a, subnetBroadcast, 4000, beside, far, metal, tagged)
		})
	})
}

// TestMTUFollowsThePath changes one link at a time, under VMs with jumbo frames.
func TestMTUFollowsThePath(t *testing.T) {
	eachFormat(t, func(t *testing.T, format lab.Format) {
		topology := lab.LeafSpine(1, 3, 1)
		for i, at := range []string{"hv1", "hv2", "hv3", "tor2"} {
			spec := host("at-"+at, at, i+1)
			spec.MTU = jumboMTU
			topology.Hosts = append(topology.Hosts, spec)
		}
		f := newFabric(t, format, topology)
		hosts := f.join(t, "blue", "at-hv1", "at-hv2", "at-hv3", "at-tor2")
		a, b, c, metal := hosts[0], hosts[1], hosts[2], hosts[3]
		header, unicast := headerOf(format)

		inTurn(t, "wide links", func(t *testing.T) {
			carries(t, a, b, lab.FabricMTU-unicast, jumboMTU)
			f.wantNetworkMTU(t, "blue", lab.FabricMTU-header)
			// No header goes down to a hypervisor, and the way back has one.
			forgetMTUs(t, metal)
			w := tapHost(t, metal)
			check(t, w.Send(craft.Datagram(peer(metal, (*lab.Host).IPv6), f.toward(t, b, (*lab.Host).IPv6), strings.Repeat(".", 2000))))
			if got := toldMTU(t, w); got != lab.FabricMTU {
				t.Errorf("a host on a ToR is told %d, want %d", got, lab.FabricMTU)
			}
		})
		inTurn(t, "a link of the core", func(t *testing.T) {
			const mtu = 1518
			f.setMTU(t, "tor3", "core1", mtu)
			carries(t, a, c, mtu-unicast, jumboMTU)
			carries(t, a, b, lab.FabricMTU-unicast, jumboMTU)
			f.wantNetworkMTU(t, "blue", mtu-header)
			if link := f.link(t, "tor3", "core1"); link.Narrow != (header > fabricHeader) {
				t.Errorf("with a header of %d bytes the link is shown as %+v", header, link)
			}
		})
		inTurn(t, "a link to a hypervisor", func(t *testing.T) {
			const mtu = 1400
			f.setMTU(t, "hv2", "tor2", mtu)
			carries(t, b, a, mtu-unicast, jumboMTU)
			for _, address := range b.IPs {
				forgetMTUs(t, a, b)
				check(t, a.Transfer(b, address, 1<<18))
			}
			forgetMTUs(t, hosts...)
			getsOnce(t, a, b.IPv4(), 12_000, b)
			getsOnce(t, c, subnetBroadcast, 1420, a, b, metal)
			getsOnce(t, metal, subnetBroadcast, 5000, a, b, c)
		})
		if format != lab.NSH {
			return
		}
		inTurn(t, "too small for IPv6, and the fix", func(t *testing.T) {
			f.setMTU(t, "hv2", "tor2", 1300)
			finding := f.finding(t, "hv2", "IPv6")
			if finding.Severity != api.SeverityError {
				t.Errorf("the doctor says %+v", finding)
			}
			k := f.Link("hv2", "tor2")
			check(t, k.Cut())
			f.awaitLinkState(t, k, false)
			if out, _ := f.ctl.CLI("doctor"); strings.Contains(out, "IPv6 needs") || !strings.Contains(out, "it is down") {
				t.Errorf("of a link that is down, the doctor says:\n%s", out)
			}
			check(t, k.Restore())
			_, fix, _ := strings.Cut(finding.Fix, "run: ")
			_, err := f.Switch("hv2").OVS.Run("sh", "-c", fix)
			check(t, err)
			f.awaitMTU(t, "hv2", "tor2", lab.FabricMTU)
			carries(t, a, b, lab.FabricMTU-unicast, jumboMTU)
			f.healthy(t)
		})
	})
}

// A detour and a migration's copy have a header even in mat, whose unicast otherwise fills a link.
func TestStockLinksOffTheUsualPath(t *testing.T) {
	eachFormat(t, func(t *testing.T, format lab.Format) {
		topology := withMTU(stockMTU, lab.PairedRack())
		topology.Hosts = []lab.HostSpec{host("a", "hv1", 1), host("far", "hv3", 2), host("spare", "hv3", 3), host("metal", "tor3", 4)}
		f := newFabric(t, format, topology)
		check(t, f.ctl.Pair("tor1", "tor2"))
		hosts := f.join(t, "blue", "a", "far", "metal")
		a, far, metal := hosts[0], hosts[1], hosts[2]
		header, _ := headerOf(format)
		f.synced(t)

		inTurn(t, "a prepared migration", func(t *testing.T) {
			_, err := f.ctl.CLI("vm", "move", "a", "--switch", "hv3", "--port", f.Host("spare").Port.Name)
			check(t, err)
			f.synced(t)
			check(t, f.Settle())
			carries(t, metal, a, stockMTU-header, stockMTU)
			forgetMTUs(t, hosts...)
			getsOnce(t, metal, a.IPv4(), 4000, a)
			check(t, f.ctl.Delete("/v1/vms/a"))
			f.join(t, "blue", "a")
		})
		for _, tor := range []string{"tor1", "tor2"} {
			inTurn(t, "without the link to "+tor, func(t *testing.T) {
				check(t, f.Link("hv1", tor).Cut())
				eventually(t, func() error {
					if f.link(t, "hv1", tor).Up {
						return fmt.Errorf("the link to %s is up", tor)
					}
					return nil
				})
				f.synced(t)
				check(t, f.Settle())
				for _, address := range a.IPs {
					forgetMTUs(t, hosts...)
					reaches(t, far, address)
					check(t, far.Transfer(a, address, 1<<18))
				}
				forgetMTUs(t, hosts...)
				getsOnce(t, far, a.IPv4(), 4000, a)
				getsOnce(t, far, subnetBroadcast, 4000, a, metal)
				check(t, f.Link("hv1", tor).Restore())
				check(t, f.ctl.WaitReady(t.Context()))
			})
		}
	})
}

func TestGatewayOverNarrowLinks(t *testing.T) {
	t.Parallel()
	for _, format := range []lab.Format{lab.NSH, lab.MAT} {
		t.Run(string(format), func(t *testing.T) {
			t.Parallel()
			f := newEdgeFabric(t, "sal-push", format)
			transfers := func() {
				for _, pair := range [][2]*lab.Host{{f.out, f.web}, {f.db, f.web}, {f.web, f.out}} {
					for _, address := range pair[1].IPs[:2] {
						forgetMTUs(t, f.web, f.db, f.out)
						reaches(t, pair[0], address)
						check(t, pair[0].Transfer(pair[1], address, 1<<17))
					}
				}
				forgetMTUs(t, f.out)
				getsOnce(t, f.out, f.web.IPv4(), 4000, f.web)
			}
			// The first stops a packet at the gateway, and the second beyond it.
			f.setMTU(t, "tor1", "core1", 1450)
			transfers()
			f.setMTU(t, "hv1", "tor1", 1350)
			transfers()
		})
	}
}
