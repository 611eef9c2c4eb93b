package e2e

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

var (
	bridgeSeed = flag.Uint64("bridge.seed", 1, "the seed of TestLikeALinuxBridge")
	bridgeWait = flag.Duration("bridge.wait", lab.Patience, "how long TestLikeALinuxBridge waits for a datagram. With less, it reports more failures")
	bridgeAll  = flag.Bool("bridge.all", false, "run TestLikeALinuxBridge with every registration in every way to forward")
)

// registration is how much the operator says of the guests.
type registration string

const (
	// withPermissions has port security on, and grants each guest what it needs.
	withPermissions registration = "permissions"
	// openAddresses has port security off, and each interface with its first addresses.
	openAddresses registration = "open"
	// openLearning has port security off and learn on, and each interface with its MAC alone.
	openLearning registration = "learning"
)

// usualRuns has each mode and each registration, and routed hops with port security on and off.
var usualRuns = map[registration][]string{
	withPermissions: {"mac-in-mac", "mat routed"},
	openAddresses:   {"vxlan routed"},
	openLearning:    {"mat"},
}

// TestLikeALinuxBridge has the same guests do the same things on Linux bridges and on Locus, and compares who got what.
func TestLikeALinuxBridge(t *testing.T) {
	t.Parallel()
	reference := newGuestWorld(t, labtest.New(t, lab.Options{}), func() string { return "" })
	reference.plugIntoBridges(t)
	want := reference.behave(t)
	reference.Close()
	t.Log(len(want), "steps")

	for how, usual := range usualRuns {
		for i, way := range waysToForward {
			if !*bridgeAll && !slices.Contains(usual, way.name) {
				continue
			}
			t.Run(fmt.Sprint(way.name, " ", how), func(t *testing.T) {
				t.Parallel()
				f, places := way.build(t, nil), rand.New(rand.NewPCG(*bridgeSeed, uint64(i)))
				w := newGuestWorld(t, f.Lab, func() string { return edgeSwitches[places.IntN(len(edgeSwitches))] })
				w.register(t, f, how)
				w.reference = want
				for i, got := range w.behave(t) {
					if bridged := want[i].outcome; !slices.Equal(got.outcome, bridged) {
						t.Errorf("step %d, %s: seen %d times, and on a bridge %d; only on Locus %q, only on a bridge %q", i, got.action,
							len(got.outcome), len(bridged), without(got.outcome, bridged), without(bridged, got.outcome))
					}
				}
			})
		}
	}
}

// nic is an interface that is plugged into network blue or green.
type nic struct {
	name, network string
	// subnet and n give its addresses. 0 is none.
	subnet, n int
	// vlan puts it behind the trunk. inside puts it behind the bridge of another guest, and of moves it into another guest.
	vlan       int
	inside, of string
	// grant adds the permissions that it needs under port security.
	grant func(*lab.VM)
}

// addressesOf returns 10.SUBNET.0.N and fd00:SUBNET::N.
func addressesOf(subnet, n int) []netip.Addr {
	return []netip.Addr{ip(fmt.Sprintf("10.%d.0.%d", subnet, n)), ip(fmt.Sprintf("fd00:%d::%d", subnet, n))}
}

// onLink returns an address with the length of its subnet.
func onLink(address netip.Addr) netip.Prefix {
	if address.Is4() {
		return netip.PrefixFrom(address, 24)
	}
	return netip.PrefixFrom(address, 64)
}

func allow(addresses ...any) func(*lab.VM) {
	return func(vm *lab.VM) {
		vm.Allowed = append(vm.Allowed, strings.Fields(strings.NewReplacer("[", "", "]", "").Replace(fmt.Sprintln(addresses...)))...)
	}
}

// The subnets. Blue has the first and the third, and pods are behind a node.
const blueNet, greenNet, sideNet, podNet = 1, 2, 3, 244

var (
	balanced, anycast, floating = addressesOf(blueNet, 80), addressesOf(blueNet, 81), addressesOf(blueNet, 82)
	proxied, leased, roaming    = addressesOf(blueNet, 83), addressesOf(blueNet, 84), addressesOf(blueNet, 85)
)

const roamingMAC = "52:54:00:00:85:85"

func share(vm *lab.VM) { vm.IPs, vm.Shared = slices.Concat(vm.IPs, anycast), anycast }

