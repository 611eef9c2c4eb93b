package e2e

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

var groups = []netip.Addr{ip("239.1.1.1"), ip("ff05::1:1")}

// ipBatch runs lines of ip(8) in one process.
func ipBatch(t *testing.T, h *lab.Host, lines ...string) {
	t.Helper()
	cmd := exec.Command("ip", "-batch", "-")
	cmd.Stdin = strings.NewReader(strings.Join(lines, "\n") + "\n")
	_, err := h.Output(cmd)
	check(t, err)
}

func addressLines(device string, addresses ...netip.Addr) (lines []string) {
	for _, address := range addresses {
		line := fmt.Sprintf("address replace %s dev %s", onLink(address), device)
		if address.Is6() {
			line += " nodad"
		}
		lines = append(lines, line)
	}
	return lines
}

// routeLines sends a subnet, or with 0 everything, by way of a router.
func routeLines(subnet int, via []netip.Addr) (lines []string) {
	for v, inside := range addressesOf(subnet, 0) {
		to := onLink(inside).Masked().String()
		if subnet == 0 {
			to = "default"
		}
		lines = append(lines, fmt.Sprintf("route replace %s via %s", to, via[v]))
	}
	return lines
}

// configure sets the guests up as their administrators would.
func (w *guestWorld) configure(t *testing.T) {
	t.Helper()
	w.practice = map[string]string{}
	router, node, pod, dock := w.Host("router"), w.Host("node"), w.Host("pod"), w.Host("dock")
	boxes := []string{lab.HostInterface}
	for _, n := range nics {
		h := w.Host(n.name)
		switch {
		case n.of != "":
			ipBatch(t, h, "link set eth0 down", "link set eth0 name eth1 netns "+w.Host(n.of).Path())
			ipBatch(t, w.Host(n.of), append(addressLines("eth1", h.IPs...), "link set eth1 up")...)
			continue
		case n.inside != "":
			moveCable(t, h, dock.Namespace)
			boxes = append(boxes, h.Name)
		case h == dock:
			continue
		}
		w.settle(t, h)
		if n.n > 1 {
			lines := routeLines(0, addressesOf(n.subnet, 1))
			if n.subnet == blueNet && h != node {
				lines = append(lines, routeLines(podNet, node.IPs)...)
			}
			ipBatch(t, h, lines...)
		}
		switch {
		case strings.HasPrefix(n.name, "any"):
			ipBatch(t, h, addressLines("eth0", anycast...)...)
			w.listen(t, h, "an owner of the shared address")
		case w.dice.IntN(2) == 0:
			w.listen(t, h, h.Name, groups...)
		default:
			w.listen(t, h, h.Name)
		}
	}
	bridge(t, dock.Namespace, "br0", boxes...)

	ipBatch(t, router, slices.Concat(addressLines("eth0", addressesOf(sideNet, 1)...), routeLines(podNet, node.IPs))...)
	moveCable(t, pod, node.Namespace)
	w.settle(t, pod)
	w.listen(t, pod, pod.Name)
	podLines := slices.Concat(addressLines("eth0", addressesOf(podNet, 2)...), routeLines(0, addressesOf(podNet, 1)))
	nodeLines := addressLines("pod", addressesOf(podNet, 1)...)
	for v, address := range proxied {
		podLines = append(podLines, fmt.Sprintf("address add %s dev lo", address))
		nodeLines = append(nodeLines, fmt.Sprintf("route add %s via %s", address, addressesOf(podNet, 2)[v]), fmt.Sprintf("neighbor add proxy %s dev eth0", address))
	}
	ipBatch(t, pod, podLines...)
	ipBatch(t, node, nodeLines...)
	for _, h := range []*lab.Host{router, node} {
		check(t, h.Sysctl("net/ipv4/ip_forward=1", "net/ipv6/conf/all/forwarding=1"))
	}
	check(t, node.Sysctl("net/ipv6/conf/all/proxy_ndp=1", "net/ipv4/neigh/eth0/proxy_delay=0", "net/ipv6/neigh/eth0/proxy_delay=0"))

	ipBatch(t, w.Host("balancer"), addressLines("eth0", balanced...)...)
	for _, name := range []string{"back1", "back2"} {
		check(t, w.Host(name).Sysctl("net/ipv4/conf/all/arp_ignore=1", "net/ipv4/conf/all/arp_announce=2"))
		ipBatch(t, w.Host(name), fmt.Sprintf("address add %s dev lo", balanced[0]), fmt.Sprintf("address add %s dev lo", balanced[1]))
	}
	w.settle(t, w.Host("roamer"))
	ipBatch(t, w.Host("roamer"), "link del eth0")
}

