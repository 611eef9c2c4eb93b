package e2e

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// entry is a VM with what the API says of its origin.
type entry struct {
	lab.VMStatus
	Learned   bool     `json:"learned"`
	Automatic []string `json:"automatic"`
}

func (f *fabric) entries(t *testing.T, keep func(entry) bool) []entry {
	t.Helper()
	all, err := lab.List[entry](f.ctl, "/v1/vms")
	check(t, err)
	return slices.DeleteFunc(all, func(e entry) bool { return !keep(e) })
}

func withMAC(mac net.HardwareAddr) func(entry) bool {
	return func(e entry) bool { return e.MAC == mac.String() }
}

func withIP(address netip.Addr) func(entry) bool {
	return func(e entry) bool { return slices.Contains(e.IPs, address) }
}

func onPort(port string) func(entry) bool { return func(e entry) bool { return e.Port == port } }

// awaitEntries waits until n entries pass all the filters.
func (f *fabric) awaitEntries(t *testing.T, n int, filters ...func(entry) bool) (found []entry) {
	t.Helper()
	eventually(t, func() error {
		found = f.entries(t, func(e entry) bool {
			return !slices.ContainsFunc(filters, func(keep func(entry) bool) bool { return !keep(e) })
		})
		if len(found) != n {
			return fmt.Errorf("got the entries %+v, want %d", found, n)
		}
		return nil
	})
	return found
}

// learnIn makes a network of the fabric's format learn.
func (f *fabric) learnIn(t *testing.T, network string, subnets ...string) {
	t.Helper()
	body := f.format.Network()
	if body["learn"] = true; len(subnets) > 0 {
		body["subnets"] = subnets
	}
	check(t, f.ctl.Put("/v1/networks/"+network, body))
	check(t, f.Settle())
}

// firstTry fails unless a single echo request is answered.
func firstTry(t *testing.T, from *lab.Host, to netip.Addr) {
	t.Helper()
	check(t, from.Ping(to, lab.Patience))
}

func staticNeighbor(t *testing.T, h, other *lab.Host) {
	t.Helper()
	_, err := h.Run("ip", "neigh", "replace", other.IPv4().String(), "lladdr", other.MAC.String(), "dev", lab.HostInterface, "nud", "permanent")
	check(t, err)
}

// smallFabric is tor1 over hv1, linked to tor2.
func smallFabric(hosts ...lab.HostSpec) lab.Topology {
	return lab.Topology{
		Switches: []lab.SwitchSpec{{Name: "tor1"}, {Name: "tor2"}, {Name: "hv1", Role: lab.Hypervisor}},
		Links:    []lab.LinkSpec{{A: "tor1", B: "tor2"}, {A: "hv1", B: "tor1"}},
		Hosts:    hosts,
	}
}

