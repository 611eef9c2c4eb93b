package e2e

import (
	"bytes"
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

func TestPingAndBulkTCP(t *testing.T) {
	eachFormat(t, func(t *testing.T, format lab.Format) {
		topology := twoRacks(host("a", "hv1", 1), host("beside", "hv1", 2), host("rack", "hv2", 3), host("far", "hv3", 4),
			host("metal1", "tor1", 5), host("metal2", "tor2", 6))
		addTrunk(&topology, "tr1", "hv4", map[int]lab.HostSpec{100: host("tagged", "", 7)})
		addTrunk(&topology, "tr2", "tor1", map[int]lab.HostSpec{200: host("taggedmetal", "", 8)})
		f := newFabric(t, format, topology)
		f.join(t, "blue", "a", "beside", "rack", "far", "metal1", "metal2", "tagged", "taggedmetal")

		for _, path := range [][3]string{
			{"one hypervisor", "a", "beside"},
			{"one rack", "a", "rack"},
			{"two racks", "a", "far"},
			{"host on the same ToR", "a", "metal1"},
			{"host on another ToR", "a", "metal2"},
			{"hosts on two ToRs", "metal1", "metal2"},
			{"tagged to untagged", "tagged", "a"},
			{"tagged to tagged", "taggedmetal", "tagged"},
		} {
			eachFamily(t, path[0], func(t *testing.T, of family) {
				from, to := f.Host(path[1]), f.Host(path[2])
				// One try: the very first packet after a write that waited must pass.
				check(t, from.PingSize(of(to), lab.HostMTU, lab.Patience))
				check(t, from.Transfer(to, of(to), 1<<20))
			})
		}

		t.Run("non-IP unicast", func(t *testing.T) {
			a, far, mark := f.Host("a"), f.Host("far"), newMark()
			target, others := tapHosts(t, far), tapHosts(t, a, f.Host("beside"), f.Host("metal2"))
			frame := craft.Ethernet(a.MAC, far.MAC, craft.Experimental, mark)
			check(t, others[0].Send(frame))
			delivered(t, mark, target, others...)
			if got := arrives(t, mark, target...); !bytes.Equal(got.Data, frame) {
				t.Errorf("sent %x, and %x arrived", frame, got.Data)
			}
		})
		f.synced(t)
	})
}

func TestWhatTheCoreSees(t *testing.T) {
	eachFormat(t, func(t *testing.T, format lab.Format) {
		f := newFabric(t, format, twoRacks(host("a", "hv1", 1), host("far", "hv3", 2), host("metal", "tor2", 3)))
		hosts := f.join(t, "blue", "a", "far", "metal")
		a, far := hosts[0], hosts[1]
		cores := f.tapCores(t)
		f.hushHosts(t)
		packetIns := f.packetIns(t)

		for _, to := range hosts[1:] {
			for _, address := range to.IPs {
				check(t, a.PingSize(address, lab.HostMTU, lab.Patience))
				if got, err := a.Neighbor(address); err != nil || !bytes.Equal(got, f.answerFor(t, to)) {
					t.Errorf("a has %s at %s (%v), want %s", address, got, err, f.answerFor(t, to))
				}
			}
		}
		f.synced(t) // each switch answers after any frame that it has sent to the controller
		if n := f.packetIns(t) - packetIns; n != 0 {
			t.Errorf("resolving and reaching known VMs caused %d packet-ins", n)
		}

		unicast, broadcast := newMark(), newMark()
		check(t, tapHost(t, a).Send(
			craft.Datagram(peer(a, (*lab.Host).IPv4), f.toward(t, far, (*lab.Host).IPv4), unicast),
			craft.Datagram(peer(a, (*lab.Host).IPv4), craft.Broadcast, broadcast)))
		frame := arrives(t, unicast, cores...)
		arrives(t, broadcast, cores...)

		for _, frame := range received(cores...) {
			for _, h := range hosts {
				if bytes.Equal(frame.Src(), h.MAC) || bytes.Equal(frame.Dst(), h.MAC) {
					t.Errorf("the MAC of %s is an outer address: %s", h.Name, frame.Decode())
				}
			}
			inner := unwrapped(frame)
			solicits := inner.Decode().Layer(layers.LayerTypeICMPv6NeighborSolicitation) != nil
			if inner.Dst()[0]&1 == 1 && (inner.Type() == layers.EthernetTypeARP || solicits) {
				t.Errorf("a request to all crossed the core: %s", inner.Decode())
			}
		}

		src, dst := f.location(t, "a"), f.location(t, "far")
		if format != lab.MAT {
			src = append(src[:4:4], frame.Src()[4:]...) // the lane
		}
		if !bytes.Equal(frame.Src(), src) || !bytes.Equal(frame.Dst(), dst) {
			t.Errorf("the frame goes from %s to %s, want %s to %s", frame.Src(), frame.Dst(), src, dst)
		}
		want := map[lab.Format]layers.EthernetType{lab.NSH: typeNSH, lab.MPLS: layers.EthernetTypeMPLSUnicast, lab.PBB: typePBB, lab.MAT: layers.EthernetTypeIPv4}
		if frame.Type() != want[format] {
			t.Fatalf("the ethertype is %#04x, want %#04x", uint16(frame.Type()), uint16(want[format]))
		}
		if inner := unwrapped(frame); format != lab.MAT && (!bytes.Equal(inner.Src(), a.MAC) || !bytes.Equal(inner.Dst(), far.MAC)) {
			t.Errorf("the inner frame goes from %s to %s", inner.Src(), inner.Dst())
		}
		if header := map[lab.Format][]string{
			lab.NSH: {"Network Service Header", "MD Type: 1", "SPI: 1 ", "Dst: " + far.MAC.String()},
			lab.PBB: {"IEEE 802.1ah", "I-SID", "C-Destination: " + far.MAC.String()},
		}[format]; header != nil {
			decoded, err := f.Tshark([]lab.Frame{frame}, "-nV")
			check(t, err)
			for _, text := range append(header, "Dst: 10.1.0.2", "User Datagram Protocol") {
				if !strings.Contains(decoded, text) {
					t.Errorf("tshark does not show %q:\n%s", text, decoded)
				}
			}
		}
	})
}

func TestAsymmetricEncapsulation(t *testing.T) {
	t.Parallel()
	f := newFabric(t, lab.MPLS, twoRacks(host("a", "hv1", 1), host("far", "hv3", 2)))
	hosts := f.join(t, "blue", "a", "far")
	up, down, end := f.tapLink(t, "hv1", "tor1"), f.tapLink(t, "tor2", "hv3"), tapHost(t, hosts[1])
	mark := newMark()
	sent := craft.Datagram(peer(hosts[0], (*lab.Host).IPv4), peer(hosts[1], (*lab.Host).IPv4), mark)
	check(t, tapHost(t, hosts[0]).Send(sent))

	frame := arrives(t, mark, up)
	if !bytes.Equal(frame.Src()[:4], make(net.HardwareAddr, 4)) || !bytes.Equal(frame.Dst(), f.location(t, "far")) || !bytes.Equal(unwrapped(frame).Data, sent) {
		t.Errorf("the hypervisor should wrap for the target's ToR with no location in the source: %s", frame.Decode())
	}
	frame = arrives(t, mark, down)
	tag, ok := frame.Decode().Layer(layers.LayerTypeDot1Q).(*layers.Dot1Q)
	if !ok || !bytes.Equal(frame.Data, craft.Tag(sent, int(tag.VLANIdentifier))) {
		t.Errorf("the egress ToR should unwrap and tag: %s", frame.Decode())
	}
	if frame = arrives(t, mark, end); !bytes.Equal(frame.Data, sent) {
		t.Errorf("sent %x, and %x arrived", sent, frame.Data)
	}
}

// Connections with the same ports still spread, by the rack that they go to.
func TestBothCoresCarryTraffic(t *testing.T) {
	eachFormat(t, func(t *testing.T, format lab.Format) {
		const racks = 16
		topology := lab.LeafSpine(2, racks, 0)
		var names []string
		for n := range racks {
			names = append(names, fmt.Sprint("vm", n+1))
			topology.Hosts = append(topology.Hosts, host(names[n], fmt.Sprint("tor", n+1), n+1))
		}
		f := newFabric(t, format, topology)
		hosts := f.join(t, "blue", names...)
		from := hosts[0]
		cores := []wire{f.tapLink(t, "tor1", "core1"), f.tapLink(t, "tor1", "core2")}
		eachFamily(t, "over", func(t *testing.T, of family) {
			out, mark := tapHost(t, from), newMark()
			for _, to := range hosts[1:] {
				end := tapHost(t, to)
				check(t, out.Send(craft.Datagram(peer(from, of), f.toward(t, to, of), mark)))
				arrives(t, mark, end)
			}
			for _, core := range cores {
				if len(marked(mark, core)) == 0 {
					t.Errorf("no frame for the %d other racks went from %s", racks-1, core.name)
				}
			}
		})
	})
}

func TestRouterVM(t *testing.T) {
	eachFormat(t, func(t *testing.T, format lab.Format) {
		f := newFabric(t, format, twoRacks(host("a", "hv1", 1), host("plain", "hv3", 2), host("gateway", "hv3", 254), lab.HostSpec{Name: "outside"}))
		hosts := f.join(t, "blue", "a", "plain", "gateway")
		a, plain, gateway := hosts[0], hosts[1], hosts[2]
		f.update(t, gateway, "blue", func(vm *lab.VM) { vm.Router = true })
		check(t, gateway.Sysctl("net/ipv4/ip_forward=1", "net/ipv6/conf/all/forwarding=1"))

		for target, want := range map[*lab.Host]bool{gateway: true, plain: false} {
			if got := answered(t, a, whoHas(a, target.IPv6()), target.IPv6()); got.router != want {
				t.Errorf("the router flag for %s is %t", target.Name, got.router)
			}
		}
		if format == lab.MAT && bytes.Equal(f.location(t, "gateway"), f.location(t, "plain")) {
			t.Errorf("the router shares its delegate %s", f.location(t, "gateway"))
		}

		outside := f.Host("outside")
		check(t, lab.Veth(lab.Interface{NS: gateway.Namespace, Name: "wan"}, lab.Interface{NS: outside.Namespace, Name: "wan"}, lab.HostMTU, nil))
		runIP(t, a, "route add default via 10.1.0.254", "route add default via fd00:1::254")
		runIP(t, gateway, "address add 192.0.2.254/24 dev wan", "address add 2001:db8::254/64 dev wan nodad")
		runIP(t, outside, "address add 192.0.2.1/24 dev wan", "address add 2001:db8::1/64 dev wan nodad",
			"route add default via 192.0.2.254", "route add default via 2001:db8::254")
		for _, address := range []string{"192.0.2.1", "2001:db8::1"} {
			reaches(t, a, ip(address))
			check(t, a.Transfer(outside, ip(address), 1<<16))
		}
	})
}
