package e2e

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

// twoServers is a on hv1 and b on hv2, under one ToR.
func twoServers(mtu int) lab.Topology {
	topology := withMTU(mtu, lab.LeafSpine(0, 1, 2))
	topology.Hosts = []lab.HostSpec{host("a", "hv1", 10), host("b", "hv2", 11)}
	return topology
}

// isTold checks the MTU that udhcpc and rdisc6 get.
func isTold(t *testing.T, h *lab.Host, mtu int) {
	t.Helper()
	script := filepath.Join(t.TempDir(), "lease")
	check(t, os.WriteFile(script, []byte(reportLease), 0o700))
	eventually(t, func() error {
		out, err := h.Output(exec.Command("busybox", "udhcpc", "-f", "-q", "-n", "-T1", "-O", "mtu", "-i", lab.HostInterface, "-s", script))
		if err == nil && !strings.Contains(out, fmt.Sprintln("mtu", mtu)) {
			err = fmt.Errorf("want an MTU of %d: %s", mtu, out)
		}
		return err
	})
	prints(t, h, "rdisc6 -1 -r1 "+lab.HostInterface, fmt.Sprint(mtu, " bytes"))
}

func (f *fabric) serveDHCP(t *testing.T, mtu int) {
	t.Helper()
	network := f.format.Network()
	network["subnets"], network["dhcp"], network["dhcp_mtu"] = lab.Subnets(1), true, mtu
	check(t, f.ctl.Put("/v1/networks/blue", network))
	check(t, f.Settle())
}

func TestDHCPGivesAnMTUThatWorks(t *testing.T) {
	t.Parallel()
	t.Run("on stock links", func(t *testing.T) {
		t.Parallel()
		f := newFabric(t, lab.NSH, twoServers(stockMTU))
		hosts := f.join(t, "blue", "a", "b")
		for _, c := range []struct{ asked, told int }{{0, stockMTU - nshHeader}, {jumboMTU, stockMTU - nshHeader}, {1400, 1400}} {
			f.serveDHCP(t, c.asked)
			isTold(t, hosts[0], c.told)
			check(t, hosts[0].PingSize(hosts[1].IPv4(), c.told, lab.Patience))
		}
		f.serveDHCP(t, 0)
		f.setMTU(t, "hv1", "tor1", jumboMTU)
		f.setMTU(t, "hv2", "tor1", jumboMTU)
		isTold(t, hosts[0], stockMTU)
	})
	t.Run("on a port that is narrower than the underlay", func(t *testing.T) {
		t.Parallel()
		const manager = "127.0.0.1:6640"
		o := newOverlay(t, 2, []lab.HostSpec{host("a", "hv1", 10), host("b", "hv2", 11)}, "--ovsdb", manager)
		for name := range o.vteps {
			check(t, o.ctl.Amend(name, lab.Object{"underlay_mtu": lab.FabricMTU}))
		}
		hosts := o.join(t, "blue", "a", "b")
		a, b := hosts[0], hosts[1]
		o.serveDHCP(t, 0)
		o.wantNetworkMTU(t, "blue", lab.FabricMTU-tunnelBytes)
		isTold(t, a, lab.HostMTU)
		check(t, a.Transfer(b, b.IPv4(), 1<<18))

		// OVSDB shows the port's own MTU.
		ovs := o.Switch("hv1").OVS
		_, err := ovs.Relay(manager)
		check(t, err)
		_, err = ovs.Vsctl("set-manager", "tcp:"+manager)
		check(t, err)
		for _, c := range []struct{ port, told int }{{1400, 1400}, {jumboMTU, lab.FabricMTU - tunnelBytes}} {
			_, err = ovs.Run("ip", "link", "set", "dev", a.Port.Name, "mtu", fmt.Sprint(c.port))
			check(t, err)
			isTold(t, a, c.told)
		}
	})
}

func TestBroadcastOverASmallUnderlay(t *testing.T) {
	t.Parallel()
	o := newOverlay(t, 2, []lab.HostSpec{host("a", "hv1", 1), host("beside", "hv1", 2), host("b", "hv2", 3)})
	for name, vtep := range o.vteps {
		_, err := o.underlay.Run("ip", "link", "set", "dev", vtep.Wire.Name, "mtu", fmt.Sprint(stockMTU))
		check(t, errors.Join(err, o.ctl.Amend(name, lab.Object{"underlay_mtu": stockMTU})))
	}
	hosts := o.join(t, "blue", "a", "beside", "b")
	reaches(t, hosts[0], hosts[2].IPv4())
	getsOnce(t, hosts[0], subnetBroadcast, 4000, hosts[1:]...)
}

