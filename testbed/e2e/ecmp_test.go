package e2e

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// fatTree has one ToR in each of two pods. A frame chooses twice: an aggregation switch, and one of that switch's two cores.
func fatTree() (topology lab.Topology) {
	add := func(role lab.Role, name string, neighbors ...string) {
		topology.Switches = append(topology.Switches, lab.SwitchSpec{Name: name, Role: role})
		for _, neighbor := range neighbors {
			topology.Links = append(topology.Links, lab.LinkSpec{A: name, B: neighbor})
		}
	}
	for _, core := range []string{"core1", "core2", "core3", "core4"} {
		add(lab.Core, core)
	}
	for _, pod := range []string{"1", "2"} {
		add(lab.Core, "left"+pod, "core1", "core2")
		add(lab.Core, "right"+pod, "core3", "core4")
		add(lab.ToR, "tor"+pod, "left"+pod, "right"+pod)
	}
	return topology
}

func TestConnectionsUseEveryCore(t *testing.T) {
	t.Parallel()
	for shape, c := range map[string]struct {
		topology lab.Topology
		from, to string
	}{"leaf-spine": {lab.LeafSpine(4, 2, 1), "hv1", "hv2"}, "fat tree": {fatTree(), "tor1", "tor2"}} {
		t.Run(shape, func(t *testing.T) {
			t.Parallel()
			c.topology.Hosts = []lab.HostSpec{host("a", c.from, 1), host("b", c.to, 2)}
			f := newFabric(t, lab.NSH, c.topology)
			for _, f.format = range lab.Formats {
				f.join(t, "blue", "a", "b")
				eachFamily(t, string(f.format), func(t *testing.T, of family) {
					f.spreads(t, of, func(from, to craft.Peer, n int, text string) []byte { return craft.TCP(from, to, 20000+n, 9, text) })
					// A server's side: its own port is fixed, and Linux gives its clients even ones.
					f.spreads(t, of, func(from, to craft.Peer, n int, text string) []byte { return craft.UDP(from, to, 53, 40000+2*n, text) })
				})
			}
		})
	}
}

// spreads sends two frames on each of 400 connections from a to b.
func (f *fabric) spreads(t *testing.T, of family, frame func(from, to craft.Peer, connection int, text string) []byte) {
	const connections, atOnce, fairShare = 400, 20, 100
	a, b := f.Host("a"), f.Host("b")
	from, to, mark := peer(a, of), f.toward(t, b, of), newMark()
	out, end, cores := tapHost(t, a), tapHost(t, b), map[string][]wire{}
	for _, k := range f.Links() {
		if name := k.B.Switch.Name; bytes.HasPrefix([]byte(name), []byte("core")) {
			cores[name] = append(cores[name], f.tapLink(t, k.A.Switch.Name, name))
		}
	}
	// read returns the connection and the round of each frame of this call, without what hosts quote of them.
	read := func(wires ...wire) (frames [][2]int) {
		for _, frame := range received(wires...) {
			var n [2]int
			if _, text, ours := bytes.Cut(frame.Data, []byte(mark)); ours && !isUnreachable(unwrapped(frame)) {
				_, err := fmt.Sscan(string(text), &n[0], &n[1])
				check(t, err)
				frames = append(frames, n)
			}
		}
		return frames
	}
	for first := 0; first < connections; first += atOnce {
		for round := range 2 {
			for n := first; n < first+atOnce; n++ {
				check(t, out.Send(frame(from, to, n, fmt.Sprintf("%s %d %d ", mark, n, round))))
			}
		}
		// A burst of them all would overflow a queue.
		eventually(t, func() error {
			if got, want := bytes.Count(dataOf(end.Received()), []byte(mark)), 2*(first+atOnce); got != want {
				return fmt.Errorf("%d of %d frames arrived", got, want)
			}
			return nil
		})
	}

	coreOf := map[int]string{}
	for name, wires := range cores {
		frames := read(wires...)
		for _, n := range frames {
			if other := coreOf[n[0]]; other != "" && other != name {
				t.Fatalf("connection %d took both %s and %s", n[0], other, name)
			}
			coreOf[n[0]] = name
		}
		if n := len(frames) / 2; n < fairShare/2 {
			t.Errorf("%s carried %d of %d connections", name, n, connections)
		}
	}
	arrived := read(end)
	for n := range connections {
		if slices.Index(arrived, [2]int{n, 1}) < slices.Index(arrived, [2]int{n, 0}) {
			t.Errorf("connection %d was reordered", n)
		}
	}
}

func dataOf(frames []lab.Frame) (all []byte) {
	for _, frame := range frames {
		all = append(all, frame.Data...)
	}
	return all
}
