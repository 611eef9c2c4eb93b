package e2e

import (
	"bytes"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

// The locations that the core of a city may see.
const eastAt, westAt, outsideAt = "02:ea:00:00", "02:3e:00:00", "02:44:44:44"

// city is core1 over the district east, the district west and the rack tor4. East has the
// boundaries east1 and east2 over tor1 and tor2, and west has west1 over tor3. Each of those ToRs has one hypervisor.
type city struct {
	*migrant
	// a and b are in east, c in west and d outside. Red has the same addresses as a and c.
	a, b, c, d *lab.Host
	red        []*lab.Host
}

// outsideEast is the state of the switches that a change within east must leave alone.
func (c *city) outsideEast(t *testing.T) map[string][]string {
	t.Helper()
	state := map[string][]string{}
	for _, name := range []string{"core1", "west1", "tor3", "hv3", "tor4"} {
		lines, err := c.Switch(name).State()
		check(t, err)
		state[name] = lines
	}
	return state
}

func newCity(t *testing.T, format lab.Format, policy string) *city {
	t.Helper()
	l := labtest.New(t, lab.Options{Binary: labtest.Binary(t)})
	ctl, err := l.StartController(lab.ControllerSpec{Flags: []string{"--distribution", policy}})
	check(t, err)
	topology := lab.Topology{Hosts: []lab.HostSpec{
		host("a", "hv1", 1), host("b", "hv2", 2), host("c", "hv3", 3), host("d", "tor4", 4), host("ra", "hv2", 1), host("rc", "hv3", 3),
	}}
	for _, s := range []struct {
		name     string
		settings lab.Object
		under    []string
	}{
		{"core1", lab.Object{"role": "core"}, nil},
		{"east1", lab.Object{"role": "boundary", "district": "east", "peer": "east2", "prefix": eastAt}, []string{"core1"}},
		{"east2", lab.Object{"role": "boundary", "district": "east", "peer": "east1"}, []string{"core1"}},
		{"west1", lab.Object{"role": "boundary", "district": "west", "prefix": westAt}, []string{"core1"}},
		{"tor1", lab.Object{"district": "east"}, []string{"east1", "east2"}},
		{"tor2", lab.Object{"district": "east"}, []string{"east1", "east2"}},
		{"tor3", lab.Object{"district": "west"}, []string{"west1"}},
		{"tor4", lab.Object{"prefix": outsideAt}, []string{"core1"}},
		{"hv1", lab.Object{"role": "hypervisor"}, []string{"tor1"}},
		{"hv2", lab.Object{"role": "hypervisor"}, []string{"tor2"}},
		{"hv3", lab.Object{"role": "hypervisor"}, []string{"tor3"}},
	} {
		check(t, ctl.Put("/v1/switches/"+s.name, s.settings))
		topology.Switches = append(topology.Switches, lab.SwitchSpec{Name: s.name})
		for _, above := range s.under {
			topology.Links = append(topology.Links, lab.LinkSpec{A: s.name, B: above})
		}
	}
	check(t, ctl.Adopt(t.Context(), topology))
	c := &city{migrant: &migrant{fabric: &fabric{l, ctl, format}}}
	c.peers = c.join(t, "blue", "a", "b", "c", "d")
	c.a, c.b, c.c, c.d = c.peers[0], c.peers[1], c.peers[2], c.peers[3]
	c.red = c.join(t, "red", "ra", "rc")
	return c
}

// tapCore receives all that enters or leaves the core.
func (c *city) tapCore(t *testing.T) (wires []wire) {
	t.Helper()
	for _, name := range []string{"east1", "east2", "west1", "tor4"} {
		wires = append(wires, c.tapLink(t, name, "core1"), c.tapLink(t, "core1", name))
	}
	return wires
}

func locationOf(mac net.HardwareAddr) string { return mac[:4].String() }

func TestDistricts(t *testing.T) {
	t.Parallel()
	for format, policy := range map[lab.Format]string{lab.NSH: "sal-push", lab.MAT: "sal-pull"} {
		t.Run(string(format), func(t *testing.T) {
			t.Parallel()
			c := newCity(t, format, policy)
			for i, from := range c.peers {
				for _, to := range c.peers[:i] {
					c.talk.open(t, from, to)
				}
			}
			c.talk.open(t, c.red[1], c.red[0])
			inTurn(t, "addresses", c.showsBoundariesOnly)
			inTurn(t, "within", c.staysBelow)
			inTurn(t, "broadcast", c.broadcasts)
			inTurn(t, "new rack", c.gainsRack)
			inTurn(t, "migration", c.migrates)
			inTurn(t, "routed hop and gateway", c.routes)
			inTurn(t, "trace", c.isTraced)
			inTurn(t, "failover", c.failsOver)
		})
	}
}

// TestDistrictsCarryEachFormat is short enough for the kernel datapath.
func TestDistrictsCarryEachFormat(t *testing.T) {
	t.Parallel()
	c := newCity(t, lab.NSH, "central")
	for _, format := range lab.Formats {
		c.format = format
		c.network(t, "blue")
		c.synced(t)
		for _, address := range c.a.IPs {
			reaches(t, c.c, address)
			check(t, c.c.Transfer(c.a, address, 32<<10))
		}
		// The first frame of a kind does not go by the datapath's own flows.
		for range 2 {
			c.reachesAll(t, c.c, c.a, c.b, c.d)
		}
	}
}

func (c *city) showsBoundariesOnly(t *testing.T) {
	core := c.tapCore(t)
	c.talk.goOn(t)

	eachFamily(t, "one frame", func(t *testing.T, of family) {
		up, across, down := c.tapLink(t, "tor3", "west1"), c.tapLink(t, "west1", "core1"), []wire{c.tapLink(t, "east1", "tor1"), c.tapLink(t, "east2", "tor1")}
		atA, others := tapHost(t, c.a), tapHosts(t, c.b, c.red[0])
		mark := sendMarked(t, c.fabric, c.c, c.a, of)
		delivered(t, mark, []wire{atA}, others...)
		if got := locationOf(arrives(t, mark, up).Dst()); got != eastAt {
			t.Errorf("the first hop sent it to %s, want the target's boundary %s", got, eastAt)
		}
		if got := locationOf(arrives(t, mark, across).Src()); got != westAt {
			t.Errorf("it left its district from %s, want %s", got, westAt)
		}
		if got, want := locationOf(arrives(t, mark, down...).Dst()), locationOf(c.location(t, "a")); got != want || got == eastAt {
			t.Errorf("the boundary sent it to %s, want the rack %s", got, want)
		}
	})

	frames, known := received(core...), []string{eastAt, westAt, outsideAt}
	if len(frames) == 0 {
		t.Error("nothing crossed the core")
	}
	for _, f := range frames {
		if !slices.Contains(known, locationOf(f.Src())) || !slices.Contains(known, locationOf(f.Dst())) {
			t.Fatalf("the core saw a frame from %s to %s", f.Src(), f.Dst())
		}
	}
	flows, err := c.Switch("core1").Flows()
	check(t, err)
	routes := containing(flows, "/ff:ff:ff:ff:00:00")
	for _, at := range known {
		if len(routes) != len(known) || len(containing(routes, "dl_dst="+at)) != 1 {
			t.Fatalf("the core should hold one entry for each of %s, and holds:\n%s", known, strings.Join(routes, "\n"))
		}
	}
}

// staysBelow also cuts the links that leave the core as the only way between the two racks.
func (c *city) staysBelow(t *testing.T) {
	eachFamily(t, "unicast", func(t *testing.T, of family) {
		core, atB := c.tapCore(t), tapHost(t, c.b)
		delivered(t, sendMarked(t, c.fabric, c.a, c.b, of), []wire{atB}, core...)
	})
	if c.format != lab.NSH {
		return
	}
	cut := []*lab.Link{c.Link("tor1", "east2"), c.Link("tor2", "east1")}
	eachLink(t, cut, (*lab.Link).Cut)
	c.finding(t, "switch tor", "district east is split")
	c.synced(t)
	if trace := c.trace(t, "from=a&to=b"); trace.Delivered || len(trace.Hops) != 2 {
		t.Errorf("the frame should stop at its ToR, and is %s", trace.Verdict)
	}
	eachLink(t, cut, (*lab.Link).Restore)
	check(t, c.ctl.WaitReady(t.Context()))
}

// reachesAll sends a broadcast, which must reach each of some hosts once and no other. It returns the mark.
func (c *city) reachesAll(t *testing.T, from *lab.Host, to ...*lab.Host) string {
	t.Helper()
	others := tapHosts(t, slices.DeleteFunc(slices.Concat(c.peers, c.red), func(h *lab.Host) bool { return slices.Contains(to, h) })...)
	want, mark := tapHosts(t, to...), newMark()
	check(t, tapHost(t, from).Send(craft.Ethernet(from.MAC, craft.Broadcast.MAC, craft.Experimental, mark)))
	delivered(t, mark, want, others...)
	return mark
}

func (c *city) broadcasts(t *testing.T) {
	into := []wire{c.tapLink(t, "core1", "east1"), c.tapLink(t, "core1", "east2")}
	if n := len(marked(c.reachesAll(t, c.c, c.a, c.b, c.d), into...)); n != 1 {
		t.Errorf("the core sent %d copies to the two racks of east, want 1", n)
	}
	noneArrived(t, c.reachesAll(t, c.a, c.b, c.c, c.d), into...)
	c.reachesAll(t, c.d, c.a, c.b, c.c)

	c.network(t, "blue", "broadcast", "vm:b")
	c.reachesAll(t, c.c, c.b)
	c.reachesAll(t, c.b, c.a, c.c, c.d)
	c.network(t, "blue")
}

func (c *city) gainsRack(t *testing.T) {
	// The VM is there first, since a new one is news to its peers wherever it is.
	check(t, c.Add(lab.Topology{Hosts: []lab.HostSpec{host("e", "hv1", 5)}}))
	e := c.join(t, "blue", "e")[0]
	for _, from := range []*lab.Host{c.c, c.d} {
		reaches(t, from, e.IPs...)
	}
	c.synced(t)
	before := c.outsideEast(t)

	check(t, c.ctl.Put("/v1/switches/tor5", lab.Object{"district": "east"}))
	check(t, c.ctl.Adopt(t.Context(), lab.Topology{
		Switches: []lab.SwitchSpec{{Name: "tor5"}}, Links: []lab.LinkSpec{{A: "tor5", B: "east1"}, {A: "tor5", B: "east2"}},
	}))
	check(t, unchanged(before, c.outsideEast(t)))

	check(t, e.Unplug())
	check(t, e.Plug("tor5"))
	check(t, c.ctl.PutVM(e.VM("blue")))
	c.awaitState(t, "e", "active")
	c.synced(t)
	reaches(t, c.c, e.IPs...)
	reaches(t, c.d, e.IPs...)
	check(t, unchanged(before, c.outsideEast(t)))
	check(t, c.ctl.Delete("/v1/vms/e"))
}

func (c *city) migrates(t *testing.T) {
	check(t, c.Add(lab.Topology{Hosts: []lab.HostSpec{host("vm", "", 9)}}))
	var err error
	c.guest, err = c.Host("vm").NewGuest()
	check(t, err)
	c.at = c.newSeat(t, "hv1")
	check(t, c.guest.RunAt(c.at))
	c.register(t, c.guest.VM("blue"))
	c.awaitState(t, "vm", "active")
	rest := c.talk
	c.talk = nil
	defer func() { c.talk = rest }()
	for _, p := range c.peers {
		c.talk.open(t, p, c.guest.Host)
	}
	ordinary := craft.Datagram(peer(c.guest.Host, (*lab.Host).IPv4), craft.Broadcast, "no announcement")
	move := func(t *testing.T, on string, prepared func()) {
		to := c.prepare(t, on)
		// The copies reach the guest before the controller has acted.
		check(t, c.guest.RunAt(to, ordinary))
		c.talk.goOn(t)
		check(t, c.registeredAt(c.at))
		prepared()
		check(t, c.guest.RunAt(to, c.guest.RARP()))
		c.arrived(t, to)
	}

	inTurn(t, "within the district", func(t *testing.T) {
		c.synced(t)
		before, known, rack := c.outsideEast(t), c.answerFor(t, c.guest.Host), c.location(t, "vm")
		move(t, "hv2", func() { check(t, unchanged(before, c.outsideEast(t))) })
		check(t, unchanged(before, c.outsideEast(t)))
		if !bytes.Equal(known, c.answerFor(t, c.guest.Host)) || bytes.Equal(rack, c.location(t, "vm")) {
			t.Errorf("it was %s at %s, and is %s at %s", known, rack, c.answerFor(t, c.guest.Host), c.location(t, "vm"))
		}
	})
	inTurn(t, "to another district", func(t *testing.T) {
		link, atGuest := c.tapLink(t, "tor4", "core1"), tapHost(t, c.guest.Host)
		mark := sendMarked(t, c.fabric, c.d, c.guest.Host, (*lab.Host).IPv6)
		straggler := arrives(t, mark, link)
		arrives(t, mark, atGuest)

		// A move that is not prepared starts the redirection when the test is ready for it.
		to := c.newSeat(t, "hv3")
		check(t, c.guest.RunAt(to))
		check(t, c.ctl.PutVM(c.guest.VM("blue")))
		atGuest, out := tapHost(t, c.guest.Host), tap(t, "tor4's uplink", c.Link("tor4", "core1").A.Interface)
		eventually(t, func() error {
			if check(t, out.Send(straggler.Data)); len(marked(mark, atGuest)) == 0 {
				return fmt.Errorf("a frame for %s did not follow the guest", straggler.Dst())
			}
			return nil
		})
		c.arrived(t, to)
	})
	inTurn(t, "and back", func(t *testing.T) { move(t, "hv1", func() {}) })
	inTurn(t, "out of all districts", func(t *testing.T) { move(t, "tor4", func() {}) })
	check(t, c.ctl.Delete("/v1/vms/vm"))
}

// routes has one member of a gateway in each district, and a routed hop at one end.
func (c *city) routes(t *testing.T) {
	check(t, c.ctl.Put("/v1/switches/hv1", lab.Object{"role": "hypervisor", "forwarding": "routed"}))
	check(t, c.Add(lab.Topology{Hosts: []lab.HostSpec{{Name: "far", Switch: "tor4", Addresses: []string{"10.2.0.7/24", "fd00:2::7/64"}}}}))
	far := c.join(t, "green", "far")[0]
	for network, n := range map[string]int{"blue": 1, "green": 2} {
		body := c.format.Network()
		body["subnets"] = []string{fmt.Sprintf("10.%d.0.0/24", n), fmt.Sprintf("fd00:%d::/64", n)}
		check(t, c.ctl.Put("/v1/networks/"+network, body))
	}
	runIP(t, far, "route add default via 10.2.0.100", "-6 route add default via fd00:2::100")
	runIP(t, c.a, "route add default via 10.1.0.100", "-6 route add default via fd00:1::100")
	for _, member := range []string{"tor2", "hv3"} {
		check(t, c.ctl.Put("/v1/gateways/edge", lab.Object{"members": []lab.Object{{"switch": member}}, "networks": []lab.Object{
			{"network": "blue", "ips": []string{"10.1.0.100", "fd00:1::100"}}, {"network": "green", "ips": []string{"10.2.0.100", "fd00:2::100"}},
		}}))
		c.synced(t)
		reaches(t, c.a, far.IPs...)
	}
	c.talk.goOn(t)
}

func (c *city) isTraced(t *testing.T) {
	trace := c.trace(t, "from=d&to=c")
	var path []string
	for _, hop := range trace.Hops {
		path = append(path, hop.Switch)
	}
	if want := []string{"tor4", "core1", "west1", "tor3", "hv3"}; !trace.Delivered || !slices.Equal(path, want) {
		t.Errorf("the trace goes by %s, want %s: %s", path, want, trace.Verdict)
	}
	if len(containing(trace.Notes, "c is in district west")) != 1 {
		t.Errorf("its notes are %q", trace.Notes)
	}
	var page api.Page[api.Finding]
	check(t, c.ctl.Get("/v1/doctor", &page))
	for _, finding := range page.Items {
		if strings.Contains(finding.Problem, "district") || strings.Contains(finding.Problem, "boundary") {
			t.Errorf("the doctor says of %s: %s", finding.Subject, finding.Problem)
		}
	}
}

func (c *city) failsOver(t *testing.T) {
	from, to := peer(c.c, (*lab.Host).IPv4), c.toward(t, c.b, (*lab.Host).IPv4)
	// passes checks that frames for east, still at its one location, go by a boundary.
	passes := func(boundary string) {
		t.Helper()
		link := c.tapLink(t, "core1", boundary)
		reaches(t, c.c, slices.Concat(c.a.IPs, c.b.IPs)...)
		c.talk.goOn(t)
		mark := newMark()
		check(t, tapHost(t, c.c).Send(craft.Datagram(from, to, mark)))
		if f := arrives(t, mark, link); locationOf(f.Dst()) != eastAt {
			t.Errorf("%s got a frame for %s", boundary, f.Dst())
		}
		c.reachesAll(t, c.c, c.a, c.b, c.d)
	}

	c.ctl.Kill()
	eachLink(t, c.LinksOf("east1"), (*lab.Link).Cut)
	check(t, c.Settle())
	passes("east2")
	eachLink(t, c.LinksOf("east1"), (*lab.Link).Restore)
	check(t, c.ctl.Start())
	check(t, c.ctl.WaitReady(t.Context()))

	// A boundary that has lost one side keeps its other links, so its neighbors there need the controller.
	for _, lost := range [][]*lab.Link{{c.Link("east2", "core1")}, slices.DeleteFunc(c.LinksOf("east2"), func(k *lab.Link) bool { return k.B.Switch.Name == "core1" })} {
		eachLink(t, lost, (*lab.Link).Cut)
		c.awaitDown(t, lost...)
		c.synced(t)
		passes("east1")
		eachLink(t, lost, (*lab.Link).Restore)
		check(t, c.ctl.WaitReady(t.Context()))
	}
}