var nics = []nic{
	{name: "router", network: "blue", subnet: blueNet, n: 1, grant: func(vm *lab.VM) {
		vm.Router, vm.DHCPServer, vm.IPs = true, true, slices.Concat(vm.IPs, addressesOf(sideNet, 1))
	}},
	{name: "router2", network: "green", subnet: greenNet, n: 1, of: "router", grant: func(vm *lab.VM) { vm.Router, vm.DHCPServer = true, true }},
	{name: "server", network: "green", subnet: greenNet, n: 2, grant: func(vm *lab.VM) { vm.DHCPServer = true }},
	{name: "aside", network: "blue", subnet: sideNet, n: 2},
	{name: "plain", network: "blue", subnet: blueNet, n: 2},
	{name: "node", network: "blue", subnet: blueNet, n: 3, grant: allow("10.244.0.0/24", "fd00:244::/64", proxied)},
	{name: "balancer", network: "blue", subnet: blueNet, n: 4, grant: func(vm *lab.VM) { vm.Router, vm.IPs = true, slices.Concat(vm.IPs, balanced) }},
	{name: "back1", network: "blue", subnet: blueNet, n: 5, grant: allow(balanced, floating, roaming, roamingMAC)},
	{name: "back2", network: "blue", subnet: blueNet, n: 6, grant: allow(balanced, floating, roaming, roamingMAC)},
	{name: "any1", network: "blue", subnet: blueNet, n: 7, grant: share},
	{name: "any2", network: "blue", subnet: blueNet, n: 8, grant: share},
	{name: "twin", network: "blue", subnet: blueNet, n: 9, grant: allow(addressesOf(blueNet, 10))},
	{name: "twin2", network: "blue", subnet: blueNet, n: 10, of: "twin", grant: allow(addressesOf(blueNet, 9))},
	{name: "blank", network: "blue", grant: func(vm *lab.VM) { vm.IPs = leased }},
	{name: "tagged1", network: "blue", subnet: blueNet, n: 11, vlan: 100},
	{name: "tagged2", network: "green", subnet: greenNet, n: 11, vlan: 200},
	{name: "dock", network: "blue", grant: allow(addressesOf(blueNet, 23), "52:54:00:00:01:17")},
	{name: "box1", network: "blue", subnet: blueNet, n: 21, inside: "dock", grant: func(*lab.VM) {}},
	{name: "box2", network: "blue", subnet: blueNet, n: 22, inside: "dock", grant: func(*lab.VM) {}},
	// No VM of its own: dock lists it.
	{name: "box3", network: "blue", subnet: blueNet, n: 23, inside: "dock"},
}

// guestWorld is the guests in one lab.
type guestWorld struct {
	*lab.Lab
	witnesses
	dice *rand.Rand
}

// newGuestWorld builds the guests. place gives the switch of each, or "" to leave it loose.
func newGuestWorld(t *testing.T, l *lab.Lab, place func() string) *guestWorld {
	t.Helper()
	w := &guestWorld{Lab: l, dice: rand.New(rand.NewPCG(*bridgeSeed, 0))}
	topology, trunk := lab.Topology{Hosts: []lab.HostSpec{{Name: "pod"}, {Name: "roamer"}}}, place()
	tagged := map[int]lab.HostSpec{}
	for i, n := range nics {
		spec := lab.HostSpec{Name: n.name, MAC: fmt.Sprintf("52:54:00:00:ff:%02x", i)}
		if n.n != 0 {
			spec.MAC = fmt.Sprintf("52:54:00:00:%02x:%02x", n.subnet, n.n)
			for _, address := range addressesOf(n.subnet, n.n) {
				spec.Addresses = append(spec.Addresses, onLink(address).String())
			}
		}
		if n.vlan != 0 && trunk != "" {
			tagged[n.vlan] = spec
			continue
		}
		if n.inside == "" {
			spec.Switch = place()
		}
		topology.Hosts = append(topology.Hosts, spec)
	}
	if trunk != "" {
		addTrunk(&topology, "trunk", trunk, tagged)
	}
	check(t, l.Add(topology))
	w.configure(t)
	return w
}

// moveCable puts the far end of a loose host's cable into another namespace.
func moveCable(t *testing.T, h *lab.Host, to *lab.Namespace) {
	t.Helper()
	_, err := h.Port.NS.Run("ip", "link", "set", h.Port.Name, "netns", to.Path())
	check(t, err)
	check(t, to.SetUp(h.Port.Name, true))
}

// bridge joins interfaces by a Linux bridge that floods all multicast, and says nothing itself.
func bridge(t *testing.T, ns *lab.Namespace, name string, ports ...string) {
	t.Helper()
	br := &netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: name, TxQLen: -1}, MulticastSnooping: new(false)}
	check(t, ns.Sysctl("net/ipv6/conf/all/disable_ipv6=1", "net/ipv6/conf/default/disable_ipv6=1"))
	check(t, ns.Do(func() error { return netlink.LinkAdd(br) }))
	for _, port := range ports {
		check(t, ns.WithLink(port, func(link netlink.Link) error { return netlink.LinkSetMaster(link, br) }))
	}
	check(t, ns.SetUp(name, true))
}

func (w *guestWorld) plugIntoBridges(t *testing.T) {
	ports := map[string][]string{}
	for _, n := range nics {
		if n.inside == "" {
			ports[n.network] = append(ports[n.network], n.name)
		}
	}
	for network, names := range ports {
		bridge(t, w.NS, network, names...)
	}
}

func (w *guestWorld) register(t *testing.T, f *fabric, how registration) {
	t.Helper()
	for _, name := range []string{"blue", "green"} {
		network := f.format.Network()
		network["port_security"], network["learn"] = how == withPermissions, how == openLearning
		check(t, f.ctl.Put("/v1/networks/"+name, network))
	}
	var vms []lab.VM
	for _, n := range nics {
		vm := w.Host(n.name).VM(n.network)
		if n.inside != "" {
			if how != withPermissions || n.grant == nil {
				continue
			}
			vm.Switch, vm.Port = w.Host(n.inside).Port.Switch.Name, n.inside
		}
		if how == withPermissions && n.grant != nil {
			n.grant(&vm)
		} else if how == openLearning {
			vm.IPs = nil
		}
		vms = append(vms, vm)
	}
	f.register(t, vms...)
	f.awaitEntries(t, 0, func(e entry) bool { return e.State != "active" })
	f.synced(t)
	check(t, f.Settle())
	var places []string
	for _, vm := range vms {
		places = append(places, vm.Name+" on "+vm.Switch)
	}
	t.Log(strings.Join(places, ", "))
}
