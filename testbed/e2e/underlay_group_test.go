package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/page"
)

// joinGroup prepares a server for an underlay group with the commands of docs/underlay-group.md.
func (o *overlay) joinGroup(t *testing.T, name string, group netip.Addr) {
	t.Helper()
	text, err := os.ReadFile("../../docs/underlay-group.md")
	check(t, err)
	blocks, err := page.Blocks(string(text))
	check(t, err)
	block := blocks[slices.IndexFunc(blocks, func(b page.Block) bool {
		return strings.Contains(b.Text, "join1") && strings.Contains(b.Text, "br-phy") == (o.Datapath == lab.Userspace)
	})]
	changes := []string{"239.1.1.1", group.String(), "01:00:5e:01:01:01", craft.Multicast(group).MAC.String(), "eno1", "underlay", "br-phy", "br-underlay",
		"172.16.0.1", o.underlay.Address(0, 1).Addr().String(), "172.16.0.2", o.vteps[name].IP.String()}
	if group.Is6() {
		changes = append(changes, "udp,", "udp6,", "ip_dst", "ipv6_dst")
	}
	_, err = o.Switch(name).OVS.Run("sh", "-ec", strings.NewReplacer(changes...).Replace(block.Text))
	check(t, err)
}

// broadcasts is floods with frames that a Linux bridge leaves as they are.
func broadcasts(t *testing.T, from *lab.Host, want []wire, others ...wire) {
	t.Helper()
	out := tapHost(t, from)
	for _, own := range from.IPs {
		mark := newMark()
		check(t, out.Send(craft.Datagram(ownLike(from, own), everyone(own), mark)))
		delivered(t, mark, want, append(others, out)...)
	}
}

// TestUnderlayGroup has a Linux peer with no flood list, and a gateway on hv2 and hv3.
func TestUnderlayGroup(t *testing.T) {
	t.Parallel()
	for version, group := range map[string]netip.Addr{"IPv4": ip("239.7.7.7"), "IPv6": ip("ff05::77")} {
		t.Run(version, func(t *testing.T) {
			t.Parallel()
			o := newOverlayOn(t, func(u *lab.Underlay) { u.Shared, u.IPv6 = true, group.Is6() }, 3, []lab.HostSpec{
				lab.OnSubnet("a", "hv1", 1, 10), lab.OnSubnet("b", "hv2", 1, 11), lab.OnSubnet("c", "hv3", 1, 12), lab.OnSubnet("metal", "", 1, 20),
				lab.OnSubnet("red-a", "hv1", 2, 10), lab.OnSubnet("red-b", "hv2", 2, 11),
			})
			usesGroup(t, o, group)
		})
	}
}

