package e2e

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

func TestBordersUnderTwoControllers(t *testing.T) {
	t.Parallel()
	s := newSites(t, map[string][]lab.HostSpec{
		"west": {host("w1", "", 1), host("w2", "", 2)},
		"east": {host("e1", "", 3), host("e2", "", 4)},
	})
	w1, w2, e1, e2 := s.Host("w1"), s.Host("w2"), s.Host("e1"), s.Host("e2")
	s.add(t, s.ctl, s.border("west", "west", nil))
	s.add(t, s.secondController(t), s.border("east", "east", nil))
	fromWest, fromEast := tap(t, "from west", s.interconnect.Wire("west-out")), tap(t, "from east", s.interconnect.Wire("east-out"))
	crossing := []wire{fromWest, fromEast}
	east := borderMAC(t, "east")

	eachFamily(t, "hosts reach each other by the borders' MACs", func(t *testing.T, of family) {
		reaches(t, w1, of(e1), of(w2))
		reaches(t, e2, of(w2))
		check(t, w1.Transfer(e1, of(e1), 1<<20))
		check(t, w1.PingSize(of(e1), lab.HostMTU, lab.Patience))
		resolvesTo(t, w1, of(e1), east)
		resolvesTo(t, e1, of(w1), borderMACs["west"])
		resolvesTo(t, w1, of(w2), w2.MAC)
	})
	t.Run("no host's MAC leaves its site, and no link probe either", func(t *testing.T) {
		learned(t, s.interconnect, borderMACs["west"], "west-out")
		learned(t, s.interconnect, borderMACs["east"], "east-out")
		learnedOnly(t, s.interconnect)
		learnedOnly(t, s.site["west"], w1, w2)
		learnedOnly(t, s.site["east"], e1, e2)
		for _, f := range slices.Concat(fromWest.Received(), fromEast.Received()) {
			if isProbe(f) || slices.ContainsFunc(s.Hosts(), func(h *lab.Host) bool { return bytes.Contains(f.Data, h.MAC) }) {
				t.Fatalf("on the interconnect: %s", f.Decode())
			}
		}
	})
	eachFamily(t, "a repeated request is answered from the cache", func(t *testing.T, of family) {
		s.holds(t, "west", of(e1).String(), cached(of(e1), "remote", east))
		s.steady(t)
		mark := newMark()
		if got := answered(t, w2, craft.Mark(whoHas(w2, of(e1)), mark), of(e1)); !bytes.Equal(got.mac, east) {
			t.Errorf("the answer is %s, want %s", got.mac, east)
		}
		if s.Datapath != lab.Kernel || of(e1).Is4() {
			reaches(t, w2, of(e1))
			noneArrived(t, mark, crossing...)
		}
	})
	eachFamily(t, "a duplicate check gets the owner's answer", func(t *testing.T, of family) {
		probe := craft.Ask(craft.Peer{MAC: w2.MAC, IP: unspecified(of(e1))}, craft.Peer{IP: of(e1)})
		if got := answered(t, w2, probe, of(e1)); !bytes.Equal(got.mac, east) {
			t.Errorf("the answer is %s, want %s", got.mac, east)
		}
	})
	eachFamily(t, "traffic within a site stays there", func(t *testing.T, of family) {
		mark := newMark()
		flooded := craft.Peer{MAC: []byte{0x52, 0x54, 0, 0, 9, 9}, IP: of(w2)}
		check(t, tapHost(t, w1).Send(craft.Mark(whoHas(w1, of(w2)), mark), craft.Datagram(peer(w1, of), flooded, mark)))
		reaches(t, w1, of(e1))
		noneArrived(t, mark, crossing...)
	})
	eachFamily(t, "broadcast keeps its destination", func(t *testing.T, of family) {
		mark, hosts := newMark(), tapHosts(t, w1, w2, e1, e2)
		check(t, hosts[0].Send(craft.Datagram(peer(w1, of), everyone(of(w1)), mark)))
		delivered(t, mark, hosts[1:], hosts[0])
		if got := arrives(t, mark, hosts[2]); !bytes.Equal(got.Dst(), everyone(of(w1)).MAC) || got.Src().String() != borderMACs["west"] {
			t.Errorf("it came from %s to %s", got.Src(), got.Dst())
		}
	})
	t.Run("a router advertisement names the border", func(t *testing.T) {
		// Type, code, checksum, twelve bytes of zeros, and the source's link-layer address.
		option := slices.Concat([]byte{1, 1}, w1.MAC)
		advert := append(craft.RouterAdvertisement(craft.Peer{MAC: w1.MAC, IP: w1.LinkLocal()}), option...)
		const payloadLengthAt = 19
		advert[payloadLengthAt] += byte(len(option))
		at := tapHost(t, e1)
		check(t, tapHost(t, w1).Send(advert))
		eventually(t, func() error {
			for _, f := range at.Received() {
				if ra, ok := f.Decode().Layer(layers.LayerTypeICMPv6RouterAdvertisement).(*layers.ICMPv6RouterAdvertisement); ok &&
					len(ra.Options) == 1 && bytes.Equal(ra.Options[0].Data, borderMAC(t, "west")) {
					return nil
				}
			}
			return fmt.Errorf("no advertisement with the border's MAC reached %s", e1.Name)
		})
		resolvesTo(t, e1, w1.LinkLocal(), borderMACs["west"])
	})
	t.Run("a DHCP reply finds a client at the other site", func(t *testing.T) {
		mark, at := newMark(), tapHost(t, e1)
		check(t, tapHost(t, w1).Send(craft.UDP(peer(w1, (*lab.Host).IPv4), craft.Peer{MAC: e1.MAC, IP: ip("10.1.0.77")}, 67, 68, mark)))
		arrives(t, mark, at)
	})
	eachFamily(t, "a frame for a silent host makes its border ask", func(t *testing.T, of family) {
		silent := map[bool]string{true: "10.1.0.99/24", false: "fd00:1::99/64"}[of(e2).Is4()]
		check(t, e2.AddAddress(silent))
		mark, at := newMark(), tapHost(t, e2)
		check(t, tapHost(t, w1).Send(craft.Datagram(peer(w1, of), craft.Peer{MAC: east, IP: ip(strings.Split(silent, "/")[0])}, mark)))
		if got := arrives(t, mark, at); !bytes.Equal(got.Dst(), e2.MAC) {
			t.Errorf("it came to %s", got.Dst())
		}
	})
	t.Run("the command line shows the cache", func(t *testing.T) {
		out, err := s.ctl.CLI("border", "cache", "west", "10.1.0.1", "--kind", "local")
		check(t, err)
		if want := "0 10.1.0.1 local " + w1.MAC.String() + " west"; !strings.Contains(strings.Join(strings.Fields(out), " "), want) {
			t.Errorf("got\n%s\nwant %s", out, want)
		}
	})
	t.Run("known hosts need no controller, nor notice its restart", func(t *testing.T) {
		s.steady(t)
		stop4, err := w1.StartPing(e1.IPv4(), 10*time.Millisecond)
		check(t, err)
		stop6, err := w1.StartPing(e1.IPv6(), 10*time.Millisecond)
		check(t, err)
		for _, ctl := range s.boss {
			ctl.Kill()
		}
		check(t, w2.ForgetNeighbors())
		check(t, e2.ForgetNeighbors())
		reaches(t, w2, e2.IPs...)
		for _, ctl := range s.boss {
			check(t, ctl.Start())
		}
		s.steady(t)
		for _, stats := range []lab.PingStats{stop4(lab.Patience / 8), stop6(lab.Patience / 8)} {
			if stats.Sent == 0 || stats.Lost+stats.Duplicates > 0 {
				t.Errorf("pings: %+v", stats)
			}
		}
		s.holds(t, "west", "10.1.0.2", cached("10.1.0.2", "local", w2.MAC))
	})
	t.Run("entries expire, and requests cross again", func(t *testing.T) {
		trusting(t, s.Hosts()...)
		s.configure(t, "west", lab.Object{"cache_seconds": 2})
		for _, h := range s.Hosts() {
			check(t, h.ForgetNeighbors())
		}
		for range 2 {
			s.holds(t, "west", "10.1.0.4")
			s.steady(t)
			mark := newMark()
			answered(t, w1, craft.Mark(whoHas(w1, e2.IPv4()), mark), e2.IPv4())
			arrives(t, mark, fromWest)
			s.holds(t, "west", "10.1.0.4", cached("10.1.0.4", "remote", east))
		}
	})
	t.Run("capacity bounds the cache", func(t *testing.T) {
		body := s.border("west", "west", nil).Body()
		body["capacity"] = 2
		check(t, s.ctl.Put("/v1/switches/west", body))
		for n := range 5 {
			check(t, tapHost(t, e1).Send(craft.Announce(craft.Peer{MAC: e1.MAC, IP: ip(fmt.Sprint("10.1.7.", n+1))})))
		}
		s.holds(t, "west", "10.1.7.", cached("10.1.7.4", "remote", east), cached("10.1.7.5", "remote", east))
	})
	t.Run("with no cache every request crosses", func(t *testing.T) {
		s.configure(t, "west", lab.Object{"cache_seconds": 0})
		for range 2 {
			mark := newMark()
			answered(t, w1, craft.Mark(whoHas(w1, e1.IPv4()), mark), e1.IPv4())
			arrives(t, mark, fromWest)
			s.steady(t)
		}
		s.holds(t, "west", borderMACs["east"])
		reaches(t, w1, e1.IPs...)
	})
	t.Run("other frames pass unchanged", func(t *testing.T) {
		mark, at := newMark(), tapHost(t, e1)
		sent := craft.Ethernet(w1.MAC, e1.MAC, craft.Experimental, mark)
		check(t, tapHost(t, w1).Send(sent))
		if got := arrives(t, mark, at); !bytes.Equal(got.Data, sent) {
			t.Errorf("got %x, want %x", got.Data, sent)
		}
	})
	s.steady(t)
}