func TestLearning(t *testing.T) {
	eachFormat(t, func(t *testing.T, format lab.Format) {
		f := newFabric(t, format, smallFabric(
			host("a", "hv1", 1), host("b", "tor2", 2), host("c", "hv1", 3), host("d", "tor2", 4), host("e", "tor1", 5), host("spare", "tor1", 6),
		), "--learn", "--learn-check", "1s")
		f.learnIn(t, "default")
		a, b, c, d, spare := f.Host("a"), f.Host("b"), f.Host("c"), f.Host("d"), f.Host("spare")

		eachFamily(t, "a silent host is found", func(t *testing.T, of family) {
			firstTry(t, a, of(b))
			if e := f.awaitEntries(t, 1, withMAC(b.MAC), withIP(of(b)))[0]; !e.Learned || e.Network != "default" || e.Switch != "tor2" || e.Port != "b" {
				t.Errorf("b's entry is %+v", e)
			} else if got, err := a.Neighbor(of(b)); err != nil || got.String() != map[bool]string{true: e.Location, false: e.MAC}[format == lab.MAT] {
				t.Errorf("a has %s (%v) for %+v", got, err, e)
			}
		})
		t.Run("a silent host is found by its link-local address", func(t *testing.T) {
			firstTry(t, a, f.Host("e").LinkLocal())
		})
		t.Run("static neighbors", func(t *testing.T) {
			staticNeighbor(t, c, d)
			staticNeighbor(t, d, c)
			firstTry(t, c, d.IPv4())
		})
		t.Run("the first frame of an unknown source arrives once", func(t *testing.T) {
			w, mark := tapHost(t, b), newMark()
			check(t, tapHost(t, spare).Send(craft.Ethernet(spare.MAC, b.MAC, 0x88b6, mark)))
			delivered(t, mark, []wire{w}, tapHost(t, a))
		})
		t.Run("a host that still answers keeps its MAC and its IP", func(t *testing.T) {
			check(t, tapHost(t, spare).Send(craft.Announce(craft.Peer{MAC: b.MAC, IP: b.IPv4()})))
			check(t, tapHost(t, c).Send(craft.Announce(craft.Peer{MAC: c.MAC, IP: b.IPv6()})))
			f.logged(t, "still answers", "port=spare")
			f.logged(t, "still answers", "port=c")
			f.awaitEntries(t, 1, withMAC(b.MAC), onPort("b"), withIP(b.IPv4()), withIP(b.IPv6()))
		})
		t.Run("an IP follows when its owner is silent", func(t *testing.T) {
			check(t, b.RemoveAddress("10.1.0.2/24"))
			check(t, c.AddAddress("10.1.0.2/24"))
			check(t, tapHost(t, c).Send(craft.Announce(craft.Peer{MAC: c.MAC, IP: b.IPv4()})))
			f.awaitEntries(t, 1, withIP(b.IPv4()), onPort("c"))
			check(t, a.Transfer(c, b.IPv4(), 1000))
		})
		t.Run("a host moves when its old place is silent", func(t *testing.T) {
			_, err := d.Run("ip", "address", "flush", "dev", lab.HostInterface)
			check(t, err)
			check(t, spare.AddAddress("10.1.0.4/24"))
			_, err = spare.Run("ip", "link", "set", lab.HostInterface, "address", d.MAC.String())
			check(t, err)
			check(t, tapHost(t, spare).Send(craft.Announce(peer(d, (*lab.Host).IPv4))))
			f.awaitEntries(t, 1, withMAC(d.MAC), onPort("spare"))
			reaches(t, c, d.IPv4())
		})
		t.Run("entries go with their port", func(t *testing.T) {
			check(t, a.Unplug())
			f.awaitEntries(t, 0, withMAC(a.MAC))
			check(t, a.Plug("tor2"))
			reaches(t, a, c.IPv4())
		})
		f.synced(t)
	})
}

func TestHostsThatTalkBeforeLinksAreFoundLoseNothing(t *testing.T) {
	t.Parallel()
	f := newFabric(t, lab.MPLS, lab.Topology{Hosts: []lab.HostSpec{host("a", "", 1), host("b", "", 2)}}, "--learn")
	f.ctl.Kill()
	ring := lab.Topology{}
	for i := range 6 {
		ring.Switches = append(ring.Switches, lab.SwitchSpec{Name: fmt.Sprint("s", i)})
		ring.Links = append(ring.Links, lab.LinkSpec{A: fmt.Sprint("s", i), B: fmt.Sprint("s", (i+1)%6)})
	}
	check(t, f.Add(ring))
	a, b := f.Host("a"), f.Host("b")
	check(t, errors.Join(a.Plug("s0"), b.Plug("s3")))

	// The one echo request waits in a's kernel, which asks for b every few milliseconds.
	check(t, a.Sysctl("net/ipv4/neigh/eth0/retrans_time_ms=10", "net/ipv4/neigh/eth0/mcast_solicit=10000"))
	pinged := make(chan error)
	go func() { pinged <- a.Ping(b.IPv4(), lab.Patience) }()
	check(t, errors.Join(f.ctl.Start(), <-pinged))
	f.awaitEntries(t, 2)
	f.synced(t)
}