func usesGroup(t *testing.T, o *overlay, group netip.Addr) {
	a, b, c, metal, redA, redB := o.Host("a"), o.Host("b"), o.Host("c"), o.Host("metal"), o.Host("red-a"), o.Host("red-b")
	linux, err := o.underlay.AttachLinuxToGroup(metal, blueVNI, group)
	check(t, err)
	for i, name := range []string{"blue", "red"} {
		check(t, o.ctl.Put("/v1/networks/"+name, lab.Object{"mode": "vxlan", "vni": blueVNI + i, "underlay_group": group, "subnets": lab.Subnets(i + 1)}))
	}
	behind := metal.VM("blue")
	behind.VTEP = linux.IP
	o.register(t, a.VM("blue"), b.VM("blue"), c.VM("blue"), behind, redA.VM("red"), redB.VM("red"))
	reaches(t, a, b.IPv4(), c.IPv6())
	reaches(t, b, c.IPv4())

	o.joinGroup(t, "hv1", group)
	o.joinGroup(t, "hv2", group)
	o.finding(t, "switch hv3", "to the underlay group "+group.String())
	o.joinGroup(t, "hv3", group)
	o.healthy(t)

	t.Run("a broadcast is sent once", func(t *testing.T) {
		broadcasts(t, a, tapHosts(t, b, c, metal), tapHosts(t, redA, redB)...)
		broadcasts(t, metal, tapHosts(t, a, b, c), tapHosts(t, redA, redB)...)
		broadcasts(t, redA, tapHosts(t, redB), tapHosts(t, a, b, c, metal)...)
		underlay, want, mark := o.tapVTEP(t, "hv1"), tapHosts(t, b, c, metal), newMark()
		check(t, tapHost(t, a).Send(craft.Datagram(peer(a, (*lab.Host).IPv4), craft.Broadcast, mark)))
		delivered(t, mark, append(want, underlay))
		sent := arrives(t, mark, underlay)
		if to := sent.Decode().NetworkLayer().NetworkFlow().Dst().String(); to != group.String() || !bytes.Equal(sent.Dst(), craft.Multicast(group).MAC) {
			t.Errorf("it went to %s at %s", to, sent.Dst())
		}
		if result := o.trace(t, "from=a&to=239.1.1.1"); result.Verdict != "delivered to b, c, metal" {
			t.Errorf("the trace says %q", result.Verdict)
		}
	})

	eachFamily(t, "the peer reaches VMs", func(t *testing.T, of family) {
		check(t, metal.Transfer(a, of(a), 1<<17))
		if result := o.trace(t, "from=a&to=b"); !result.Delivered {
			t.Errorf("the trace says %q", result.Verdict)
		}
	})

	// First the gateway has no virtual VTEP, and then it has one that only hv3 gets.
	check(t, errors.Join(metal.UseRouter(), redA.UseRouter()))
	gateway := lab.Object{"members": []lab.Object{{"switch": "hv2"}, {"switch": "hv3"}}, "networks": []lab.Object{{"network": "blue"}, {"network": "red"}}}
	virtual := o.underlay.Address(0, 100)
	for _, vtep := range []netip.Addr{{}, virtual.Addr()} {
		if gateway["vtep"] = vtep; vtep.IsValid() {
			device := map[lab.Datapath]string{lab.Userspace: "br-underlay", lab.Kernel: "underlay"}[o.Datapath]
			for _, name := range []string{"hv2", "hv3"} {
				_, err := o.Switch(name).OVS.NS.Run("ip", "address", "add", netip.PrefixFrom(vtep, vtep.BitLen()).String(), "dev", device, "noprefixroute")
				check(t, err)
			}
			_, err = metal.Port.NS.Run("ip", "route", "add", vtep.String(), "via", o.vteps["hv3"].IP.String())
			check(t, err)
		}
		check(t, o.ctl.Put("/v1/gateways/edge", gateway))
		o.settled(t)
		check(t, metal.ForgetNeighbors())
		reaches(t, metal, redA.IPs...)
		(&edgeFabric{fabric: o.fabric}).repliesOnce(t, metal, webRouter...)
		// In IPv6 the userspace datapath may take a tunnel's source from the route.
		if !vtep.IsValid() || vtep.Is6() && o.Datapath == lab.Userspace {
			continue
		}
		learned, err := metal.Port.NS.Run("bridge", "fdb", "show", "dev", lab.TunnelPort)
		if check(t, err); !strings.Contains(learned, fmt.Sprint((&edgeFabric{fabric: o.fabric}).virtualMAC(t), " dst ", vtep, " ")) {
			t.Errorf("the peer has not learned the virtual VTEP:\n%s", learned)
		}
	}
}

