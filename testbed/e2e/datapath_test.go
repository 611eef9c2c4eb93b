package e2e

import (
	"bytes"
	"fmt"
	"net"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

var everyFormat = append(slices.Clone(lab.Formats), lab.VXLAN)

// allModes is two racks under two cores, with a VTEP on each hypervisor, and a network of each format.
type allModes struct {
	*fabric
	// members has a host on hv1, one on hv2, one behind a VLAN of hv1 and, but for vxlan, one on tor2.
	members map[lab.Format][]*lab.Host
}

func newAllModes(t *testing.T) allModes {
	t.Helper()
	topology, names, tagged := lab.LeafSpine(2, 2, 1), map[lab.Format][]string{}, map[int]lab.HostSpec{}
	for i, s := range topology.Switches {
		if s.Role == lab.Hypervisor {
			topology.Switches[i].Instance = s.Name
		}
	}
	for i, format := range everyFormat {
		member := func(name, at string) lab.HostSpec {
			names[format] = append(names[format], fmt.Sprint(name, i))
			return host(fmt.Sprint(name, i), at, len(names[format]))
		}
		topology.Hosts = append(topology.Hosts, member("a", "hv1"), member("b", "hv2"))
		tagged[100+i] = member("tagged", "")
		if format != lab.VXLAN {
			topology.Hosts = append(topology.Hosts, member("metal", "tor2"))
		}
	}
	addTrunk(&topology, "trunk", "hv1", tagged)
	m := allModes{newFabric(t, lab.MPLS, topology), map[lab.Format][]*lab.Host{}}
	underlay, err := m.NewUnderlay(0)
	check(t, err)
	_, err = m.ctl.Tunnel(underlay, "hv1", "hv2")
	check(t, err)
	if m.Datapath != lab.Kernel {
		m.removeNDResponder(t)
	}
	for _, s := range m.Switches() {
		eventually(t, func() error {
			var status struct{ Lacks []string }
			err := m.ctl.Get("/v1/switches/"+s.Name, &status)
			if err == nil && !slices.Equal(status.Lacks, []string{"nd-responder"}) {
				err = fmt.Errorf("%s lacks %q, want only the ND responder", s.Name, status.Lacks)
			}
			return err
		})
	}
	check(t, m.ctl.WaitReady(t.Context()))
	for i, format := range everyFormat {
		m.members[format] = m.in(format).join(t, fmt.Sprint("tenant", i), names[format]...)
	}
	m.synced(t)
	return m
}

func (m allModes) in(format lab.Format) *fabric { return &fabric{m.Lab, m.ctl, format} }

// removeNDResponder takes from the userspace datapath what the kernel's lacks.
func (m allModes) removeNDResponder(t *testing.T) {
	t.Helper()
	for _, s := range m.Switches() {
		_, err := s.OVS.Appctl("dpif/set-dp-features", s.Bridge, "nd_ext", "false")
		check(t, err)
		_, err = s.OVS.Appctl("bridge/reconnect", s.Bridge)
		check(t, err)
	}
}

// exchange has each pair resolve afresh and talk. Both must then know the other by the MAC that neighbor gives.
func exchange(t *testing.T, hosts []*lab.Host, of family, neighbor func(from, to *lab.Host) net.HardwareAddr) {
	t.Helper()
	for _, h := range hosts {
		check(t, h.ForgetNeighbors())
	}
	for i, from := range hosts {
		for _, to := range hosts[i+1:] {
			check(t, from.PingSize(of(to), lab.HostMTU, lab.Patience))
			check(t, from.Transfer(to, of(to), 1<<18))
			for h, other := range map[*lab.Host]*lab.Host{from: to, to: from} {
				if got, err := h.Neighbor(of(other)); err != nil || !bytes.Equal(got, neighbor(h, other)) {
					t.Errorf("%s has %s at %s (%v), want %s", h.Name, other.Name, got, err, neighbor(h, other))
				}
			}
		}
	}
}

var datapathRefusal = regexp.MustCompile(`.*(\|(WARN|ERR)\|.*(failed to put|execute .* failed)|deferred action limit|recursion limit).*`)

// This is the core of `make test-kernel`. On the userspace datapath it tests the fallback for the ND responder.
func TestEveryModeWithoutAnNDResponder(t *testing.T) {
	t.Parallel()
	m := newAllModes(t)
	m.logged(t, "lacks=nd-responder", "switch=hv1")
	m.finding(t, "switch hv1 and 3 more", "cannot build a neighbor advertisement")
	m.healthy(t)
	m.hushHosts(t)
	for _, format := range everyFormat {
		f, hosts := m.in(format), m.members[format]
		eachFamily(t, string(format)+" unicast", func(t *testing.T, of family) {
			before := f.packetIns(t)
			exchange(t, hosts, of, func(_, to *lab.Host) net.HardwareAddr { return f.answerFor(t, to) })
			if n := f.packetIns(t) - before; n != 0 {
				t.Errorf("known VMs caused %d packet-ins", n)
			}
		})
		eachFamily(t, string(format)+" broadcast", func(t *testing.T, of family) {
			strangers := slices.DeleteFunc(m.Hosts(), func(h *lab.Host) bool { return slices.Contains(hosts, h) })
			members, others := tapHosts(t, hosts...), tapHosts(t, strangers...)
			for i, from := range hosts {
				mark := newMark()
				check(t, members[i].Send(craft.Datagram(peer(from, of), everyone(of(from)), mark)))
				delivered(t, mark, slices.Concat(members[:i], members[i+1:]), append(others, members[i])...)
			}
		})
	}

	check(t, m.ctl.Amend("hv1", lab.Object{"forwarding": "routed"}))
	m.synced(t)
	for _, format := range everyFormat {
		e := &edges{fabric: m.in(format), routed: map[string]bool{"hv1": true, "trunk": true}}
		eachFamily(t, string(format)+" routed", func(t *testing.T, of family) {
			exchange(t, m.members[format], of, func(from, to *lab.Host) net.HardwareAddr {
				if from.Port.Switch.Unmanaged {
					return e.switchMAC(t, "hv1")
				}
				return e.neighbor(t, from, to)
			})
		})
	}

	m.synced(t)
	for _, name := range []string{"core1", "hv1", "hv2"} {
		if lines := datapathRefusal.FindAllString(m.Switch(name).OVS.Vswitchd.Log(), 3); lines != nil {
			t.Errorf("the datapath of %s refused:\n%s", name, strings.Join(lines, "\n"))
		}
	}
}

// The kernel holds at most 10 copies of a frame that has recirculated three times.
// A first frame escapes that limit, because each of its steps goes by way of ovs-vswitchd.
func TestBroadcastToManyRacks(t *testing.T) {
	t.Parallel()
	const racks, rounds = 14, 3
	topology := lab.LeafSpine(2, racks, 0)
	for n := 1; n <= racks; n++ {
		topology.Hosts = append(topology.Hosts, lab.HostSpec{Name: fmt.Sprint("server", n), Switch: fmt.Sprint("tor", n)})
	}
	f := newFabric(t, lab.MPLS, topology)
	for batch, format := range lab.Formats {
		t.Run(string(format), func(t *testing.T) {
			network, vlan := fmt.Sprint("tenant", batch), 100+batch
			f.format = format
			f.network(t, network)
			var wires []wire
			vms := crowd(byte(batch), racks, func(i int, vm *lab.VM) {
				server := f.Host(topology.Hosts[i].Name)
				vm.Network, vm.Switch, vm.Port, vm.VLAN = network, server.Port.Switch.Name, server.Port.Name, vlan
				wires = append(wires, tapHost(t, server))
			})
			f.register(t, vms...)
			for range rounds {
				mark := newMark()
				check(t, wires[0].Send(craft.Tag(craft.Datagram(vmPeer(t, vms[0]), craft.Broadcast, mark), vlan)))
				delivered(t, mark, wires[1:], wires[0])
			}
		})
	}
	f.synced(t)
}