// A Mininet that is killed, or ends while the controller is away, reports no port as gone.
func TestARebuiltFabricForgetsTheOldOne(t *testing.T) {
	t.Parallel()
	f := newFabric(t, lab.MPLS, lab.Topology{
		Switches: []lab.SwitchSpec{{Name: "s1"}, {Name: "s2"}},
		Links:    []lab.LinkSpec{{A: "s1", B: "s2"}},
		Hosts:    []lab.HostSpec{host("a", "s1", 1), host("old", "s2", 2), host("gone", "s1", 3)},
	}, "--learn")
	a := f.Host("a")
	reaches(t, a, f.Host("old").IPv4(), f.Host("gone").IPv4())
	check(t, f.ctl.Stop())

	_, err := f.Switch("s1").OVS.Vsctl("del-br", "s2")
	check(t, err)
	for i, port := range []string{f.Link("s1", "s2").A.Name, "gone"} {
		_, err := f.NS.Run("ip", "link", "set", port, "address", fmt.Sprintf("02:ee:00:00:00:%02x", i))
		check(t, err)
	}
	check(t, errors.Join(f.Host("gone").RemoveAddress("10.1.0.3/24"), a.ForgetNeighbors()))
	check(t, f.Add(lab.Topology{Hosts: []lab.HostSpec{host("new2", "s1", 2), host("new3", "s1", 3)}}))
	check(t, f.ctl.Start())

	f.awaitEntries(t, 1)
	eventually(t, func() error { return f.ctl.InSync("s1") })
	check(t, f.Settle())
	firstTry(t, a, f.Host("new2").IPv4())
	firstTry(t, a, f.Host("new3").IPv4())
	if links, err := f.ctl.Links(); err != nil || len(links) > 0 {
		t.Errorf("the links are %v (%v)", links, err)
	}
}

func TestLearningRespectsTheOperator(t *testing.T) {
	t.Parallel()
	topology := smallFabric(host("fixed", "hv1", 1), host("roamer", "tor2", 2), host("bare", "tor2", 3), host("stranger", "tor1", 9), host("closed", "tor1", 4))
	addTrunk(&topology, "trunk", "tor2", map[int]lab.HostSpec{100: host("anchor", "", 5), 200: host("other", "", 6)})
	guest := host("guest", "trunk", 7)
	guest.VLAN = 100
	topology.Hosts = append(topology.Hosts, guest)
	f := newFabric(t, lab.MAT, topology)
	fixed, roamer, bare, stranger := f.Host("fixed"), f.Host("roamer"), f.Host("bare"), f.Host("stranger")
	f.join(t, "blue", "fixed", "anchor")
	f.join(t, "red", "closed", "other")
	invented := craft.Peer{MAC: net.HardwareAddr{2, 0, 0, 0, 0, 1}, IP: ip("10.1.0.99")}
	silence := func(t *testing.T, hosts ...*lab.Host) {
		f.hushHosts(t)
		before := f.packetIns(t)
		for _, w := range tapHosts(t, hosts...) {
			check(t, w.Send(craft.Announce(invented)))
		}
		from, to, later := f.Host("closed"), tapHost(t, f.Host("other")), newMark()
		check(t, tapHost(t, from).Send(craft.Ethernet(from.MAC, f.Host("other").MAC, craft.Experimental, later)))
		arrives(t, later, to)
		f.synced(t)
		if n := f.packetIns(t) - before; n > 0 {
			t.Errorf("the controller got %d frames", n)
		}
	}

	t.Run("without learning no stranger reaches the controller", func(t *testing.T) { silence(t, stranger, fixed) })
	f.learnIn(t, "blue", "10.1.0.0/24")
	t.Run("nor does one in a network that does not learn", func(t *testing.T) { silence(t, f.Host("closed"), f.Host("other")) })
	t.Run("a VLAN that carries the network learns", func(t *testing.T) {
		firstTry(t, fixed, f.Host("guest").IPv4())
		if e := f.awaitEntries(t, 1, withMAC(f.Host("guest").MAC))[0]; e.Network != "blue" || e.VLAN != 100 {
			t.Errorf("guest's entry is %+v", e)
		}
	})
	t.Run("an empty port does not, without --learn", func(t *testing.T) {
		unreachable(t, stranger, []netip.Addr{fixed.IPv4()}, func() {
			f.logged(t, "no learning network is on this port", "port=stranger")
			pingsThrough(t, fixed, f.Host("anchor").IPv4())
		})
	})
	t.Run("a silent VM with no port is found and bound", func(t *testing.T) {
		f.register(t, lab.VM{Name: "roamer", Network: "blue", MAC: roamer.MAC.String(), IPs: roamer.IPs})
		firstTry(t, fixed, roamer.IPv4())
		f.awaitEntries(t, 1, withMAC(roamer.MAC), onPort("roamer"), func(e entry) bool { return e.Name == "roamer" && !e.Learned })
	})
	t.Run("a VM with no IPs gets those that it uses, until the operator needs them", func(t *testing.T) {
		f.register(t, lab.VM{Name: "bare", Network: "blue", MAC: bare.MAC.String()})
		firstTry(t, bare, fixed.IPv4())
		if e := f.awaitEntries(t, 1, withIP(bare.IPv4()))[0]; e.Name != "bare" || !slices.Contains(e.Automatic, "ips") {
			t.Errorf("the entry is %+v", e)
		}
		f.register(t, lab.VM{Name: "heir", Network: "blue", MAC: "02:00:00:00:00:02", IPs: []netip.Addr{bare.IPv4()}})
		f.awaitEntries(t, 0, withIP(bare.IPv4()), withMAC(bare.MAC))
	})
	t.Run("refusals", func(t *testing.T) {
		check(t, fixed.SetLink(false)) // so that no check could save it
		for want, claim := range map[string]struct {
			from *lab.Host
			as   craft.Peer
		}{
			"registered elsewhere":    {stranger, peer(fixed, (*lab.Host).IPv4)},
			"belongs to VM":           {f.Host("guest"), craft.Peer{MAC: f.Host("guest").MAC, IP: fixed.IPv4()}},
			"not among the addresses": {roamer, craft.Peer{MAC: roamer.MAC, IP: invented.IP}},
			"outside the subnets":     {roamer, craft.Peer{MAC: invented.MAC, IP: ip("192.0.2.1")}},
		} {
			check(t, tapHost(t, claim.from).Send(craft.Announce(claim.as)))
			f.logged(t, "host not learned", want)
		}
		f.awaitEntries(t, 1, withMAC(fixed.MAC), onPort("fixed"), withIP(fixed.IPv4()))
		f.awaitEntries(t, 0, withIP(invented.IP))
		f.awaitEntries(t, 0, withMAC(invented.MAC))
	})
	f.synced(t)
	f.network(t, "blue")
	t.Run("learning can be turned off", func(t *testing.T) { silence(t, stranger, roamer) })
	f.synced(t)
}