func TestIPv6Underlay(t *testing.T) {
	t.Parallel()
	const underlay, mtu = 1500, 1500 - 70
	o := newOverlayOn(t, func(u *lab.Underlay) { u.IPv6, u.MTU = true, underlay }, 3, []lab.HostSpec{
		lab.OnSubnet("a", "hv1", 1, 10), lab.OnSubnet("b", "hv2", 1, 11), lab.OnSubnet("metal", "", 1, 20), lab.OnSubnet("routed", "hv1", 2, 10),
	})
	a, b, metal, routed := o.Host("a"), o.Host("b"), o.Host("metal"), o.Host("routed")
	for i, name := range []string{"blue", "red"} {
		check(t, o.ctl.Put("/v1/networks/"+name, lab.Object{"mode": "vxlan", "vni": blueVNI + i, "subnets": lab.Subnets(i + 1)}))
	}
	// Another host's entry makes the Linux VTEP a member, so that the gateway must find metal by itself.
	other := o.linux(t, "metal", "blue", blueVNI)
	other.Name, other.MAC, other.IPs = "other", "52:54:00:aa:00:01", []netip.Addr{ip("10.1.0.21")}
	o.register(t, a.VM("blue"), b.VM("blue"), other, routed.VM("red"))
	for _, name := range []string{"hv1", "hv2", "hv3"} {
		check(t, o.ctl.Amend(name, lab.Object{"underlay_mtu": underlay}))
	}
	o.settled(t)
	var network struct{ MTU int }
	if check(t, o.ctl.Get("/v1/networks/blue", &network)); network.MTU != mtu {
		t.Errorf("the network's MTU is %d, want %d", network.MTU, mtu)
	}
	o.healthy(t)

	broadcasts(t, a, tapHosts(t, b, metal), tapHost(t, routed))
	for _, to := range b.IPs {
		check(t, a.PingSize(to, mtu, lab.Patience))
		check(t, a.Transfer(b, to, 1<<17))
	}
	w, mark := tapHost(t, b), newMark()
	check(t, tapHost(t, a).Send(craft.Datagram(peer(a, (*lab.Host).IPv4), peer(b, (*lab.Host).IPv4), strings.Repeat(".", mtu)+mark)))
	arrives(t, mark, w)
	if result := o.trace(t, "from=a&to=b"); !result.Delivered || !strings.Contains(result.Hops[0].Exits[0].Headers, o.vteps["hv2"].IP.String()) {
		t.Errorf("the trace says %q by %+v", result.Verdict, result.Hops[0].Exits)
	}

	check(t, o.ctl.Put("/v1/gateways/edge", lab.Object{"members": []lab.Object{{"switch": "hv2"}, {"switch": "hv3"}}, "networks": []lab.Object{{"network": "blue"}, {"network": "red"}}}))
	check(t, errors.Join(b.UseRouter(), routed.UseRouter()))
	reaches(t, routed, b.IPs...)
	w, out := tapHost(t, metal), tapHost(t, routed)
	for _, to := range metal.IPs {
		mark, router := newMark(), craft.Peer{MAC: (&edgeFabric{fabric: o.fabric}).virtualMAC(t), IP: to}
		eventually(t, func() error {
			if check(t, out.Send(craft.Datagram(ownLike(routed, to), router, mark))); !slices.ContainsFunc(marked(mark, w), func(f lab.Frame) bool { return bytes.Equal(f.Dst(), metal.MAC) }) {
				return fmt.Errorf("the gateway has not found %s", to)
			}
			return nil
		})
	}

	check(t, o.ctl.Delete("/v1/gateways/edge"))
	check(t, b.Plug("hv3"))
	o.update(t, b, "blue", func(*lab.VM) {})
	w, mark = tapHost(t, b), newMark()
	o.inject(t, o.vteps["hv1"].IP, "hv2", blueVNI, craft.Ethernet(a.MAC, b.MAC, typeLocal, mark))
	arrives(t, mark, w)
	reaches(t, a, b.IPs...)
}

