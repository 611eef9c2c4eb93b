package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// bothGroups returns the Nth group in IPv4 and in IPv6.
func bothGroups(n int) []netip.Addr {
	return []netip.Addr{ip(fmt.Sprint("239.1.1.", n)), ip(fmt.Sprint("ff35::", n))}
}

// ownLike is a host's address in the version of another.
func ownLike(h *lab.Host, like netip.Addr) craft.Peer {
	if like.Is4() {
		return peer(h, (*lab.Host).IPv4)
	}
	return peer(h, (*lab.Host).IPv6)
}

// snooping creates a network that snoops, with the named hosts in it.
func (f *fabric) snooping(t *testing.T, network string, names ...string) []*lab.Host {
	t.Helper()
	hosts := f.join(t, network, names...)
	f.network(t, network, "multicast", "snoop")
	return hosts
}

// listen has a host join groups, and waits until Locus knows. It returns the function that leaves them.
func (f *fabric) listen(t *testing.T, h *lab.Host, groups ...netip.Addr) (leave func()) {
	t.Helper()
	var joined []*lab.Membership
	for _, group := range groups {
		m, err := h.Interface().Join(group)
		check(t, err)
		joined = append(joined, m)
	}
	f.awaitMember(t, h, true, groups...)
	return func() {
		for _, m := range joined {
			check(t, m.Close())
		}
	}
}

func (f *fabric) awaitMember(t *testing.T, h *lab.Host, member bool, groups ...netip.Addr) {
	t.Helper()
	eventually(t, func() error {
		var vm api.VM
		check(t, f.ctl.Get("/v1/vms/"+h.Name, &vm))
		for _, group := range groups {
			if slices.Contains(vm.MulticastGroups, group.String()) != member {
				return fmt.Errorf("%s has the groups %v; want %s: %t", h.Name, vm.MulticastGroups, group, member)
			}
		}
		return nil
	})
}

// settled waits until the very next frame sees all that Locus knows.
func (f *fabric) settled(t *testing.T) {
	t.Helper()
	f.synced(t)
	check(t, f.Settle())
}

// streams fails unless a datagram for each group reaches each of want once, and none of others.
func streams(t *testing.T, from *lab.Host, groups []netip.Addr, want []wire, others ...wire) {
	t.Helper()
	out := tapHost(t, from)
	for _, group := range groups {
		mark := newMark()
		check(t, out.Send(craft.Datagram(ownLike(from, group), craft.Multicast(group), mark)))
		delivered(t, mark, want, append(others, out)...)
	}
}

func TestMulticastByMembership(t *testing.T) {
	eachFormat(t, func(t *testing.T, format lab.Format) {
		topology := lab.PairedRack()
		topology.Hosts = []lab.HostSpec{host("src", "hv1", 1), host("beside", "hv1", 2), host("rack", "hv2", 3), host("far", "hv3", 4),
			host("metal", "tor2", 5), host("deaf", "hv3", 6), host("red", "hv3", 4)}
		addTrunk(&topology, "tr", "hv3", map[int]lab.HostSpec{100: host("tagged", "", 7)})
		f := newFabric(t, format, topology)
		check(t, f.ctl.Pair("tor1", "tor2"))
		hosts := f.snooping(t, "blue", "src", "beside", "rack", "far", "metal", "tagged", "deaf")
		red := f.snooping(t, "red", "red")[0]
		all, groups := tapHosts(t, append(hosts, red)...), bothGroups(1)
		for _, h := range append(hosts[:6:6], red) {
			f.listen(t, h, groups...)
		}
		f.listen(t, hosts[1], bothGroups(2)...)
		f.settled(t)

		for _, i := range []int{0, 3, 4} {
			streams(t, hosts[i], groups, slices.Delete(slices.Clone(all[:6]), i, i+1), all[6:]...)
		}
		// A group with no member elsewhere stays on its first hop.
		streams(t, hosts[0], bothGroups(2), all[1:2], append(all[2:], f.tapLink(t, "hv1", "tor1"), f.tapLink(t, "hv1", "tor2"))...)
		streams(t, hosts[3], bothGroups(2), all[1:2], append(all[2:], all[0], f.tapLink(t, "tor1", "hv2"), f.tapLink(t, "tor2", "hv2"))...)
		streams(t, hosts[0], []netip.Addr{ip("224.0.0.251"), ip("ff02::fb"), ip("ff12::1234")}, all[1:7], all[7])

		result := f.trace(t, "from=src&to="+url.QueryEscape(groups[1].String()))
		if want := "delivered to beside, far, metal, rack, tagged"; !result.Delivered || result.Verdict != want {
			t.Errorf("the trace says %q, want %q", result.Verdict, want)
		}

		// Membership lets no one out of a closed user group.
		for i, userGroup := range map[int]string{0: "g1", 1: "g2", 2: "g1", 3: "g2"} {
			f.update(t, hosts[i], "blue", func(vm *lab.VM) { vm.UserGroups = []string{userGroup} })
		}
		streams(t, hosts[0], groups, []wire{all[2], all[4], all[5]}, all[1], all[3], all[6])
	})
}