// settle makes what a guest does independent of the clock: it asks for as long as it takes, and then keeps the answer.
func (w *guestWorld) settle(t *testing.T, h *lab.Host) {
	t.Helper()
	keepNeighbors(t, h)
	check(t, h.Sysctl("net/ipv4/neigh/eth0/mcast_solicit=60", "net/ipv6/neigh/eth0/mcast_solicit=60", "net/ipv6/conf/eth0/accept_redirects=0"))
	for _, device := range []string{"all", "default", "eth0"} {
		check(t, h.Sysctl("net/ipv4/conf/"+device+"/rp_filter=0", "net/ipv4/conf/"+device+"/accept_redirects=0"))
	}
}

// behave has the guests do all that they do, in a seeded order.
func (w *guestWorld) behave(t *testing.T) []step {
	acts := []func(*testing.T){w.chatter, w.callEveryone, w.useLinkLocal, w.sendRawFrames, w.balance, w.handOver, w.roam, w.bootThroughRelay, w.shareAWire}
	w.dice.Shuffle(len(acts), func(i, j int) { acts[i], acts[j] = acts[j], acts[i] })
	for _, act := range append(acts, w.chatter) {
		act(t)
	}
	return w.transcript()
}

// size is that of a small datagram, or of one that needs fragments.
func (w *guestWorld) size() int {
	return []int{32, 1200, 3000, 8000}[w.dice.IntN(4)] + w.dice.IntN(200)
}

// endpoints returns the addresses of one IP version that never move: all, or those in blue's first subnet.
func (w *guestWorld) endpoints(v int, all bool) (ends []endpoint) {
	for _, n := range nics {
		if n.n == 0 || !all && (n.subnet != blueNet || n.of != "") {
			continue
		}
		h := w.Host(n.name)
		if n.of != "" {
			h = w.Host(n.of)
		}
		ends = append(ends, endpoint{h, addressesOf(n.subnet, n.n)[v]})
	}
	if all {
		ends = append(ends, endpoint{w.Host("pod"), addressesOf(podNet, 2)[v]}, endpoint{w.Host("pod"), proxied[v]})
	}
	return ends
}

// anyBut picks an endpoint of a guest whose name starts with none of those given.
func (w *guestWorld) anyBut(ends []endpoint, names ...string) endpoint {
	ends = slices.DeleteFunc(slices.Clone(ends), func(e endpoint) bool {
		return slices.ContainsFunc(names, func(name string) bool { return strings.HasPrefix(e.Name, name) })
	})
	return ends[w.dice.IntN(len(ends))]
}

// converse sends a datagram each way.
func (w *guestWorld) converse(t *testing.T, a, b endpoint) {
	t.Helper()
	w.send(t, a, b.ip, w.size())
	w.send(t, b, a.ip, w.size())
}

// chatter has each address start a conversation with another: on the link, through routers and proxies, and over the trunk.
func (w *guestWorld) chatter(t *testing.T) {
	for v := range 2 {
		ends := w.endpoints(v, true)
		for _, i := range w.dice.Perm(len(ends)) {
			w.converse(t, ends[i], w.anyBut(ends, ends[i].Name))
		}
	}
}

// shareAWire has containers talk to each other and to the others.
func (w *guestWorld) shareAWire(t *testing.T) {
	for v := range 2 {
		var boxes []endpoint
		for _, i := range w.dice.Perm(3) {
			h := w.Host(fmt.Sprint("box", i+1))
			boxes = append(boxes, endpoint{h, h.IPs[v]})
		}
		for i, box := range boxes {
			w.converse(t, box, endpoint{w.Host("pod"), proxied[v]})
			w.send(t, box, anycast[v], 100)
			// The next container only listens, so its bridge has nothing but the question's answers to place it by.
			next, outsider := boxes[(i+1)%len(boxes)], w.anyBut(w.endpoints(v, false), "box")
			check(t, box.ForgetNeighbors())
			w.send(t, box, next.ip, w.size())
			w.send(t, box, outsider.ip, w.size())
			w.send(t, outsider, next.ip, w.size())
			w.send(t, box, next.ip, w.size())
		}
	}
}