func TestBulkUDPOverANarrowLink(t *testing.T) {
	t.Parallel()
	const rate, mtu = 20, stockMTU - nshHeader
	f := newFabric(t, lab.NSH, twoServers(stockMTU), "--port-rate", fmt.Sprint(rate))
	hosts := f.join(t, "blue", "a", "b")
	a, b := hosts[0], hosts[1]
	reaches(t, a, b.IPs...)

	inTurn(t, "starves neither errors nor broadcast", func(t *testing.T) {
		w, atB, mark := tapHost(t, a), tapHost(t, b), newMark()
		v4, v6, full := (*lab.Host).IPv4, (*lab.Host).IPv6, strings.Repeat(".", stockMTU-48)
		flood := slices.Repeat([][]byte{craft.Datagram(peer(a, v4), peer(b, v4), full)}, 3*rate) // more would overrun the socket that the datapath reads
		check(t, w.Send(append(flood, craft.Datagram(peer(a, v6), peer(b, v6), full), craft.Datagram(peer(a, v4), craft.Broadcast, mark))...))
		arrives(t, mark, atB)
		if got := toldMTU(t, w); got != mtu {
			t.Errorf("the sender is told %d, want %d", got, mtu)
		}
	})
	inTurn(t, "ends up needing no controller", func(t *testing.T) {
		forgetMTUs(t, a)
		sink, err := b.ListenUDP(netip.AddrPortFrom(b.IPv4(), 7002))
		check(t, err)
		defer sink.Close()
		sender, err := a.ListenUDP(netip.AddrPortFrom(a.IPv4(), 0))
		check(t, err)
		defer sender.Close()
		eventually(t, func() error {
			for range rate / 2 {
				_, err := sender.WriteToUDPAddrPort(make([]byte, 2000), netip.AddrPortFrom(b.IPv4(), 7002))
				check(t, err)
			}
			route, err := a.Run("ip", "route", "get", b.IPv4().String())
			if err == nil && !strings.Contains(route, fmt.Sprint("mtu ", mtu)) {
				err = fmt.Errorf("the sender has not learned the MTU: %s", route)
			}
			return err
		})
		f.ctl.Kill()
		getsOnce(t, a, b.IPv4(), 20_000, b)
	})
}

// On the kernel datapath the hosts send frames of many segments, which these links cannot carry whole.
func TestOffloadsAtANarrowLink(t *testing.T) {
	t.Parallel()
	for _, format := range []lab.Format{lab.NSH, lab.MAT} {
		t.Run(string(format), func(t *testing.T) {
			t.Parallel()
			const mtu = 1450
			f := newFabric(t, format, twoServers(mtu))
			for _, k := range f.Links() {
				check(t, errors.Join(k.A.ComputeChecksums(), k.B.ComputeChecksums()))
			}
			hosts := f.join(t, "blue", "a", "b")
			_, header := headerOf(format)
			before, sender := f.unsent(t), tap(t, "the port of a", hosts[0].Port.Interface)
			carries(t, hosts[0], hosts[1], mtu-header, lab.HostMTU)
			if n := f.unsent(t) - before; n != 0 {
				t.Errorf("the kernel could not send %d frames", n)
			}
			large := slices.ContainsFunc(sender.Received(), func(frame lab.Frame) bool { return len(frame.Data) > lab.FabricMTU })
			if large != (f.Datapath == lab.Kernel) {
				t.Errorf("a sent frames of several segments: %t, on the %s datapath", large, f.Datapath)
			}
		})
	}
}

// A bounce adds a VLAN tag, for which a link has room beyond its MTU.
func TestBounceOverStockLinks(t *testing.T) {
	t.Parallel()
	topology := lab.LeafSpine(0, 3, 0)
	topology.Links = []lab.LinkSpec{{A: "tor1", B: "tor2"}, {A: "tor2", B: "tor3"}, {A: "tor1", B: "tor3"}}
	topology.Hosts = []lab.HostSpec{host("a", "tor1", 1), host("b", "tor2", 2)}
	f := newFabric(t, lab.NSH, withMTU(stockMTU, topology))
	hosts := f.join(t, "blue", "a", "b")
	f.synced(t)
	f.ctl.Kill()
	check(t, f.Link("tor1", "tor2").Cut())
	reaches(t, hosts[0], hosts[1].IPs...)
	for _, address := range hosts[1].IPs {
		check(t, hosts[0].PingSize(address, stockMTU-nshHeader, lab.Patience))
	}
}

func TestNewMTUIsAnEvent(t *testing.T) {
	t.Parallel()
	f := newFabric(t, lab.NSH, twoServers(lab.FabricMTU))
	ctx, cancel := context.WithTimeout(t.Context(), lab.Patience)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, f.ctl.URL()+"/v1/events", nil)
	check(t, err)
	response, err := (&http.Client{Transport: &http.Transport{DialContext: f.NS.Dial}}).Do(request)
	check(t, err)
	defer response.Body.Close()
	check(t, f.Link("hv1", "tor1").SetMTU(1417))
	for lines := bufio.NewScanner(response.Body); lines.Scan(); {
		if strings.Contains(lines.Text(), `"type":"link"`) && strings.Contains(lines.Text(), `"mtu":1417`) {
			return
		}
	}
	t.Error("no event gave the link's new MTU")
}

// TestUpgradeOnFullLinks restarts under packets that fill the links to the byte. An earlier release's store has no MTUs.
func TestUpgradeOnFullLinks(t *testing.T) {
	t.Parallel()
	const mtu = lab.HostMTU + fabricHeader
	installed := filepath.Join(t.TempDir(), "locus")
	check(t, os.Symlink(cmp.Or(*upgradeFrom, labtest.Binary(t)), installed))
	f := &fabric{Lab: labtest.New(t, lab.Options{Binary: installed}), format: lab.MPLS}
	var err error
	f.ctl, err = f.StartController(lab.ControllerSpec{})
	check(t, err)
	check(t, f.ctl.Adopt(t.Context(), withMTU(mtu, twoRacks(host("a", "hv1", 1), host("far", "hv3", 2)))))
	hosts := f.join(t, "blue", "a", "far")
	reaches(t, hosts[0], hosts[1].IPs...)

	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	lost := make(chan error, 1)
	go func() {
		var err error
		for i := 0; err == nil && ctx.Err() == nil; i++ {
			err = hosts[0].PingSize(hosts[1].IPs[i%2], lab.HostMTU, lab.Patience)
		}
		lost <- err
	}()
	check(t, errors.Join(f.ctl.Stop(), os.Remove(installed), os.Symlink(labtest.Binary(t), installed), f.ctl.Start()))
	for _, k := range f.Links() {
		f.awaitMTU(t, k.A.Switch.Name, k.B.Switch.Name, mtu)
	}
	stop()
	check(t, <-lost)
}