func TestMulticastToThreeOfTenRacks(t *testing.T) {
	t.Parallel()
	topology := lab.LeafSpine(1, 10, 0)
	topology.Switches = append(topology.Switches, lab.SwitchSpec{Name: "hv1", Role: lab.Hypervisor})
	topology.Links = append(topology.Links, lab.LinkSpec{A: "hv1", B: "tor1"})
	topology.Hosts = []lab.HostSpec{host("h1", "hv1", 1)}
	names := []string{"h1"}
	for rack := 2; rack <= 10; rack++ {
		names = append(names, fmt.Sprint("h", rack))
		topology.Hosts = append(topology.Hosts, host(fmt.Sprint("h", rack), fmt.Sprint("tor", rack), rack))
	}
	f := newFabric(t, lab.NSH, topology)
	hosts, groups := f.snooping(t, "blue", names...), bothGroups(1)
	core := f.state(t)
	var members, others []wire
	for i, h := range hosts[1:] {
		down := f.tapLink(t, "core1", fmt.Sprint("tor", i+2))
		if i%3 == 0 {
			f.listen(t, h, groups...)
			members = append(members, tapHost(t, h), down)
		} else {
			others = append(others, down)
		}
	}
	f.settled(t)
	check(t, unchanged(core, f.state(t), "core1"))

	up, in, out := f.tapLink(t, "hv1", "tor1"), f.tapLink(t, "tor1", "core1"), tapHost(t, hosts[0])
	for _, group := range groups {
		mark := newMark()
		check(t, out.Send(craft.Datagram(ownLike(hosts[0], group), craft.Multicast(group), mark)))
		delivered(t, mark, append(members, up), others...)
		if copies := len(marked(mark, in)); copies != 3 {
			t.Errorf("%d copies for %s entered the core, want 3", copies, group)
		}
	}
}

// isMembership reports whether a frame is IGMP or MLD, and whether it is then a query.
func isMembership(f lab.Frame) (is, query bool) {
	packet := f.Decode()
	if v4, ok := packet.NetworkLayer().(*layers.IPv4); ok && v4.Protocol == layers.IPProtocolIGMP {
		return true, v4.Payload[0] == 0x11
	}
	if icmp, ok := packet.Layer(layers.LayerTypeICMPv6).(*layers.ICMPv6); ok {
		return slices.Contains([]uint8{130, 131, 132, 143}, icmp.TypeCode.Type()), icmp.TypeCode.Type() == 130
	}
	return false, false
}

// membershipFrom counts the queries or the reports of a host that came in on a wire.
func membershipFrom(h *lab.Host, w wire, queries bool) (n int) {
	for _, frame := range w.Received() {
		if is, query := isMembership(frame); is && query == queries && bytes.Equal(frame.Src(), h.MAC) {
			n++
		}
	}
	return n
}