func TestLearnedEntriesLiveAsLongAsTheirHosts(t *testing.T) {
	t.Parallel()
	f := newFabric(t, lab.MAT, smallFabric(host("a", "hv1", 1), host("b", "tor2", 2)), "--learn", "--learn-refresh", "200ms", "--learn-expiry", "3s")
	f.learnIn(t, "default")
	a, b := f.Host("a"), f.Host("b")
	reaches(t, a, b.IPs...)
	learnedOnce := len(f.logLines("host learned"))

	// The store keeps the entries, and the next run refreshes them.
	f.ctl.Kill()
	reaches(t, a, b.IPs...)
	check(t, f.ctl.Start())
	f.synced(t)
	wa, wb := tapHost(t, a), tapHost(t, b)
	ghost := craft.Peer{MAC: net.HardwareAddr{2, 0, 0, 0, 0, 1}, IP: ip("10.1.0.99")}
	check(t, wb.Send(craft.Announce(ghost), craft.Announce(craft.Peer{MAC: b.MAC, IP: ip("10.1.0.98")})))
	f.awaitEntries(t, 1, withMAC(ghost.MAC))
	f.awaitEntries(t, 1, withIP(ip("10.1.0.98")))
	f.awaitEntries(t, 0, withMAC(ghost.MAC))
	f.awaitEntries(t, 0, withIP(ip("10.1.0.98")))

	for _, h := range []*lab.Host{a, b} {
		f.awaitEntries(t, 1, withMAC(h.MAC), withIP(h.IPv4()), withIP(h.IPv6()))
	}
	if n := len(f.logLines("host learned")) - learnedOnce; n != 2 {
		t.Errorf("%d addresses were learned after the restart, want the 2 false ones", n)
	}
	probes := slices.DeleteFunc(received(wa), func(f lab.Frame) bool { return f.Src().String() != "0e:4c:4f:00:00:00" })
	if len(probes) == 0 || slices.ContainsFunc(probes, func(f lab.Frame) bool { return f.Dst().String() != a.MAC.String() }) {
		t.Errorf("a got %d probes, want some, and all unicast", len(probes))
	}

	t.Run("a wrong entry does not hide a link", func(t *testing.T) {
		// A plain switch passes on a host's frames, and then comes under the controller.
		check(t, f.Add(lab.Topology{
			Switches: []lab.SwitchSpec{{Name: "late", Unmanaged: true}},
			Links:    []lab.LinkSpec{{A: "late", B: "tor2"}},
			Hosts:    []lab.HostSpec{host("c", "late", 3)},
		}))
		c := f.Host("c")
		reaches(t, c, a.IPv4())
		f.awaitEntries(t, 1, withMAC(c.MAC), func(e entry) bool { return e.Switch == "tor2" })
		// With an hour to expiry, only the probe that comes back can free the port.
		f.ctl.Kill()
		f.ctl.Flags = []string{"--learn", "--learn-refresh", "200ms", "--learn-expiry", "1h"}
		check(t, f.ctl.Start())
		_, err := f.Switch("tor2").OVS.Vsctl("set-fail-mode", "late", "secure", "--", "set-controller", "late", "tcp:"+lab.OpenFlowAddress)
		check(t, err)
		eventually(t, func() error {
			links, err := f.ctl.Links()
			if err == nil && len(links) != 3 {
				err = fmt.Errorf("the links are %v", links)
			}
			return err
		})
		reaches(t, c, a.IPv4())
	})
	f.synced(t)
}