func (w *guestWorld) callEveryone(t *testing.T) {
	for v, destinations := range [][]netip.Addr{{craft.Broadcast.IP, ip("10.1.0.255"), groups[0]}, {craft.AllNodes.IP, groups[1]}} {
		for _, to := range destinations {
			for _, from := range []endpoint{w.anyBut(w.endpoints(v, false), "box"), {w.Host("box3"), w.Host("box3").IPs[v]}} {
				w.send(t, from, to, w.size())
			}
		}
	}
}

func (w *guestWorld) useLinkLocal(t *testing.T) {
	ends := w.endpoints(1, false)
	for i := range ends {
		ends[i].ip = ends[i].LinkLocal()
	}
	for _, a := range ends {
		w.converse(t, a, w.anyBut(ends, a.Name))
	}
}

// sendRawFrames sends what is not IP to a guest's MAC and to all, also with a tag that has only a priority.
func (w *guestWorld) sendRawFrames(t *testing.T) {
	ends := append(w.endpoints(0, false), endpoint{Host: w.Host("server")})
	var wires []wire
	for _, e := range ends {
		wires = append(wires, tapHost(t, e.Host))
	}
	for range 4 {
		from := w.anyBut(ends, "server", "tagged")
		to := w.anyBut(ends, "server", from.Name)
		// A bridge floods until it has heard from a MAC, which only a capture could tell.
		w.converse(t, from, to)
		for _, mac := range []net.HardwareAddr{to.MAC, layers.EthernetBroadcast} {
			priority := w.dice.IntN(2) * 5
			w.do(t, fmt.Sprintf("%s sends a raw frame to %s with priority %d", from.Name, mac, priority), 1, func(label string) {
				mark := newMark()
				data := craft.Ethernet(from.MAC, mac, craft.Experimental, mark)
				if priority != 0 {
					data = craft.Tag(data, priority<<13)
				}
				check(t, tapHost(t, from.Host).Send(data))
				for i, e := range ends {
					if e.Host == to.Host || mac[0]&1 != 0 && e.Host != from.Host && e.Name != "server" {
						arrives(t, mark, wires[i])
					}
				}
				for i, e := range ends {
					for _, frame := range marked(mark, wires[i]) {
						if bytes.Equal(frame.Dst(), e.MAC) || isBroadcast(frame) {
							w.saw(label, e.Name, "a frame")
						}
					}
				}
			})
		}
	}
}

// balance is direct server return: the balancer changes only the MACs, and the server answers from the balanced address.
func (w *guestWorld) balance(t *testing.T) {
	for _, name := range []string{"back1", "back2"} {
		back, balancer := w.Host(name), w.Host("balancer")
		_, err := balancer.Run("nft", fmt.Sprintf(`flush ruleset; table netdev lb { chain in { type filter hook ingress device eth0 priority 0;
			ip daddr %s ip protocol udp fwd ip to %s device eth0; ip6 daddr %s meta l4proto != icmpv6 fwd ip6 to %s device eth0; }; }`,
			balanced[0], back.IPv4(), balanced[1], back.IPv6()))
		check(t, err)
		for v, address := range balanced {
			for range 3 {
				w.converse(t, w.anyBut(w.endpoints(v, true), "back", "balancer"), endpoint{back, address})
				w.send(t, w.anyBut(w.endpoints(v, true), "any"), anycast[v], 100)
			}
		}
	}
}

// visit has some guests converse with addresses that have just come to a host. They have the former holder in their caches.
func (w *guestWorld) visit(t *testing.T, h *lab.Host, addresses []netip.Addr) {
	t.Helper()
	each := func(do func(client endpoint, address netip.Addr)) {
		for v, address := range addresses {
			for _, name := range []string{"plain", "tagged1", "box1", "node"} {
				do(endpoint{w.Host(name), w.Host(name).IPs[v]}, address)
			}
		}
	}
	each(func(client endpoint, address netip.Addr) { w.converge(t, client, address, h.Name) })
	check(t, w.Settle()) // a datapath has cached the way of fragments apart
	each(func(client endpoint, address netip.Addr) { w.converse(t, client, endpoint{h, address}) })
}

