package e2e

import (
	"fmt"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

func TestTenantsReuseAddresses(t *testing.T) {
	eachFormat(t, func(t *testing.T, format lab.Format) {
		// All have the same IPs in the same places. Red also has blue's MACs.
		tenants := []string{"blue", "red", "green"}
		topology := twoRacks(host("onlyblue", "hv3", 9))
		tagged := map[int]lab.HostSpec{}
		for i, tenant := range tenants {
			for n, at := range []string{"hv1", "hv1", "hv3", "tor2", ""} {
				h := host(fmt.Sprint(tenant, n+1), at, n+1)
				h.MAC = fmt.Sprintf("00:0c:29:00:%02x:%02x", i/2, n+1)
				if at == "" {
					tagged[100+i] = h
				} else {
					topology.Hosts = append(topology.Hosts, h)
				}
			}
		}
		addTrunk(&topology, "tr", "hv2", tagged)
		f := newFabric(t, format, topology)
		members := map[string][]*lab.Host{}
		for _, tenant := range tenants {
			members[tenant] = f.join(t, tenant, tenant+"1", tenant+"2", tenant+"3", tenant+"4", tenant+"5")
		}
		f.register(t, f.Host("onlyblue").VM("blue"))

		for i, tenant := range tenants {
			eachFamily(t, tenant, func(t *testing.T, of family) {
				strangers := tapHosts(t, slices.Concat(members[tenants[(i+1)%3]], members[tenants[(i+2)%3]])...)
				from, mark := members[tenant][0], newMark()
				out := tapHost(t, from)
				for _, to := range members[tenant][1:] {
					check(t, from.Transfer(to, of(to), 1<<14))
					check(t, out.Send(craft.Datagram(peer(from, of), f.toward(t, to, of), mark)))
				}
				check(t, out.Send(craft.Datagram(peer(from, of), everyone(of(from)), mark)))
				for _, to := range members[tenant][1:] {
					reaches(t, from, of(to))
				}
				noneArrived(t, mark, strangers...)
			})
		}
		reaches(t, f.Host("blue1"), f.Host("onlyblue").IPs...)
		reachesOnly(t, f.Host("red1"), f.Host("red3").IPv4(), f.Host("onlyblue").IPs...)
	})
}

func TestForgedFramesReachNoOtherTenant(t *testing.T) {
	eachFormat(t, func(t *testing.T, format lab.Format) {
		topology := twoRacks(host("sender", "hv1", 1), host("beside", "hv1", 2), host("far", "hv3", 3), host("metal", "tor1", 4),
			host("forger", "hv1", 11), host("metalforger", "tor1", 12), host("redfar", "hv3", 13), host("stranger", "hv1", 14), host("metalstranger", "tor2", 15))
		addTrunk(&topology, "tr", "hv1", map[int]lab.HostSpec{100: host("tagged", "", 5)})
		f := newFabric(t, format, topology)
		victims := f.join(t, "blue", "sender", "beside", "far", "metal", "tagged")
		f.join(t, "red", "forger", "metalforger", "redfar")
		sender, far := victims[0], victims[2]

		eachFamily(t, "over", func(t *testing.T, of family) {
			// Record blue's real frames on each kind of link, as the best forgeries there can be.
			mark := newMark()
			links := [][]wire{{f.tapLink(t, "hv1", "tor1")}, f.tapCores(t), {f.tapLink(t, "tor2", "hv3")}}
			var forgeries [][]byte
			for i, to := range []craft.Peer{f.toward(t, far, of), everyone(of(far))} {
				text, end := fmt.Sprint(mark, i), tapHosts(t, far)
				check(t, tapHost(t, sender).Send(craft.Datagram(peer(sender, of), to, text)))
				delivered(t, text, end)
				for _, link := range links {
					forgeries = append(forgeries, arrives(t, text, link...).Data)
				}
			}

			listeners := tapHosts(t, victims...)
			for _, name := range []string{"forger", "metalforger", "stranger", "metalstranger"} {
				forger := f.Host(name)
				out := tapHost(t, forger)
				frames := slices.Clone(forgeries)
				for _, frame := range forgeries {
					frames = append(frames, craft.From(frame, forger.MAC))
				}
				targets := []craft.Peer{everyone(of(forger))}
				for _, victim := range victims[1:] {
					targets = append(targets, peer(victim, of), craft.Peer{MAC: f.location(t, victim.Name), IP: of(victim)})
				}
				for _, to := range targets {
					frames = append(frames, craft.Ethernet(forger.MAC, to.MAC, craft.Experimental, mark))
					for _, from := range []craft.Peer{peer(forger, of), peer(sender, of), {MAC: forger.MAC, IP: of(sender)}} {
						frames = append(frames, craft.Datagram(from, to, mark))
					}
				}
				for _, frame := range frames {
					check(t, out.Send(frame, craft.Tag(craft.Tag(frame, 1), 0), craft.Tag(craft.Tag(frame, 100), 2)))
					for _, vlan := range []int{0, 1, 2, 3, 100} {
						check(t, out.Send(craft.Tag(frame, vlan)))
					}
					// A full queue or a meter must not be what stops a forgery.
					time.Sleep(2 * time.Millisecond)
				}
			}
			// The strangers can send no sentinel. These pass the same switches and links after their frames.
			for _, name := range []string{"forger", "metalforger"} {
				throughController(t, f.Host(name), of(f.Host(name)), f.Host("redfar"))
			}
			for _, victim := range victims[1:] {
				reaches(t, sender, of(victim))
			}
			noneArrived(t, mark, listeners...)
		})
	})
}

func TestPortSecurity(t *testing.T) {
	eachFormat(t, func(t *testing.T, format lab.Format) {
		f := newFabric(t, format, twoRacks(host("rogue", "hv1", 1), host("beside", "hv1", 2), host("far", "hv3", 3), host("owner", "hv4", 4)))
		hosts := f.join(t, "blue", "rogue", "beside", "far", "owner")
		rogue, beside, far, owner := hosts[0], hosts[1], hosts[2], hosts[3]
		out, listeners := tapHost(t, rogue), tapHosts(t, beside, far)
		passes := func(t *testing.T, frame []byte) {
			t.Helper()
			mark := newMark()
			check(t, out.Send(craft.Mark(frame, mark)))
			arrives(t, mark, listeners[1])
		}
		dropped := func(t *testing.T, frames map[string][]byte) {
			t.Helper()
			mark := newMark()
			for name, frame := range frames {
				check(t, out.Send(craft.Mark(frame, mark+name)))
			}
			throughController(t, rogue, rogue.IPv4(), far)
			noneArrived(t, mark, listeners...)
		}

		eachFamily(t, "own addresses only", func(t *testing.T, of family) {
			self, stolenIP, stolenMAC := peer(rogue, of), craft.Peer{MAC: rogue.MAC, IP: of(owner)}, craft.Peer{MAC: owner.MAC, IP: of(rogue)}
			passes(t, craft.Datagram(self, f.toward(t, far, of), ""))
			if self.IP.Is6() {
				// A true advertisement leaves an entry in the datapath's cache, which the forged ones must not match.
				passes(t, craft.Claim(self, f.toward(t, far, of), self))
			}
			for _, to := range []craft.Peer{f.toward(t, beside, of), f.toward(t, far, of), everyone(self.IP)} {
				dropped(t, map[string][]byte{
					"another's IP":               craft.Datagram(stolenIP, to, ""),
					"another's MAC":              craft.Datagram(stolenMAC, to, ""),
					"another's MAC and IP":       craft.Datagram(peer(owner, of), to, ""),
					"non-IP with another's MAC":  craft.Ethernet(owner.MAC, to.MAC, craft.Experimental, ""),
					"a claim to another's IP":    craft.Claim(self, to, stolenIP),
					"a claim with another's MAC": craft.Claim(self, to, stolenMAC),
				})
			}
			ignored(t, rogue, beside, of(far), craft.Ask(stolenIP, craft.Peer{IP: of(far)}), craft.From(craft.Ask(stolenMAC, craft.Peer{IP: of(far)}), rogue.MAC))
		})

		linkLocal := craft.Peer{MAC: rogue.MAC, IP: rogue.LinkLocal()}
		t.Run("what a host needs to start", func(t *testing.T) {
			passes(t, craft.UDP(craft.Peer{MAC: rogue.MAC, IP: ip("0.0.0.0")}, craft.Broadcast, 68, 67, "discover"))
			passes(t, craft.Datagram(linkLocal, craft.AllNodes, ""))
			reaches(t, rogue, far.LinkLocal())
		})

		t.Run("servers", func(t *testing.T) {
			offer := craft.UDP(peer(rogue, (*lab.Host).IPv4), craft.Broadcast, 67, 68, "offer")
			offer6 := craft.UDP(linkLocal, craft.AllNodes, 547, 546, "advertise")
			advertisement := craft.RouterAdvertisement(linkLocal)
			dropped(t, map[string][]byte{
				"DHCP": offer, "DHCPv6": offer6, "RA": advertisement,
				"unicast DHCP": craft.UDP(peer(rogue, (*lab.Host).IPv4), f.toward(t, far, (*lab.Host).IPv4), 67, 68, "ack"),
			})
			f.update(t, rogue, "blue", func(vm *lab.VM) { vm.DHCPServer = true })
			passes(t, offer)
			passes(t, offer6)
			dropped(t, map[string][]byte{"RA": advertisement})
			f.update(t, rogue, "blue", func(vm *lab.VM) { vm.Router = true })
			passes(t, advertisement)
			dropped(t, map[string][]byte{"DHCP": offer})
		})

		t.Run("allowed", func(t *testing.T) {
			virtual := net.HardwareAddr{0, 0, 0x5e, 0, 1, 7}
			f.update(t, rogue, "blue", func(vm *lab.VM) {
				vm.Allowed = []string{"10.1.0.100", "10.9.0.0/24", "fd00:9::/64", virtual.String()}
			})
			to4, to6 := f.toward(t, far, (*lab.Host).IPv4), f.toward(t, far, (*lab.Host).IPv6)
			passes(t, craft.Datagram(craft.Peer{MAC: rogue.MAC, IP: ip("10.1.0.100")}, to4, ""))
			passes(t, craft.Datagram(craft.Peer{MAC: virtual, IP: ip("10.9.0.7")}, to4, ""))
			passes(t, craft.Datagram(craft.Peer{MAC: rogue.MAC, IP: ip("fd00:9::7")}, to6, ""))
			dropped(t, map[string][]byte{
				"IPv4 outside": craft.Datagram(craft.Peer{MAC: rogue.MAC, IP: ip("10.9.1.7")}, to4, ""),
				"IPv6 outside": craft.Datagram(craft.Peer{MAC: rogue.MAC, IP: ip("fd00:8::7")}, to6, ""),
			})
		})
	})
}

func TestHostsCannotMakeLinks(t *testing.T) {
	t.Parallel()
	f := newFabric(t, lab.MPLS, twoRacks(host("a", "hv1", 1), host("far", "hv3", 2), host("stranger", "tor2", 3)))
	hosts := f.join(t, "blue", "a", "far")
	ports := tapHosts(t, hosts[0], hosts[1], f.Host("stranger"))

	// Links that return are probed at once, in both directions.
	link := f.Link("tor1", "core1")
	overheard := tap(t, "link", link.A.Interface)
	check(t, link.Cut())
	check(t, link.Restore())
	eventually(t, func() error {
		if !slices.ContainsFunc(overheard.Received(), isProbe) {
			return fmt.Errorf("no probe on %s", link.A.Name)
		}
		return nil
	})
	check(t, f.ctl.WaitReady(t.Context()))
	before := f.state(t)

	for _, source := range []wire{overheard, ports[0], ports[1]} {
		for _, probe := range source.Frames() {
			if !isProbe(probe) || len(probe.Data) > lab.HostMTU {
				continue
			}
			for _, port := range ports {
				check(t, port.Send(probe.Data, probe.Data[:len(probe.Data)/2]))
				for i := 14; i < min(len(probe.Data), 80); i += 3 {
					altered := slices.Clone(probe.Data)
					altered[i] ^= 1
					check(t, port.Send(altered))
				}
			}
		}
	}
	// What an ordinary LLDP agent would send, in tor1's name.
	check(t, ports[2].Send(craft.Ethernet(f.Host("stranger").MAC, net.HardwareAddr{1, 0x80, 0xc2, 0, 0, 0x0e},
		layers.EthernetTypeLinkLayerDiscovery, "\x02\x05\x07tor1\x04\x0b\x05tor1-core1\x06\x02\x00\x78\x00\x00")))

	reaches(t, hosts[0], hosts[1].IPs...)
	throughController(t, hosts[0], hosts[0].IPv4(), hosts[1])
	throughController(t, hosts[1], hosts[1].IPv4(), hosts[0])
	f.synced(t)
	links, err := f.ctl.Links()
	check(t, err)
	for _, seen := range links {
		if !seen.Up || !slices.ContainsFunc(f.Links(), seen.Is) {
			t.Errorf("a link is down or false: %+v", seen)
		}
	}
	if len(links) != len(f.Links()) {
		t.Errorf("%d links are listed, want %d", len(links), len(f.Links()))
	}
	check(t, unchanged(before, f.state(t)))
}
