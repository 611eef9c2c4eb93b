package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// edges is a network on three first hops, and which of them are routed.
type edges struct {
	*fabric
	hosts  []*lab.Host
	routed map[string]bool
}

var edgeSwitches = []string{"hv1", "hv2", "hv3"}

// newEdges has a and d on hv1, b on hv2 and c on hv3.
func newEdges(t *testing.T, format lab.Format, flags ...string) *edges {
	t.Helper()
	hosts := []lab.HostSpec{host("a", "hv1", 1), host("b", "hv2", 2), host("c", "hv3", 3), host("d", "hv1", 4)}
	e := &edges{fabric: newThreeHops(t, format, hosts, flags...), routed: map[string]bool{}}
	e.hosts = e.join(t, "blue", "a", "b", "c", "d")
	return e
}

func (e *edges) convert(t *testing.T, name string, routed bool) {
	t.Helper()
	e.routed[name] = routed
	check(t, e.ctl.Amend(name, lab.Object{"forwarding": map[bool]string{false: "bridged", true: "routed"}[routed]}))
}

func (e *edges) pairs(visit func(from, to *lab.Host)) {
	for _, from := range e.hosts {
		for _, to := range e.hosts {
			if from != to {
				visit(from, to)
			}
		}
	}
}

func (e *edges) switchMAC(t *testing.T, name string) net.HardwareAddr {
	t.Helper()
	var sw struct{ MAC string }
	check(t, e.ctl.Get("/v1/switches/"+name, &sw))
	mac, err := net.ParseMAC(sw.MAC)
	check(t, err)
	return mac
}

// neighbor is the MAC by which one host should know another.
func (e *edges) neighbor(t *testing.T, from, to *lab.Host) net.HardwareAddr {
	t.Helper()
	if at := from.Port.Switch.Name; e.routed[at] || e.routed[to.Port.Switch.Name] {
		return e.switchMAC(t, at)
	}
	return e.answerFor(t, to)
}

func (e *edges) cachesRight(t *testing.T) {
	t.Helper()
	e.pairs(func(from, to *lab.Host) {
		want := e.neighbor(t, from, to)
		for _, ip := range to.IPs {
			eventually(t, func() error {
				got, err := from.Neighbor(ip)
				if err == nil && !bytes.Equal(got, want) {
					err = fmt.Errorf("with %v routed, %s has %s at %s, want %s", e.routed, from.Name, ip, got, want)
				}
				return err
			})
		}
	})
}

func (e *edges) allReach(t *testing.T) {
	t.Helper()
	e.pairs(func(from, to *lab.Host) { reaches(t, from, to.IPs...) })
}

// stopProbing leaves announcements as the only way for the hosts' caches to change.
func (e *edges) stopProbing(t *testing.T) {
	t.Helper()
	for _, h := range e.hosts {
		for _, version := range []string{"ipv4", "ipv6"} {
			check(t, h.Sysctl("net/"+version+"/neigh/"+lab.HostInterface+"/delay_first_probe_time=600"))
		}
	}
}

// load runs TCP and a 10 ms ping around the three switches, until stop, which fails on any loss.
func (e *edges) load(t *testing.T) (stop func()) {
	t.Helper()
	var stops []func(time.Duration) lab.PingStats
	for i, from := range e.hosts[:len(edgeSwitches)] {
		for _, ip := range e.hosts[(i+1)%len(edgeSwitches)].IPs {
			stop, err := from.StartPing(ip, 10*time.Millisecond)
			check(t, err)
			stops = append(stops, stop)
		}
	}
	stream, err := e.hosts[0].Connect(e.hosts[1], e.hosts[1].IPv4())
	check(t, err)
	done, failed := make(chan struct{}), make(chan error, 1)
	go func() {
		defer close(failed)
		for {
			select {
			case <-done:
				return
			case <-t.Context().Done():
				return
			case <-time.After(10 * time.Millisecond):
			}
			if err := stream.Exchange(1 << 12); err != nil {
				failed <- err
				return
			}
		}
	}()
	return func() {
		t.Helper()
		close(done)
		check(t, <-failed)
		stream.Close()
		for _, stop := range stops {
			if stats := stop(lab.Patience); stats.Sent == 0 || stats.Lost+stats.Duplicates > 0 {
				t.Errorf("ping: %+v", stats)
			}
		}
	}
}

func TestRoutedHops(t *testing.T) {
	t.Parallel()
	for _, format := range append(slices.Clone(lab.Formats), lab.VXLAN) {
		t.Run(string(format), func(t *testing.T) {
			t.Parallel()
			e := newEdges(t, format)
			e.stopProbing(t)
			e.allReach(t)
			t.Run("conversion loses nothing", e.testConversion)
			e.convert(t, "hv3", true)
			e.synced(t)
			t.Run("both kinds at once", e.testMixed)
			t.Run("migration", e.testMigration)
			t.Run("a router VM", e.testRouter)
			e.synced(t)
		})
	}
}

// testConversion passes through all four pairings, under load.
func (e *edges) testConversion(t *testing.T) {
	wires, stop := tapHosts(t, e.hosts...), e.load(t)
	for _, routed := range []bool{true, false} {
		for _, name := range edgeSwitches {
			e.convert(t, name, routed)
			e.cachesRight(t)
			e.allReach(t)
		}
	}
	stop()
	for _, w := range wires {
		for _, frame := range w.Frames() {
			if frame.Outgoing && isBroadcastQuestion(frame) {
				t.Errorf("%s fell back to broadcast:\n%s", w.name, frame.Decode())
			}
		}
	}
}

