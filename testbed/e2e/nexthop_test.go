package e2e

import (
	"net"
	"net/netip"
	"testing"

	"github.com/locus-sdn/locus/apps/distribution/policy"
	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// wayToForward is a mode, a distribution policy, and whether hv1 and hv3 are routed.
type wayToForward struct {
	name   string
	format lab.Format
	policy policy.Policy
	routed bool
}

var waysToForward = []wayToForward{
	{"mac-in-mac", lab.NSH, policy.SALPush, false},
	{"mac-in-mac routed", lab.NSH, policy.SALPush, true},
	{"mat", lab.MAT, policy.SALPush, false},
	{"mat routed", lab.MAT, policy.SALPush, true},
	{"mat central", lab.MAT, policy.Central, false},
	{"vxlan", lab.VXLAN, policy.SALPush, false},
	{"vxlan routed", lab.VXLAN, policy.SALPush, true},
}

// build makes a fabric with the first hops hv1, hv2 and hv3.
func (way wayToForward) build(t *testing.T, hosts []lab.HostSpec) (f *fabric) {
	t.Helper()
	if way.format == lab.VXLAN {
		f = newOverlay(t, 3, hosts).fabric
	} else {
		topology := lab.LeafSpine(1, 2, 2)
		topology.Hosts = hosts
		f = newFabric(t, way.format, topology, "--distribution", way.policy.Name)
	}
	if way.routed {
		for _, name := range []string{"hv1", "hv3"} {
			check(t, f.ctl.Amend(name, lab.Object{"forwarding": "routed"}))
		}
	}
	return f
}

// eachWayToForward runs a test in each mode, with bridged and with routed first hops, and in mat with tables too.
func eachWayToForward(t *testing.T, hosts []lab.HostSpec, test func(*testing.T, *fabric)) {
	t.Parallel()
	for _, way := range waysToForward {
		t.Run(way.name, func(t *testing.T) {
			t.Parallel()
			test(t, way.build(t, hosts))
		})
	}
}

func TestAFrameGoesToTheNextHopThatItsSenderChose(t *testing.T) {
	hosts := []lab.HostSpec{host("a", "hv1", 1), host("b", "hv3", 2), host("router", "hv3", 3), host("node", "hv1", 4), host("server", "hv2", 5)}
	eachWayToForward(t, hosts, func(t *testing.T, f *fabric) {
		all := f.join(t, "blue", "a", "b", "router", "node", "server")
		a, b, router, node, server := all[0], all[1], all[2], all[3], all[4]
		f.update(t, router, "blue", func(vm *lab.VM) { vm.Router = true })
		f.update(t, node, "blue", func(vm *lab.VM) { vm.Allowed = []string{"10.244.1.0/24", "fd00:244::/64"} })
		f.update(t, server, "blue", func(vm *lab.VM) { vm.Allowed = []string{"10.244.1.9", "fd00:244::9"} })

		eachFamily(t, "over", func(t *testing.T, of family) {
			reaches(t, a, of(b)) // so that a switch with a table could go around the next hop
			beyond := ip("10.244.1.9")
			if of(a).Is6() {
				beyond = ip("fd00:244::9")
			}
			for _, hop := range []*lab.Host{router, node, server} {
				sendVia := func(mac net.HardwareAddr) {
					for _, to := range []netip.Addr{of(b), beyond} {
						wires, mark := tapHosts(t, a, hop, b), newMark()
						check(t, wires[0].Send(craft.Datagram(peer(a, of), craft.Peer{MAC: mac, IP: to}, mark)))
						delivered(t, mark, wires[1:2], wires[2])
					}
				}
				sendVia(f.answerFor(t, hop))
				sendVia(hop.MAC)
				sendVia(answered(t, a, whoHas(a, of(hop)), of(hop)).mac)
			}
		})

		t.Run("after a move", func(t *testing.T) {
			cached := f.answerFor(t, router)
			check(t, router.Plug("hv2"))
			f.update(t, router, "blue", func(vm *lab.VM) { vm.Router = true })
			f.awaitState(t, "router", "active")
			f.synced(t)
			check(t, f.Settle())
			wires, mark := tapHosts(t, a, router, b), newMark()
			check(t, wires[0].Send(craft.Datagram(peer(a, (*lab.Host).IPv4), craft.Peer{MAC: cached, IP: b.IPv4()}, mark)))
			delivered(t, mark, wires[1:2], wires[2])
		})

		t.Run("while it is down", func(t *testing.T) {
			cached := f.answerFor(t, router)
			check(t, router.SetLink(false))
			f.awaitState(t, "router", "down")
			f.synced(t)
			check(t, f.Settle())
			wires, mark, later, from := tapHosts(t, a, b), newMark(), newMark(), peer(a, (*lab.Host).IPv4)
			check(t, wires[0].Send(craft.Datagram(from, craft.Peer{MAC: cached, IP: b.IPv4()}, mark)))
			check(t, wires[0].Send(craft.Datagram(from, f.toward(t, b, (*lab.Host).IPv4), later)))
			delivered(t, later, wires[1:])
			noneArrived(t, mark, wires[1])
		})
	})
}