// Each border has one fixed tunnel to each other border.
func TestBordersOverVXLAN(t *testing.T) {
	t.Parallel()
	names := []string{"west", "east", "north"}
	s := newSites(t, map[string][]lab.HostSpec{"west": {host("w", "", 1)}, "east": {host("e", "", 2)}, "north": {host("n", "", 3)}})
	underlay, err := s.NewUnderlay(0)
	check(t, err)
	bosses, vteps := []*lab.Controller{s.ctl, s.secondController(t), s.ctl}, map[string]*lab.VTEP{}
	for i, name := range names {
		spec := s.border(name, name, lab.Object{"interconnect": without([]string{"to-west", "to-east", "to-north"}, []string{"to-" + name})})
		spec.Instance, spec.Interconnect = name, nil
		s.add(t, bosses[i], spec)
		vteps[name], err = underlay.Attach(s.Switch(name))
		check(t, err)
	}
	for _, name := range names {
		for _, far := range without(names, []string{name}) {
			_, err := s.Switch(name).OVS.Vsctl("add-port", name, "to-"+far, "--", "set", "Interface", "to-"+far,
				"type=vxlan", "options:key=7586", "options:remote_ip="+vteps[far].IP.String())
			check(t, err)
		}
	}
	w, e, n := s.Host("w"), s.Host("e"), s.Host("n")
	fromWest, north := tap(t, "from west", vteps["west"].Wire), tap(t, "north", vteps["north"].Wire)

	eachFamily(t, "TCP crosses", func(t *testing.T, of family) {
		reaches(t, w, of(e), of(n))
		reaches(t, e, of(n))
		check(t, w.Transfer(e, of(e), 1<<20))
		resolvesTo(t, w, of(e), borderMACs["east"])
	})
	eachFamily(t, "unicast takes one tunnel, and broadcast each once", func(t *testing.T, of family) {
		s.steady(t)
		hosts, mark := tapHosts(t, w, e, n), newMark()
		check(t, hosts[0].Send(craft.Datagram(peer(w, of), craft.Peer{MAC: borderMAC(t, "east"), IP: of(e)}, mark)))
		delivered(t, mark, hosts[1:2], hosts[2])
		if slices.ContainsFunc(north.Frames(), func(f lab.Frame) bool { return bytes.Contains(f.Data, []byte(mark)) }) {
			t.Error("it went to the north too")
		}
		if arrives(t, mark, fromWest).Decode().Layer(layers.LayerTypeVXLAN) == nil {
			t.Error("it did not cross as VXLAN")
		}
		mark = newMark()
		check(t, hosts[0].Send(craft.Datagram(peer(w, of), everyone(of(w)), mark)))
		delivered(t, mark, hosts[1:], hosts[0])
	})
	for _, f := range fromWest.Received() {
		if bytes.Contains(f.Data, w.MAC) {
			t.Fatalf("a host's MAC is on the underlay: %s", f.Decode())
		}
	}
	learnedOnly(t, s.site["west"], w)
	learnedOnly(t, s.site["east"], e)
	s.steady(t)
}

