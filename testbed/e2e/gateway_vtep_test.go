package e2e

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// awaitRouted opens connections from web until a member has put one on a wire.
// UDP would not do, since the datapath leaves its ports out of the hash that picks a member.
func (f *edgeFabric) awaitRouted(t *testing.T, m api.GatewayMember, to netip.Addr, w wire) {
	t.Helper()
	eventually(t, func() error {
		ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
		defer cancel()
		if conn, err := f.web.Dial(ctx, "tcp", netip.AddrPortFrom(to, 9).String()); err == nil {
			conn.Close()
		}
		if !slices.ContainsFunc(w.Received(), func(f lab.Frame) bool {
			packet := f.Decode()
			return f.Src().String() == m.MAC && packet.Layer(layers.LayerTypeTCP) != nil &&
				bytes.Equal(packet.NetworkLayer().NetworkFlow().Dst().Raw(), to.AsSlice())
		}) {
			return fmt.Errorf("%s has routed nothing to %s", m.Switch, to)
		}
		return nil
	})
}

// servesLinuxVTEP puts an unregistered host behind a Linux VTEP that floods to every real VTEP, and to the virtual one.
func (f *edgeFabric) servesLinuxVTEP(t *testing.T) {
	const vni, solicitationBytes = 77, 86
	check(t, f.ctl.Put("/v1/networks/acme-db", lab.Object{"tenant": "acme", "mode": "vxlan", "vni": vni, "subnets": lab.Subnets(2)}))
	check(t, f.Add(lab.Topology{Hosts: []lab.HostSpec{lab.OnSubnet("metal", "", 2, 20)}}))
	metal, v := f.Host("metal"), f.edge.VTEPs
	linux, err := f.edge.Underlay.AttachLinux(metal, vni, v["hv1"], v["hv2"], v["gw1"], v["gw2"], v["edge"])
	check(t, err)
	check(t, metal.UseRouter())
	// Another host behind the VTEP makes that a member of the network.
	f.register(t, lab.VM{Name: "other", Network: "acme-db", MAC: "52:54:00:aa:00:01", IPs: []netip.Addr{ip("10.2.0.21")}, VTEP: linux.IP})
	check(t, f.edge.Declare(t.Context()))
	g := f.gateway(t)

	f.killController(t)
	atMetal, underlay := tapHost(t, metal), map[string]wire{}
	for _, member := range lab.EdgeMembers {
		underlay[member] = tap(t, member, v[member].Wire)
	}
	for _, m := range g.Status {
		for _, silent := range metal.IPs {
			f.awaitRouted(t, m, silent, atMetal)
		}
		asked := slices.ContainsFunc(underlay[m.Switch].Received(), func(f lab.Frame) bool {
			packet := f.Decode()
			arp, ok := packet.Layer(layers.LayerTypeARP).(*layers.ARP)
			return ok && net.IP(arp.DstProtAddress).String() == metal.IPv4().String() && packet.NetworkLayer().NetworkFlow().Src().String() == m.VTEP &&
				net.IP(arp.SourceProtAddress).String() == m.IPs["acme-db"][0] && net.HardwareAddr(arp.SourceHwAddress).String() == m.MAC
		})
		if !asked {
			t.Errorf("%s did not ask from its real IP, MAC and VTEP", m.Switch)
		}
		if slices.ContainsFunc(atMetal.Received(), func(f lab.Frame) bool {
			return f.Src().String() == m.MAC && f.Dst()[0]&1 != 0 && len(f.Data) > solicitationBytes
		}) {
			t.Errorf("a request of %s carries the packet that caused it", m.Switch)
		}
	}
	for i := range metal.IPs {
		reaches(t, metal, f.web.IPs[i], lab.FarAway[i])
		check(t, f.web.Transfer(metal, metal.IPs[i], 100_000))
	}
	check(t, f.ctl.Start())
	check(t, f.ctl.WaitReady(t.Context()))
	for _, member := range lab.EdgeMembers {
		flows, err := f.Switch(member).Flows()
		check(t, err)
		if len(containing(containing(flows, "table=173"), fmt.Sprintf("%x", []byte(metal.MAC)))) == 0 {
			t.Errorf("%s lost what it learned when the controller came back", member)
		}
	}

	routers := []netip.Addr{ip("10.2.0.1"), ip("fd00:2::1")}
	f.repliesOnce(t, metal, routers...)
	// Without the copy for the virtual VTEP, only those for the real ones are left.
	flooding := func(verb string) {
		_, err := metal.Port.NS.Run("bridge", "fdb", verb, "00:00:00:00:00:00", "dev", lab.TunnelPort, "dst", v["edge"].IP.String())
		check(t, err)
	}
	flooding("del")
	for _, router := range routers {
		w, atDB, later := tapHost(t, metal), tapHost(t, f.db), newMark()
		check(t, w.Send(whoHas(metal, router), craft.Ethernet(metal.MAC, craft.Broadcast.MAC, craft.Experimental, later)))
		arrives(t, later, atDB)
		pingsThrough(t, f.web, f.db.IPv4())
		if got := w.answers(router); len(got) > 0 {
			t.Errorf("a member answered for %s at its real VTEP: %v", router, got)
		}
	}
	flooding("append")
	reaches(t, metal, routers...)
}
