package e2e

import (
	"bytes"
	"context"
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

// patientBFD is slow enough not to take a loaded machine for a dead link.
const patientBFD = 700 * time.Millisecond

// pairedRack is lab.PairedRack with two networks, so that each ToR is the home of one.
type pairedRack struct {
	*fabric
	blue, red []*lab.Host
	talk      conversations
	// virtual is an allowed MAC of the first host of each network.
	virtual net.HardwareAddr
}

func newPairedRack(t *testing.T, format lab.Format, more ...lab.LinkSpec) *pairedRack {
	t.Helper()
	topology := lab.PairedRack()
	topology.Links = append(topology.Links, more...)
	topology.Hosts = []lab.HostSpec{
		host("a", "hv1", 1), host("beside", "hv1", 2), host("rack", "hv2", 3), host("far", "hv3", 4), host("metal2", "tor2", 5), host("metal1", "tor1", 6),
		host("ra", "hv1", 1), host("rbeside", "hv1", 2), host("rrack", "hv2", 3), host("rfar", "hv3", 4),
	}
	p := &pairedRack{fabric: newFabric(t, format, topology), virtual: net.HardwareAddr{0, 0, 0x5e, 0, 1, 9}}
	check(t, p.ctl.Pair("tor1", "tor2"))
	p.blue = p.join(t, "blue", "a", "beside", "rack", "far", "metal2")
	p.red = p.join(t, "red", "ra", "rbeside", "rrack", "rfar")
	p.register(t, p.Host("metal1").VM("blue"))
	for name, hosts := range map[string][]*lab.Host{"blue": p.blue, "red": p.red} {
		p.update(t, hosts[0], name, func(vm *lab.VM) { vm.Allowed = []string{p.virtual.String()} })
		for _, other := range hosts[2:] {
			p.talk.open(t, other, hosts[0])
		}
	}
	p.synced(t)
	return p
}

// works checks unicast, and that broadcast reaches each other member once.
func (p *pairedRack) works(t *testing.T) {
	t.Helper()
	for _, hosts := range [][]*lab.Host{p.blue, p.red} {
		for _, other := range hosts[2:] {
			reaches(t, other, hosts[0].IPv4())
		}
	}
	p.talk.goOn(t)

	want := map[string]int{}
	var all []wire
	for _, hosts := range [][]*lab.Host{p.blue, p.red} {
		wires := tapHosts(t, hosts...)
		all = append(all, wires...)
		for _, c := range []struct {
			from int
			mac  net.HardwareAddr
		}{{0, hosts[0].MAC}, {0, p.virtual}, {3, hosts[3].MAC}} {
			var mark string
			// A switch may still be taking in the last change, so a lost frame is sent again.
			eventually(t, func() error {
				mark = newMark()
				check(t, wires[c.from].Send(craft.Ethernet(c.mac, craft.Broadcast.MAC, craft.Experimental, mark)))
				return awaitEach(t, mark, slices.Delete(slices.Clone(wires), c.from, c.from+1))
			})
			want[mark] = len(wires) - 1
			// A further copy would come before a later frame.
			eventually(t, func() error {
				later := newMark()
				check(t, wires[c.from].Send(craft.Ethernet(c.mac, craft.Broadcast.MAC, craft.Experimental, later)))
				return awaitEach(t, later, slices.Delete(slices.Clone(wires), c.from, c.from+1))
			})
		}
	}
	for mark, copies := range want {
		if got := marked(mark, all...); len(got) != copies {
			t.Errorf("the hosts got %d copies of a broadcast from %s, want %d", len(got), got[0].Src(), copies)
		}
	}
}

// awaitEach gives a marked frame a second to reach each of the wires.
func awaitEach(t *testing.T, mark string, wires []wire) error {
	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	return lab.Poll(ctx, func() error {
		for _, w := range wires {
			if len(marked(mark, w)) == 0 {
				return fmt.Errorf("%s did not reach %s", mark, w.name)
			}
		}
		return nil
	})
}

// awaitDown waits until the controller sees each link as down.
func (f *fabric) awaitDown(t *testing.T, links ...*lab.Link) {
	t.Helper()
	eventually(t, func() error {
		seen, err := f.ctl.Links()
		for _, k := range links {
			if err == nil && !slices.ContainsFunc(seen, func(s lab.LinkStatus) bool { return s.Is(k) && !s.Up }) {
				err = fmt.Errorf("link %s is not down", k.A.Name)
			}
		}
		return err
	})
}

// syncedBut is synced for a fabric in which one switch is not connected.
func (f *fabric) syncedBut(t *testing.T, absent string) {
	t.Helper()
	for _, s := range f.Switches() {
		if s.Name != absent {
			eventually(t, func() error { return f.ctl.InSync(s.Name) })
		}
	}
	check(t, f.Settle())
}

func eachLink(t *testing.T, links []*lab.Link, do func(*lab.Link) error) {
	t.Helper()
	for _, k := range links {
		check(t, do(k))
	}
}

func TestFailover(t *testing.T) {
	eachFormat(t, func(t *testing.T, format lab.Format) {
		p := newPairedRack(t, format)
		metal, far, tor1 := p.Host("metal1"), p.Host("far"), p.Switch("tor1")
		healthy := p.state(t)
		locations := map[string]net.HardwareAddr{"a": p.location(t, "a"), "ra": p.location(t, "ra")}
		// Each event ends with the same flows as before it.
		event := func(name string, test func(*testing.T)) {
			inTurn(t, name, func(t *testing.T) {
				test(t)
				check(t, p.ctl.WaitReady(t.Context()))
				eventually(t, func() error { return unchanged(healthy, p.state(t)) })
				p.talk.goOn(t)
				reaches(t, far, metal.IPv4())
			})
		}
		stayPut := func(t *testing.T) {
			for name, was := range locations {
				if now := p.location(t, name); !bytes.Equal(now, was) {
					t.Errorf("%s went from %s to %s", name, was, now)
				}
			}
		}

		inTurn(t, "both ToRs are active", func(t *testing.T) {
			p.works(t)
			used := map[string]bool{}
			for _, hosts := range [][]*lab.Host{p.blue, p.red} {
				up, mark := []wire{p.tapLink(t, "hv1", "tor1"), p.tapLink(t, "hv1", "tor2")}, newMark()
				check(t, tapHost(t, hosts[0]).Send(craft.Datagram(peer(hosts[0], (*lab.Host).IPv4), p.toward(t, hosts[3], (*lab.Host).IPv4), mark)))
				arrives(t, mark, up...)
				used[up[1-len(marked(mark, up[0]))].name] = true
			}
			if len(used) != 2 {
				t.Errorf("two networks use only %v", used)
			}
		})

		event("the switches repair with no controller", func(t *testing.T) {
			p.ctl.Kill()
			for _, links := range [][]*lab.Link{{p.Link("hv1", "tor1")}, {p.Link("hv1", "tor2")}, {p.Link("tor1", "core1")}, p.LinksOf("core2")} {
				t.Log("cutting", links[0].A.Name)
				eachLink(t, links, (*lab.Link).Cut)
				p.works(t)
				reaches(t, far, metal.IPs...)
				eachLink(t, links, (*lab.Link).Restore)
			}
			t.Log("cutting off tor1")
			eachLink(t, p.LinksOf("tor1"), (*lab.Link).Cut)
			p.works(t)
			eachLink(t, p.LinksOf("tor1"), (*lab.Link).Restore)
			check(t, p.ctl.Start())
		})

		for name, links := range map[string][]*lab.Link{
			"a hypervisor's link and a core": append(p.LinksOf("core1"), p.Link("hv1", "tor1")),
			"all of a ToR's uplinks":         {p.Link("tor1", "core1"), p.Link("tor1", "core2")},
		} {
			event("losing "+name, func(t *testing.T) {
				eachLink(t, links, (*lab.Link).Cut)
				p.awaitDown(t, links...)
				p.synced(t)
				p.works(t)
				stayPut(t)
				eachLink(t, links, (*lab.Link).Restore)
			})
		}

		event("losing the control connection is no failure", func(t *testing.T) {
			controller, err := tor1.OVS.Vsctl("get", "Bridge", "tor1", "controller")
			check(t, err)
			dial := func(target string) {
				_, err := tor1.OVS.Vsctl("set", "Controller", strings.Trim(controller, "[]\n"), `target="tcp:`+target+`"`)
				check(t, err)
			}
			dial("127.0.0.1:6654")
			eventually(t, func() error {
				status, err := p.ctl.Switch("tor1")
				if err == nil && status.Connected {
					err = errors.New("tor1 is still connected")
				}
				return err
			})
			p.works(t)
			reaches(t, far, metal.IPs...)
			p.awaitState(t, "metal1", "active")
			eventually(t, func() error { return unchanged(healthy, p.state(t)) })
			dial(lab.OpenFlowAddress)
		})

		check(t, lab.EnableBFD(patientBFD, p.LinksOf("tor1")...))
		event("a silent link with no controller", func(t *testing.T) {
			check(t, p.ctl.WaitReady(t.Context()))
			p.ctl.Kill()
			check(t, p.Link("hv1", "tor1").Silence())
			p.works(t)
			check(t, p.Link("hv1", "tor1").Unsilence())
			check(t, p.ctl.Start())
		})

		event("a ToR dies silently and returns empty", func(t *testing.T) {
			tor1.OVS.Vswitchd.Kill()
			p.awaitDown(t, p.LinksOf("tor1")...)
			p.syncedBut(t, "tor1")
			p.works(t)
			stayPut(t)
			p.awaitState(t, "metal1", "down")
			check(t, tor1.OVS.Restart())
		})
	})
}

func TestBroadcastWhileAPairsLinksFlap(t *testing.T) {
	eachFormat(t, func(t *testing.T, format lab.Format) {
		p := newPairedRack(t, format, lab.LinkSpec{A: "tor1", B: "tor2"})
		senders := []*lab.Host{p.blue[0], p.red[0], p.blue[3], p.red[3]}
		out, wires := tapHosts(t, senders...), tapHosts(t, slices.Concat(p.blue, p.red)...)
		mark, sent := newMark(), 0
		broadcast := func() {
			for range 10 {
				for i, from := range senders {
					sent++
					check(t, out[i].Send(craft.Ethernet(from.MAC, craft.Broadcast.MAC, craft.Experimental, fmt.Sprint(mark, sent))))
				}
				time.Sleep(10 * time.Millisecond)
			}
		}
		for _, links := range [][]*lab.Link{
			{p.Link("hv1", "tor1")}, {p.Link("hv1", "tor2")}, {p.Link("tor1", "tor2")}, {p.Link("tor2", "core1"), p.Link("hv2", "tor2")}, p.LinksOf("tor1"), p.LinksOf("tor2"),
		} {
			for _, change := range []func(*lab.Link) error{(*lab.Link).Cut, (*lab.Link).Restore} {
				done := make(chan error, len(links))
				for _, k := range links {
					go func() { done <- change(k) }()
				}
				broadcast()
				for range links {
					check(t, <-done)
				}
			}
		}
		check(t, p.ctl.WaitReady(t.Context()))
		p.works(t)
		for _, w := range wires {
			seen := map[string]bool{}
			for _, frame := range marked(mark, w) {
				if seen[string(frame.Data)] || bytes.Equal(frame.Src(), p.Host(w.name).MAC) {
					t.Fatalf("%s got a duplicate, or its own frame: %q", w.name, frame.Data)
				}
				seen[string(frame.Data)] = true
			}
			if len(seen) == 0 {
				t.Errorf("%s got no broadcast while the links flapped", w.name)
			}
		}

		// With a link between them, the peer finds out by itself that a ToR is gone.
		p.ctl.Kill()
		eachLink(t, p.LinksOf("tor1"), (*lab.Link).Cut)
		p.works(t)
		check(t, p.ctl.Start())
		p.awaitDown(t, p.LinksOf("tor1")...)
		p.synced(t)
	})
}

func TestBroadcastWhenOneToRSendsSeveralCopiesAside(t *testing.T) {
	t.Parallel()
	topology := lab.PairedRack()
	topology.Hosts = []lab.HostSpec{host("a", "hv1", 1), host("rack", "hv2", 2), host("far", "hv3", 3), host("metal", "tor1", 4)}
	f := newFabric(t, lab.MPLS, topology)
	check(t, f.ctl.Pair("tor1", "tor2"))
	hosts := f.join(t, "blue", "a", "rack", "far", "metal") // its home is tor2
	wires := tapHosts(t, hosts...)
	for name, links := range map[string][]*lab.Link{
		"for its peer and for itself": {f.Link("tor2", "core1"), f.Link("tor2", "core2"), f.Link("tor1", "core1")},
		"on two detours":              {f.Link("hv1", "tor2"), f.Link("hv2", "tor2")},
	} {
		eachLink(t, links, (*lab.Link).Cut)
		f.awaitDown(t, links...)
		for _, f.format = range []lab.Format{lab.NSH, lab.MPLS, lab.PBB} {
			f.network(t, "blue")
			f.synced(t)
			for i, from := range hosts {
				mark := newMark()
				t.Logf("%s, in %s: %s sends %s", name, f.format, from.Name, mark)
				check(t, wires[i].Send(craft.Ethernet(from.MAC, craft.Broadcast.MAC, craft.Experimental, mark)))
				delivered(t, mark, slices.Delete(slices.Clone(wires), i, i+1), wires[i])
			}
		}
		eachLink(t, links, (*lab.Link).Restore)
		check(t, f.ctl.WaitReady(t.Context()))
	}
}