func (e *edges) testMixed(t *testing.T) {
	a, b, c := e.hosts[0], e.hosts[1], e.hosts[2]
	e.cachesRight(t)
	for _, h := range e.hosts {
		check(t, h.ForgetNeighbors())
	}
	e.allReach(t)
	e.cachesRight(t)

	w, mark := tapHost(t, b), newMark()
	check(t, tapHost(t, a).Send(craft.Ethernet(a.MAC, b.MAC, typeLocal, mark)))
	arrives(t, mark, w)

	source := func(from, to *lab.Host, destination craft.Peer, of family, want net.HardwareAddr) {
		t.Helper()
		w, mark := tapHost(t, to), newMark()
		check(t, tapHost(t, from).Send(craft.Datagram(peer(from, of), destination, mark)))
		if got := arrives(t, mark, w).Src(); !bytes.Equal(got, want) {
			t.Errorf("%s sees %s's frame for %s come from %s, want %s", to.Name, from.Name, destination.IP, got, want)
		}
	}
	for _, of := range []family{(*lab.Host).IPv4, (*lab.Host).IPv6} {
		source(a, c, craft.Peer{MAC: e.neighbor(t, a, c), IP: of(c)}, of, e.switchMAC(t, "hv3"))
		source(c, a, craft.Peer{MAC: e.neighbor(t, c, a), IP: of(a)}, of, e.switchMAC(t, "hv1"))
		source(a, c, everyone(of(a)), of, e.switchMAC(t, "hv3"))
		source(a, b, everyone(of(a)), of, a.MAC)
		// A request to the real MAC reaches the owner, whose reply must not show it.
		if got := answered(t, c, craft.Ask(peer(c, of), peer(a, of)), of(a)); !bytes.Equal(got.mac, e.switchMAC(t, "hv3")) {
			t.Errorf("a unicast request for %s gave %s", of(a), got.mac)
		}
	}

	// The directory does not know these addresses.
	check(t, a.AddAddress("fe80::a/64"))
	asker := tapHost(t, c)
	eventually(t, func() error {
		if answers := asker.answers(ip("fe80::a")); len(answers) == 0 || !bytes.Equal(answers[0].mac, a.MAC) {
			return errors.Join(fmt.Errorf("an unregistered link-local address is at %v", answers), asker.Send(whoHas(c, ip("fe80::a"))))
		}
		return nil
	})
	ignored(t, c, a, ip("10.1.0.99"), whoHas(c, ip("10.1.0.99")))
}

func (e *edges) testMigration(t *testing.T) {
	d := e.hosts[3]
	for _, to := range []string{"hv3", "hv2"} {
		check(t, d.Plug(to))
		e.update(t, d, "blue", func(*lab.VM) {})
		e.awaitState(t, d.Name, "active")
		e.allReach(t)
		e.cachesRight(t)
	}
}

func (e *edges) testRouter(t *testing.T) {
	router, c := e.hosts[0], e.hosts[2]
	e.update(t, router, "blue", func(vm *lab.VM) { vm.Router = true })
	for i, outside := range []string{"198.51.100.1/32", "2001:db8::1/128"} {
		check(t, router.AddAddress(outside))
		_, err := c.Run("ip", "route", "add", outside, "via", router.IPs[i].String())
		check(t, err)
		address, _, _ := strings.Cut(outside, "/")
		reaches(t, c, ip(address))
	}
}

func TestRoutedHopLeavesIdleNetworksAlone(t *testing.T) {
	t.Parallel()
	idle := func(name string, n int) lab.HostSpec {
		return lab.HostSpec{Name: name, Switch: "tor1", Addresses: []string{fmt.Sprintf("10.1.0.%d/24", n)}}
	}
	const window = 2 * time.Second
	f := newFabric(t, lab.MPLS, lab.Topology{
		Switches: []lab.SwitchSpec{{Name: "tor1", Role: lab.ToR}},
		Hosts:    []lab.HostSpec{host("a", "tor1", 1), host("b", "tor1", 2), idle("idle-a", 1), idle("idle-b", 2)},
	}, "--announce-within", window.String())
	e := &edges{fabric: f, hosts: f.join(t, "busy", "a", "b"), routed: map[string]bool{}}
	e.stopProbing(t)
	e.allReach(t)
	stop, err := e.hosts[0].StartPing(e.hosts[1].IPv4(), 10*time.Millisecond)
	check(t, err)
	defer stop(0)

	sleepers := f.join(t, "idle", "idle-a", "idle-b")
	for _, h := range sleepers {
		check(t, h.Sysctl("net/ipv6/conf/all/disable_ipv6=1", "net/ipv4/neigh/"+lab.HostInterface+"/delay_first_probe_time=600"))
	}
	reaches(t, sleepers[0], sleepers[1].IPv4())
	check(t, f.Settle())
	time.Sleep(window)
	// A slow machine may have seen the last frame late, so the conversion is repeated.
	eventually(t, func() error {
		w := tapHost(t, sleepers[0])
		e.convert(t, "tor1", !e.routed["tor1"])
		e.cachesRight(t)
		throughController(t, e.hosts[0], e.hosts[0].IPv4(), e.hosts[1])
		if frames := received(w); len(frames) > 0 {
			return fmt.Errorf("the idle network was told:\n%s", frames[0].Decode())
		}
		return nil
	})
	reaches(t, sleepers[0], sleepers[1].IPv4())
	f.synced(t)
}