// handOver has keepalived take an address to one guest, and then to another.
func (w *guestWorld) handOver(t *testing.T) {
	config := "global_defs {\n vrrp_version 3\n}\n"
	for v, address := range floating {
		config += fmt.Sprintf("vrrp_instance v%d {\n interface eth0\n virtual_router_id %[1]d\n advert_int 0.05\n virtual_ipaddress {\n %s\n }\n}\n", v+1, onLink(address))
	}
	for _, name := range []string{"back1", "back2"} {
		keepalived := startKeepalived(t, w.Host(name), w.Dir, config)
		awaitOutput(t, keepalived, "Entering MASTER STATE", len(floating))
		w.visit(t, w.Host(name), floating)
		keepalived.Kill()
		for _, address := range floating {
			check(t, w.Host(name).RemoveAddress(onLink(address).String()))
		}
	}
}

// roam starts a container with one MAC on one guest, and then on another.
func (w *guestWorld) roam(t *testing.T) {
	roamer := w.Host("roamer")
	for i, name := range []string{"back1", "back2"} {
		ipBatch(t, w.Host(name), "link add link eth0 name inner address "+roamingMAC+" netns "+roamer.Path()+" type macvlan mode bridge")
		ipBatch(t, roamer, "link set inner name eth0")
		w.settle(t, roamer)
		check(t, roamer.Sysctl("net/ipv4/conf/eth0/arp_notify=1", "net/ipv6/conf/eth0/ndisc_notify=1"))
		ipBatch(t, roamer, append(addressLines("eth0", roaming...), "link set eth0 up")...)
		if i == 0 {
			w.listen(t, roamer, roamer.Name)
		}
		w.visit(t, roamer, roaming)
		ipBatch(t, roamer, "link del eth0")
	}
}

// bootThroughRelay has a guest get its addresses and its boot file from a server in the other network.
func (w *guestWorld) bootThroughRelay(t *testing.T) {
	blank, root, image := w.Host("blank"), t.TempDir(), strings.Repeat("boot", 4000)
	check(t, os.WriteFile(filepath.Join(root, "loader"), []byte(image), 0o644)) // dnsmasq serves only what all may read
	dnsmasq := func(name, ready string, args ...string) {
		p, err := w.Host(name).Start("dnsmasq-"+name, exec.Command("dnsmasq", append(args, "--no-daemon", "--conf-file=/dev/null", "--port=0", "--leasefile-ro")...))
		check(t, err)
		awaitOutput(t, p, ready, 1)
	}
	server, relay := addressesOf(greenNet, 2), addressesOf(blueNet, 1)
	dnsmasq("server", "TFTP root", "--no-ping", "--enable-tftp", "--tftp-root="+root, "--dhcp-boot=loader",
		fmt.Sprintf("--dhcp-range=%s,%[1]s,255.255.255.0", leased[0]), fmt.Sprintf("--dhcp-range=%s,%[1]s,64", leased[1]))
	dnsmasq("router", "relay from", fmt.Sprintf("--dhcp-relay=%s,%s", relay[0], server[0]), fmt.Sprintf("--dhcp-relay=%s,%s", relay[1], server[1]))

	w.do(t, "blank boots", 1, func(label string) {
		udhcpc, dhclient := startClient(t, blank), startClient6(t, blank, t.TempDir())
		defer udhcpc.Kill()
		defer dhclient.Kill()
		awaitOutput(t, udhcpc, "got ", 1)
		awaitOutput(t, dhclient, "BOUND6", 1)
		for _, line := range strings.Split(udhcpc.Log()+dhclient.Log(), "\n") {
			if strings.HasPrefix(line, "got ") || strings.HasPrefix(line, "BOUND6") {
				w.saw(label, blank.Name, line)
			}
		}
		ipBatch(t, blank, routeLines(0, relay)...)
		prints(t, blank, fmt.Sprintf("(busybox tftp -g -r loader -l - %s 2>/dev/null)", server[0]), image)
	})
	for v, address := range leased {
		w.converse(t, w.anyBut(w.endpoints(v, true)), endpoint{blank, address})
	}
}