func TestHostMovesBetweenSites(t *testing.T) {
	t.Parallel()
	s := newSites(t, map[string][]lab.HostSpec{
		"west":  {host("w", "", 1), host("loud", "", 11), host("busy", "", 12), host("mute", "", 13)},
		"east":  {host("e", "", 2)},
		"north": {host("n", "", 3)},
	})
	trusting(t, s.Hosts()...)
	s.add(t, s.ctl, s.border("west", "west", nil))
	second := s.secondController(t)
	s.add(t, second, s.border("east", "east", nil))
	s.add(t, second, s.border("north", "north", lab.Object{"cache_seconds": 0}))
	w, e, n := s.Host("w"), s.Host("e"), s.Host("n")

	move := func(t *testing.T, name string) *lab.Host {
		h := s.Host(name)
		for _, other := range []*lab.Host{w, e, n} {
			reaches(t, other, h.IPs...)
			reaches(t, h, other.IPs...)
		}
		s.steady(t)
		// A carrier that drops would empty the host's caches, which a migrated VM keeps.
		check(t, h.Sysctl("net/ipv4/conf/eth0/arp_evict_nocarrier=0", "net/ipv6/conf/eth0/ndisc_evict_nocarrier=0"))
		check(t, s.site["east"].Take(h))
		return h
	}
	followed := func(t *testing.T, h *lab.Host) {
		for _, address := range h.IPs {
			for other, mac := range map[*lab.Host]string{w: borderMACs["east"], n: borderMACs["east"], e: h.MAC.String()} {
				eventually(t, func() error {
					err := other.Ping(address, 200*time.Millisecond)
					if got, _ := other.Neighbor(address); err == nil && got.String() != mac {
						err = fmt.Errorf("%s has %s at %s, want %s", other.Name, address, got, mac)
					}
					return err
				})
			}
		}
		s.holds(t, "east", h.IPv4().String(), cached(h.IPv4(), "local", h.MAC))
	}

	t.Run("with a gratuitous ARP", func(t *testing.T) {
		h := move(t, "loud")
		eventually(t, func() error {
			check(t, tapHost(t, h).Send(craft.Announce(peer(h, (*lab.Host).IPv4)), craft.Announce(peer(h, (*lab.Host).IPv6))))
			if mac, _ := n.Neighbor(h.IPv4()); mac.String() != borderMACs["east"] {
				return fmt.Errorf("the announcement has not reached the north, which has %s", mac)
			}
			return nil
		})
		followed(t, h)

		eachFamily(t, "a straggler is redirected and its sender told", func(t *testing.T, of family) {
			s.steady(t)
			mark, sender, at := newMark(), tapHost(t, n), tapHost(t, h)
			check(t, sender.Send(craft.Datagram(peer(n, of), craft.Peer{MAC: borderMAC(t, "west"), IP: of(h)}, mark)))
			delivered(t, mark, []wire{at})
			eventually(t, func() error {
				if !slices.ContainsFunc(sender.answers(of(h)), func(a answer) bool { return a.mac.String() == borderMACs["east"] }) {
					return fmt.Errorf("the sender was told %v", sender.answers(of(h)))
				}
				return nil
			})
		})
	})
	t.Run("sending only data", func(t *testing.T) {
		h := move(t, "busy")
		reaches(t, h, slices.Concat(n.IPs, w.IPs, e.IPs)...)
		followed(t, h)
	})
	t.Run("in silence", func(t *testing.T) {
		h := move(t, "mute")
		s.configure(t, "west", lab.Object{"probe_seconds": 1})
		reaches(t, n, h.IPs...)
		followed(t, h)
		reaches(t, n, w.IPs...)
	})
	learnedOnly(t, s.interconnect)
	s.steady(t)
}