func TestMulticastHosts(t *testing.T) {
	t.Parallel()
	const portRate, portCap = 100, 8
	topology := lab.LeafSpine(1, 2, 1)
	topology.Hosts = []lab.HostSpec{host("src", "hv1", 1), host("src2", "hv1", 2), host("a", "hv2", 3), host("old", "hv2", 4), host("router", "tor1", 5)}
	f := newFabric(t, lab.NSH, topology, "--port-rate", fmt.Sprint(portRate), "--multicast-cap", fmt.Sprint(portCap))
	hosts := f.join(t, "blue", "src", "src2", "a", "old", "router")
	src, src2, a, old, router := hosts[0], hosts[1], hosts[2], hosts[3], hosts[4]
	check(t, old.Sysctl("net/ipv4/conf/eth0/force_igmp_version=2", "net/ipv6/conf/eth0/force_mld_version=1"))
	f.update(t, router, "blue", func(vm *lab.VM) { vm.Router = true })
	wires := tapHosts(t, a, old, router)
	toA, toOld, toRouter := wires[0], wires[1], wires[2]
	kept := bothGroups(1)

	t.Run("the querier finds those who joined before", func(t *testing.T) {
		// The wait is for the hosts' own repeats to end.
		for _, h := range []*lab.Host{a, old} {
			check(t, h.Sysctl("net/ipv4/igmp_qrv=1", "net/ipv4/conf/eth0/igmpv3_unsolicited_report_interval=1", "net/ipv4/conf/eth0/igmpv2_unsolicited_report_interval=1",
				"net/ipv6/conf/eth0/mldv1_unsolicited_report_interval=1"))
			for _, group := range kept {
				_, err := h.Interface().Join(group)
				check(t, err)
			}
		}
		time.Sleep(quiet)
		f.network(t, "blue", "multicast", "snoop")
		f.awaitMember(t, a, true, kept...)
		f.awaitMember(t, old, true, kept...)
		f.settled(t)
		streams(t, src, kept, wires, tapHost(t, src2))
	})

	t.Run("a leave ends a stream, and routers get all", func(t *testing.T) {
		groups, atA, atRouter := bothGroups(2), tapHost(t, a), tapHost(t, router)
		streams(t, src, groups, []wire{toRouter}, toA, toOld)
		leaves := []func(){f.listen(t, a, groups...), f.listen(t, old, groups...)}
		f.settled(t)
		streams(t, src, groups, wires)
		if got, heard := membershipFrom(old, atRouter, false), membershipFrom(old, atA, false); got < len(groups) || heard > 0 {
			t.Errorf("the router got %d reports, and another host %d", got, heard)
		}
		for _, leave := range leaves {
			leave()
		}
		f.awaitMember(t, a, false, groups...)
		f.awaitMember(t, old, false, groups...)
		f.settled(t)
		streams(t, src, groups, []wire{toRouter}, toA, toOld)
	})

	t.Run("sources", func(t *testing.T) {
		only, allBut := []netip.Addr{ip("232.1.1.1"), ip("ff3e::8000:1")}, bothGroups(3)
		var joined []*lab.Membership
		for i := range only {
			m, err := a.Interface().Join(only[i], ownLike(src, only[i]).IP)
			check(t, err)
			other, err := a.Interface().Join(allBut[i])
			check(t, err)
			check(t, other.Block(ownLike(src, only[i]).IP))
			joined = append(joined, m, other)
		}
		f.awaitMember(t, a, true, slices.Concat(only, allBut)...)
		for _, group := range allBut {
			eventually(t, func() error {
				if verdict := f.trace(t, "from=src&to="+url.QueryEscape(group.String())).Verdict; verdict != "delivered to router" {
					return errors.New(verdict)
				}
				return nil
			})
		}
		f.settled(t)
		streams(t, src, only, []wire{toA, toRouter})
		streams(t, src2, only, []wire{toRouter}, toA)
		streams(t, src, allBut, []wire{toRouter}, toA)
		streams(t, src2, allBut, []wire{toA, toRouter})
		for _, m := range joined {
			check(t, m.Close())
		}
		f.awaitMember(t, a, false, slices.Concat(only, allBut)...)
	})

	t.Run("only a router may query", func(t *testing.T) {
		w := tapHost(t, a)
		for _, from := range []*lab.Host{src, router} {
			out := tapHost(t, from)
			for _, group := range kept {
				querier := ownLike(from, group)
				if group.Is6() {
					querier.IP = from.LinkLocal()
				}
				check(t, out.Send(craft.Query(querier, unspecified(group)), craft.Query(querier, group)))
			}
		}
		eventually(t, func() error {
			if n := membershipFrom(router, w, true); n != 2*len(kept) {
				return fmt.Errorf("the host got %d queries of the router", n)
			}
			return nil
		})
		throughController(t, src, src.IPv4(), a)
		if n := membershipFrom(src, w, true); n > 0 {
			t.Errorf("the host got %d queries of another", n)
		}
	})

	t.Run("a stream is not metered", func(t *testing.T) {
		// Each burst is more than the meter has in hand, and waits for the one before, so that no queue overflows.
		const bursts, burst = 20, 50
		for _, group := range kept {
			out, in, mark := tapHost(t, src), tapHost(t, a), fmt.Sprint("stream to ", group)
			for n := 1; n <= bursts; n++ {
				check(t, out.Send(slices.Repeat([][]byte{craft.Datagram(ownLike(src, group), craft.Multicast(group), mark)}, burst)...))
				eventually(t, func() error {
					if got := len(marked(mark, in)); got != n*burst {
						return fmt.Errorf("%d of %d packets for %s arrived", got, n*burst, group)
					}
					return nil
				})
			}
		}
	})

	t.Run("a port's groups are capped", func(t *testing.T) {
		var groups []netip.Addr
		for n := range portCap / 2 {
			groups = append(groups, bothGroups(10+n)...)
		}
		f.listen(t, src2, groups...)
		extra := bothGroups(20)[:1]
		_, err := src2.Interface().Join(extra[0])
		check(t, err)
		if found := f.finding(t, "src2", "limit of 8 groups"); !strings.Contains(found.Problem, extra[0].String()) {
			t.Errorf("the doctor says: %s", found.Problem)
		}
		f.settled(t)
		streams(t, src, extra, []wire{toRouter}, tapHost(t, src2))
	})

	// From here on the host reports nothing, so only Locus can know its groups.
	t.Run("membership follows a migration and survives a restart", func(t *testing.T) {
		silent := bothGroups(4)
		for _, group := range silent {
			from := ownLike(a, group)
			if group.Is6() {
				from.IP = a.LinkLocal()
			}
			check(t, toA.Send(craft.Report(from, craft.ToExclude, group)))
		}
		f.awaitMember(t, a, true, silent...)
		check(t, a.Plug("hv1"))
		f.update(t, a, "blue", func(*lab.VM) {})
		f.settled(t)
		streams(t, old, silent, []wire{toA, toRouter}, f.tapLink(t, "tor2", "hv2"))

		before := f.state(t)
		check(t, f.ctl.Stop())
		streams(t, old, silent, []wire{toA, toRouter}, tapHost(t, src))
		check(t, f.ctl.Start())
		check(t, f.ctl.WaitReady(t.Context()))
		f.settled(t)
		check(t, unchanged(before, f.state(t)))
		f.awaitMember(t, a, true, silent...)
	})

	t.Run("back to flooding", func(t *testing.T) {
		f.network(t, "blue", "multicast", "flood")
		floods(t, src, tapHosts(t, hosts[1:]...))
		for name, lines := range f.state(t) {
			if left := containing(lines, "239.1.1."); len(left) > 0 {
				t.Errorf("%s still has %s", name, left[0])
			}
		}
	})
}