func TestTrustedVTEPs(t *testing.T) {
	t.Parallel()
	o := newOverlay(t, 2, []lab.HostSpec{host("a", "hv1", 1), host("b", "hv2", 2), host("silent", "", 3), host("talker", "", 4), host("stranger", "", 5)},
		"--learn-refresh", "300ms", "--learn-expiry", "2s", "--learn-cap", "2")
	a, b, silent, talker, stranger := o.Host("a"), o.Host("b"), o.Host("silent"), o.Host("talker"), o.Host("stranger")
	for _, h := range []*lab.Host{silent, talker, stranger} {
		o.linux(t, h.Name, "blue", blueVNI)
	}
	named, inPrefix := o.vteps["silent"].IP, o.vteps["talker"].IP
	network := lab.Object{"mode": "vxlan", "vni": blueVNI, "learn": true, "trusted_vteps": []string{named.String(), netip.PrefixFrom(inPrefix, 24).Masked().String()}}
	check(t, o.ctl.Put("/v1/networks/blue", network))
	o.register(t, a.VM("blue"), b.VM("blue"))
	// learnedAt waits until a MAC is behind a VTEP with some addresses, or with the zero VTEP until it has no entry.
	learnedAt := func(mac []byte, vtep netip.Addr, ips ...netip.Addr) {
		t.Helper()
		eventually(t, func() error {
			vm, err := o.ctl.VM(fmt.Sprintf("learned-%x", mac))
			if vm.VTEP != vtep || err == nil && slices.ContainsFunc(ips, func(ip netip.Addr) bool { return !slices.Contains(vm.IPs, ip) }) {
				return errors.Join(fmt.Errorf("%x is behind %s with %v, want %s and %v", mac, vm.VTEP, vm.IPs, vtep, ips), err)
			}
			return nil
		})
	}

	reaches(t, a, silent.IPs...)
	learnedAt(silent.MAC, named, silent.IPs...)
	reaches(t, talker, b.IPs...)
	learnedAt(talker.MAC, inPrefix, talker.IPs...)
	check(t, a.Transfer(talker, talker.IPv6(), 1<<17))

	// Neither an untrusted VTEP nor a claim to a registered address gets an entry.
	w, mark, ghost := tapHost(t, a), newMark(), craft.Peer{MAC: []byte{0x52, 0x54, 0, 0, 9, 9}, IP: ip("10.1.0.99")}
	check(t, tapHost(t, stranger).Send(craft.Announce(peer(stranger, (*lab.Host).IPv4)), craft.Ethernet(stranger.MAC, a.MAC, typeLocal, mark)))
	o.inject(t, named, "hv1", blueVNI, craft.Announce(craft.Peer{MAC: ghost.MAC, IP: b.IPv4()}))
	o.finding(t, "network blue", `belongs to VM "b"`)
	learnedAt(ghost.MAC, netip.Addr{})
	learnedAt(stranger.MAC, netip.Addr{})
	noneArrived(t, mark, w)

	// A host moves at once, and one that answers no probe expires while the others stay.
	for _, vtep := range []netip.Addr{named, inPrefix} {
		o.inject(t, vtep, "hv1", blueVNI, craft.Announce(ghost))
		learnedAt(ghost.MAC, vtep, ghost.IP)
	}
	learnedAt(ghost.MAC, netip.Addr{})
	check(t, errors.Join(a.ForgetNeighbors(), silent.ForgetNeighbors()))
	learnedAt(silent.MAC, named, silent.IPs...)

	network["trusted_vteps"] = []string{named.String()}
	check(t, o.ctl.Put("/v1/networks/blue", network))
	learnedAt(talker.MAC, netip.Addr{})
	check(t, o.Settle())
	reachesOnly(t, a, silent.IPv4(), talker.IPv4())

	before := o.state(t)
	for cause, body := range map[string]lab.Object{
		"needs learn":             {"mode": "vxlan", "trusted_vteps": []string{"192.0.2.1"}},
		"only a vxlan network":    {"underlay_group": "239.1.1.1"},
		"not a multicast address": {"mode": "vxlan", "underlay_group": "192.0.2.1"},
		"link-local scope":        {"mode": "vxlan", "underlay_group": "224.0.0.5"},
		"use one IP version":      {"mode": "vxlan", "underlay_group": "ff05::1"},
		"flood":                   {"multicast": "route"},
	} {
		var refusal *lab.Refusal
		if err := o.ctl.Put("/v1/networks/blue", body); !errors.As(err, &refusal) || !strings.Contains(refusal.Body, cause) {
			t.Errorf("%v: got %v, want a refusal with %q", body, err, cause)
		}
	}
	check(t, unchanged(before, o.state(t)))
}
