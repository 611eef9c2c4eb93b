package e2e

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// addSilent adds hosts on 10.N.0.0/24 and fd00:N::/64 that use the gateway of addLAN.
func (f *edgeFabric) addSilent(t *testing.T, subnet int, specs ...lab.HostSpec) (hosts []*lab.Host) {
	t.Helper()
	check(t, f.Add(lab.Topology{Hosts: specs}))
	for _, spec := range specs {
		hosts = append(hosts, f.Host(spec.Name))
		runIP(t, f.Host(spec.Name), fmt.Sprintf("route add default via 10.%d.0.7", subnet), fmt.Sprintf("route add default via fd00:%d::7", subnet))
	}
	return hosts
}

// findsSilentHosts reaches, while Locus is stopped, each kind of host whose address is not in the directory.
func (f *edgeFabric) findsSilentHosts(t *testing.T) {
	f.addLAN(t, "default", 6, "learn")
	f.addLAN(t, "fixed", 7, "port_security")
	learning := f.addSilent(t, 6, lab.OnSubnet("no-ips", "hv2", 6, 10), lab.OnSubnet("stranger", "hv2", 6, 11),
		lab.OnSubnet("beside-member", "gw2", 6, 12), lab.OnSubnet("away", "hv2", 6, 13), lab.OnSubnet("keeps", "hv2", 6, 14))
	noIPs, stranger, besideMember, away, keeps := learning[0], learning[1], learning[2], learning[3], learning[4]
	fixed := f.addSilent(t, 7, lab.OnSubnet("allowed", "hv1", 7, 10), lab.OnSubnet("open", "hv2", 7, 11), lab.OnSubnet("plain", "hv1", 7, 12))
	allowed, open, plain := fixed[0], fixed[1], fixed[2]
	f.update(t, noIPs, "default", func(vm *lab.VM) { vm.IPs = nil })
	f.update(t, allowed, "fixed", func(vm *lab.VM) { vm.Allowed = []string{"10.7.0.50", "fd00:7::50"} })
	f.register(t, away.VM("default"), keeps.VM("default"), open.VM("fixed"), plain.VM("fixed"))
	f.portSecurity(t, "vm", open.Name, false)
	check(t, away.Port.NS.SetUp(away.Port.Name, false))
	f.awaitState(t, away.Name, "down")
	addresses := func(h *lab.Host, subnet, n int) (ips []netip.Addr) {
		for _, address := range lab.OnSubnet("", "", subnet, n).Addresses {
			check(t, h.AddAddress(address))
			ips = append(ips, netip.MustParsePrefix(address).Addr())
		}
		return ips
	}
	vip, anyIP := addresses(allowed, 7, 50), addresses(open, 7, 51)
	// One host takes the address of a VM that is down, and a VM that is registered with IPs takes another.
	taken, extra := addresses(stranger, 6, 13), addresses(keeps, 6, 52)

	f.synced(t)
	f.ctl.Kill()
	bystanders, atStranger := tapHosts(t, plain, keeps), tapHost(t, stranger)
	mark := newMark()
	check(t, tapHost(t, f.web).Send(craft.Datagram(peer(f.web, (*lab.Host).IPv4), craft.Peer{MAC: f.routerOf(t, f.web), IP: stranger.IPv4()}, mark)))
	for h, ips := range map[*lab.Host][]netip.Addr{noIPs: noIPs.IPs, stranger: stranger.IPs, besideMember: besideMember.IPs, allowed: vip, open: anyIP} {
		for _, ip := range ips {
			reaches(t, f.web, ip)
			reaches(t, f.out, ip)
			check(t, f.web.Transfer(h, ip, 20_000))
		}
	}
	sought := func(ip netip.Addr) bool {
		return slices.ContainsFunc(atStranger.Received(), func(frame lab.Frame) bool {
			return frame.Dst()[0]&1 != 0 && bytes.Contains(frame.Data, ip.AsSlice())
		})
	}
	if !sought(stranger.IPv4()) {
		t.Error("the host got no request")
	}
	if leaked := marked(mark, append(bystanders, atStranger)...); len(leaked) > 0 {
		t.Errorf("a request carries the packet that caused it: %v", leaked)
	}
	forbidden := slices.Concat(taken, extra)
	eventually(t, func() error {
		if reachesOnly(t, f.web, stranger.IPv4(), forbidden...); !sought(extra[0]) || !sought(extra[1]) {
			return fmt.Errorf("no member has asked for %v", extra)
		}
		return nil
	})
	reachesOnly(t, f.web, stranger.IPv4(), forbidden...)
	if slices.ContainsFunc(taken, sought) {
		t.Error("a member asked for the address of a VM that is down")
	}

	// A host that only its switch knows is learned once Locus is back, and an address goes with its permission.
	check(t, f.ctl.Start())
	check(t, f.ctl.WaitReady(t.Context()))
	reaches(t, noIPs, stranger.IPs...)
	f.awaitState(t, "learned-"+strings.ReplaceAll(stranger.MAC.String(), ":", ""), "active")
	reaches(t, f.web, stranger.IPs...)
	f.update(t, allowed, "fixed", func(*lab.VM) {})
	f.synced(t)
	at, from, router := tapHost(t, allowed), tapHost(t, f.web), f.routerOf(t, f.web)
	revoked, own := newMark(), newMark()
	check(t, from.Send(craft.Datagram(peer(f.web, (*lab.Host).IPv4), craft.Peer{MAC: router, IP: vip[0]}, revoked),
		craft.Datagram(peer(f.web, (*lab.Host).IPv4), craft.Peer{MAC: router, IP: allowed.IPv4()}, own)))
	arrives(t, own, at)
	if len(marked(revoked, at)) > 0 {
		t.Error("an address that is no longer allowed still leads to its VM")
	}
}

// routerOf returns the MAC that a host of a web network has for its router.
func (f *edgeFabric) routerOf(t *testing.T, h *lab.Host) (mac net.HardwareAddr) {
	t.Helper()
	reaches(t, h, webRouter[0])
	mac, err := h.Neighbor(webRouter[0])
	check(t, err)
	return mac
}

func TestGatewayFindsSilentHosts(t *testing.T) {
	t.Parallel()
	for _, format := range []lab.Format{lab.PBB, lab.MAT, lab.VXLAN} {
		t.Run(string(format), func(t *testing.T) {
			t.Parallel()
			f := newEdgeFabric(t, "sal-push", format)
			check(t, f.ctl.Stop())
			f.ctl.Flags = append(f.ctl.Flags, "--learn")
			check(t, f.ctl.Start())
			check(t, f.ctl.WaitReady(t.Context()))
			f.findsSilentHosts(t)
		})
	}
}