func TestBordersSummarizeSites(t *testing.T) {
	t.Parallel()
	s := newSites(t, map[string][]lab.HostSpec{
		"west":  {host("w4", "", 4), host("w5", "", 5), host("w6", "", 6), host("w7", "", 7)},
		"east":  {host("e", "", 20)},
		"north": {host("n", "", 30)},
	})
	for name := range s.site {
		s.add(t, s.ctl, s.border(name, name, lab.Object{"vlans": []int{0, 20}}))
	}
	n, mover := s.Host("n"), s.Host("w6")
	for _, name := range []string{"w4", "w5", "w6", "w7", "e"} {
		reaches(t, n, s.Host(name).IPs...)
	}
	west, east := borderMACs["west"], borderMACs["east"]
	prefixes := []string{"10.1.0.4/30", "fd00:1::4/126"}
	flowsTo := func(border, mac string) []string {
		s.steady(t)
		return containing(containing(s.state(t)[border], "->xreg3"), strings.ReplaceAll(mac, ":", ""))
	}
	// The hosts' link-local addresses are learned as they are used.
	linkLocal := "reg0=0xfe800000"
	for _, border := range []string{"east", "north"} {
		s.holds(t, border, prefixes[0], cached(prefixes[0], "summary", west))
		s.holds(t, border, prefixes[1], cached(prefixes[1], "summary", west))
		if flows := flowsTo(border, west); len(without(flows, containing(flows, linkLocal))) != 2 {
			t.Errorf("%s should have one flow for each IP version of the west:\n%s", border, strings.Join(flows, "\n"))
		}
	}

	answers := func(t *testing.T, of family, h *lab.Host, want string) {
		s.steady(t)
		mark, out := newMark(), tap(t, "from north", s.interconnect.Wire("north-out"))
		if got := answered(t, n, craft.Mark(whoHas(n, of(h)), mark), of(h)); got.mac.String() != want {
			t.Errorf("%s is at %s, want %s", of(h), got.mac, want)
		}
		if s.Datapath != lab.Kernel || of(h).Is4() {
			sentinel := newMark()
			check(t, tapHost(t, n).Send(craft.Datagram(peer(n, of), everyone(of(n)), sentinel)))
			arrives(t, sentinel, out)
			noneArrived(t, mark, out)
		}
	}
	check(t, s.site["east"].Take(mover))
	eachFamily(t, "a moved host has an exact entry within the prefix", func(t *testing.T, of family) {
		reaches(t, mover, of(n))
		s.holds(t, "north", of(mover).String(), cached(of(mover), "remote", east))
		s.holds(t, "west", of(mover).String(), cached(of(mover), "remote", east))
		answers(t, of, mover, east)
		answers(t, of, s.Host("w7"), west)
		reaches(t, s.Host("w4"), of(mover))
	})
	for _, prefix := range prefixes {
		s.holds(t, "north", prefix, cached(prefix, "summary", west))
	}

	t.Run("a border holds only the VLANs that are active at its site", func(t *testing.T) {
		speak := func(h *lab.Host, address string) {
			check(t, tapHost(t, h).Send(craft.Tag(craft.Announce(craft.Peer{MAC: h.MAC, IP: ip(address)}), 20)))
		}
		speak(s.Host("w4"), "10.20.0.4")
		s.holds(t, "west", "10.20.", "20 10.20.0.4 local "+s.Host("w4").MAC.String())
		s.holds(t, "north", "10.20.")
		speak(n, "10.20.0.30")
		s.holds(t, "north", "10.20.", "20 10.20.0.4/32 summary "+west, "20 10.20.0.30 local "+n.MAC.String())
		s.holds(t, "east", "10.20.")
	})
	t.Run("a VLAN that is not listed does not cross", func(t *testing.T) {
		mark, out := newMark(), tap(t, "from north", s.interconnect.Wire("north-out"))
		from, sentinel := peer(n, (*lab.Host).IPv4), newMark()
		check(t, tapHost(t, n).Send(craft.Tag(craft.Datagram(from, craft.Broadcast, mark), 30), craft.Datagram(from, craft.Broadcast, sentinel)))
		arrives(t, sentinel, out)
		noneArrived(t, mark, out)
	})
	t.Run("a site's entries go with its border", func(t *testing.T) {
		check(t, s.ctl.Put("/v1/switches/west", lab.Object{"role": "core"}))
		s.holds(t, "north", west)
	})
	s.steady(t)
}