func TestAFloodingHostHitsItsMeterAndCap(t *testing.T) {
	t.Parallel()
	const portCap, portRate, flood = 5, 50, 5000
	f := newFabric(t, lab.MPLS, smallFabric(host("a", "hv1", 1), host("b", "tor2", 2), host("loud", "hv1", 3), host("quiet", "hv1", 4)),
		"--learn", "--learn-cap", fmt.Sprint(portCap), "--port-rate", fmt.Sprint(portRate))

	t.Run("noise teaches nothing", func(t *testing.T) {
		h := f.Host("quiet")
		own, err := f.NS.Run("ip", "-br", "link", "show", "b")
		check(t, err)
		var name, state, text string
		_, err = fmt.Sscan(own, &name, &state, &text)
		check(t, err)
		portMAC, err := net.ParseMAC(text)
		check(t, err)
		// Bringing the link up again sends a duplicate check, MLD reports and a router solicitation.
		check(t, h.Sysctl("net/ipv6/conf/eth0/router_solicitations=3", "net/ipv6/conf/eth0/accept_dad=1", "net/ipv6/conf/eth0/router_solicitation_delay=0"))
		check(t, h.RemoveAddress("fd00:1::4/64"))
		check(t, h.SetLink(false))
		w := tap(t, "quiet's port", h.Port.Interface)
		check(t, h.SetLink(true))
		eventually(t, func() error {
			if !slices.ContainsFunc(w.Received(), func(f lab.Frame) bool { return f.Decode().Layer(layers.LayerTypeICMPv6RouterSolicitation) != nil }) {
				return fmt.Errorf("no router solicitation yet")
			}
			return nil
		})
		// Frames of one port are handled in order, so the last one shows that the others are done.
		last := craft.Peer{MAC: net.HardwareAddr{2, 0, 0, 0, 0, 1}, IP: ip("10.1.0.99")}
		check(t, tapHost(t, h).Send(craft.Announce(craft.Peer{MAC: portMAC, IP: ip("10.1.0.98")}), craft.Announce(last)))
		f.awaitEntries(t, 1, withMAC(last.MAC))
		f.awaitEntries(t, 1)
	})

	w, start, before := tapHost(t, f.Host("loud")), time.Now(), f.packetIns(t)
	stop, done := make(chan struct{}), make(chan error)
	go func() {
		var err error
		for i := 0; err == nil; i++ {
			from := craft.Peer{MAC: net.HardwareAddr{2, 0xbb, 0, 0, byte(i >> 8), byte(i)}, IP: netip.AddrFrom4([4]byte{10, 2, byte(i >> 8), byte(i)})}
			err = w.Send(craft.Ask(from, craft.Peer{IP: ip("10.3.0.1")}))
			if i%20 == 0 {
				time.Sleep(5 * time.Millisecond)
			}
			select {
			case <-stop:
				if i > flood {
					done <- nil
					return
				}
			default:
			}
		}
		done <- err
	}()
	f.logged(t, "cap of 5 learned hosts", "port=loud")
	err := f.Host("a").Ping(f.Host("b").IPv4(), lab.Patience)
	close(stop)
	check(t, <-done)
	check(t, err)

	f.awaitEntries(t, portCap, onPort("loud"))
	got, seconds := f.packetIns(t)-before, int(time.Since(start).Seconds())+1
	if most := portRate*(seconds+1) + 20; got > most {
		t.Errorf("the controller got %d frames in %d s, want at most %d", got, seconds, most)
	}
	if n := len(f.logLines("cap of")); n > seconds/10+1 {
		t.Errorf("the refusal was logged %d times in %d s", n, seconds)
	}
	f.synced(t)
}