func TestMulticastOverVXLAN(t *testing.T) {
	t.Parallel()
	o := newOverlay(t, 3, []lab.HostSpec{host("src", "hv1", 1), host("a", "hv2", 2), host("deaf", "hv2", 3), host("other", "hv3", 4), host("metal", "", 5)})
	check(t, o.ctl.Put("/v1/networks/blue", lab.Object{"mode": "vxlan", "vni": blueVNI, "multicast": "snoop"}))
	src, a, deaf, other, metal := o.Host("src"), o.Host("a"), o.Host("deaf"), o.Host("other"), o.Host("metal")
	o.register(t, src.VM("blue"), a.VM("blue"), deaf.VM("blue"), other.VM("blue"), o.linux(t, "metal", "blue", blueVNI))
	groups := bothGroups(1)
	o.listen(t, a, groups...)
	o.settled(t)

	// An unmanaged VTEP gets every group.
	streams(t, src, groups, tapHosts(t, a, metal), tapHosts(t, deaf, other)...)
	streams(t, metal, groups, tapHosts(t, a), tapHosts(t, src, deaf, other)...)
	underlay, mark := o.tapVTEP(t, "hv1"), newMark()
	check(t, tapHost(t, src).Send(craft.Datagram(ownLike(src, groups[0]), craft.Multicast(groups[0]), mark)))
	sendAgain(t, mark, 1, tapHosts(t, a, metal)...)
	if copies := len(marked(mark, underlay)); copies != 2 {
		t.Errorf("%d copies entered the underlay, want 2", copies)
	}

	w := tapHost(t, deaf)
	check(t, tapHost(t, metal).Send(craft.Query(ownLike(metal, groups[0]), groups[0])))
	eventually(t, func() error {
		if membershipFrom(metal, w, true) != 1 {
			return errors.New("the query of a router behind the VTEP did not arrive once")
		}
		return nil
	})
}
