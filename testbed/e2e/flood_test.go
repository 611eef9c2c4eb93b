package e2e

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// toAll is a frame of each kind that a network floods.
func toAll(from *lab.Host, mark string) map[string][]byte {
	v4, v6 := peer(from, (*lab.Host).IPv4), peer(from, (*lab.Host).IPv6)
	frames := map[string][]byte{}
	for kind, frame := range map[string][]byte{
		"broadcast":      craft.Datagram(v4, craft.Broadcast, ""),
		"IPv4 multicast": craft.Datagram(v4, craft.Multicast(ip("239.1.2.3")), ""),
		"IPv6 multicast": craft.Datagram(v6, craft.Multicast(ip("ff05::123")), ""),
		"non-IP":         craft.Ethernet(from.MAC, craft.Broadcast.MAC, craft.Experimental, ""),
	} {
		frames[mark+kind] = craft.Mark(frame, mark+kind)
	}
	return frames
}

// floods fails unless each kind of frame reaches each of want once, and none of others.
func floods(t *testing.T, from *lab.Host, want []wire, others ...wire) {
	t.Helper()
	mark, out := newMark(), tapHost(t, from)
	frames := toAll(from, mark)
	for text, frame := range frames {
		check(t, out.Send(frame))
		for _, w := range want {
			arrives(t, text, w)
		}
	}
	sendAgain(t, mark, len(frames), want...)
	noneArrived(t, mark, append([]wire{out}, others...)...)
	for _, w := range want {
		if n := len(marked(mark, w)); n != len(frames) {
			t.Errorf("%s got %d frames from %s, want %d", w.name, n, from.Name, len(frames))
		}
	}
}

func TestBroadcastAndMulticast(t *testing.T) {
	eachFormat(t, func(t *testing.T, format lab.Format) {
		topology := lab.LeafSpine(2, 3, 2)
		topology.Hosts = []lab.HostSpec{host("a", "hv1", 1), host("beside", "hv1", 2), host("rack", "hv2", 3), host("far", "hv3", 4),
			host("metal1", "tor1", 5), host("metal2", "tor2", 6), host("red1", "hv1", 1), host("red2", "hv4", 2), host("red3", "hv5", 3)}
		addTrunk(&topology, "tr", "hv3", map[int]lab.HostSpec{100: host("tagged", "", 7), 200: host("red4", "", 4)})
		f := newFabric(t, format, topology)
		members := f.join(t, "blue", "a", "beside", "rack", "far", "metal1", "metal2", "tagged")
		strangers := append(tapHosts(t, f.join(t, "red", "red1", "red2", "red3", "red4")...),
			f.tapLink(t, "tor2", "hv4"), f.tapLink(t, "core1", "tor3"), f.tapLink(t, "core2", "tor3"))
		wires := tapHosts(t, members...)
		except := func(i int) []wire { return slices.Delete(slices.Clone(wires), i, i+1) }
		a, far := members[0], members[3]

		for _, i := range []int{0, 4, 6} {
			t.Run("from "+members[i].Name, func(t *testing.T) { floods(t, members[i], except(i), strangers...) })
		}

		t.Run("one copy up", func(t *testing.T) {
			up, mark := f.tapLink(t, "hv1", "tor1"), newMark()
			check(t, wires[0].Send(craft.Datagram(peer(a, (*lab.Host).IPv4), craft.Broadcast, mark)))
			delivered(t, mark, []wire{up})
		})

		t.Run("drop", func(t *testing.T) {
			f.network(t, "blue", "broadcast", "drop")
			mark := newMark()
			for _, frame := range toAll(a, mark) {
				check(t, wires[0].Send(frame))
			}
			for _, h := range members[1:] {
				reaches(t, a, h.IPs...)
			}
			noneArrived(t, mark, wires...)
		})

		t.Run("server", func(t *testing.T) {
			f.network(t, "blue", "broadcast", "vm:far")
			for _, from := range []string{"a", "metal2", "tagged"} {
				floods(t, f.Host(from), wires[3:4], except(3)...)
			}
			floods(t, far, except(3), strangers...)
		})

		t.Run("metered", func(t *testing.T) {
			const rate, storm = 1000, 6000
			f.network(t, "blue", "broadcast", "flood")
			mark, start := newMark(), time.Now()
			burst := slices.Repeat([][]byte{craft.Datagram(peer(a, (*lab.Host).IPv4), craft.Broadcast, mark)}, 50)
			for range storm / len(burst) {
				check(t, wires[0].Send(burst...))
				time.Sleep(5 * time.Millisecond)
			}
			reaches(t, a, far.IPv4())
			// A meter starts with up to two seconds' worth in hand.
			if n, limit := len(marked(mark, wires[1])), rate*(2+time.Since(start).Seconds()); n == 0 || float64(n) > limit {
				t.Errorf("%d of %d broadcasts passed, want some and at most %.0f", n, storm, limit)
			}
		})
	})
}

func TestBroadcastWhileLinksFlap(t *testing.T) {
	eachFormat(t, func(t *testing.T, format lab.Format) {
		topology := lab.LeafSpine(2, 3, 1)
		topology.Links = append(topology.Links, lab.LinkSpec{A: "core1", B: "core2"}, lab.LinkSpec{A: "tor2", B: "tor3"})
		topology.Hosts = []lab.HostSpec{host("a", "hv1", 1), host("b", "hv2", 2), host("c", "hv3", 3)}
		f := newFabric(t, format, topology)
		hosts := f.join(t, "blue", "a", "b", "c")
		wires, mark := tapHosts(t, hosts...), newMark()

		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		var sender errgroup.Group
		sender.Go(func() (err error) {
			for n := 0; err == nil && ctx.Err() == nil; n++ {
				err = wires[0].Send(craft.Datagram(peer(hosts[0], (*lab.Host).IPv4), craft.Broadcast, fmt.Sprint(mark, n)))
				time.Sleep(4 * time.Millisecond)
			}
			return err
		})
		for _, ends := range [][2]string{{"tor1", "core1"}, {"tor1", "core2"}, {"tor2", "core1"}, {"tor3", "core2"}, {"tor2", "tor3"}} {
			link := f.Link(ends[0], ends[1])
			check(t, link.Cut())
			time.Sleep(100 * time.Millisecond)
			reaches(t, hosts[0], hosts[1].IPv4(), hosts[2].IPv4())
			check(t, link.Restore())
			time.Sleep(100 * time.Millisecond)
		}
		check(t, f.ctl.WaitReady(t.Context()))
		stop()
		check(t, sender.Wait())

		floods(t, hosts[0], wires[1:])
		noneArrived(t, mark, wires[0])
		for _, w := range wires[1:] {
			seen := map[string]bool{}
			for _, frame := range marked(mark, w) {
				if seen[string(frame.Data)] {
					t.Fatalf("%s got a duplicate: %s", w.name, frame.Decode())
				}
				seen[string(frame.Data)] = true
			}
			if len(seen) == 0 {
				t.Errorf("%s got no broadcast while the links flapped", w.name)
			}
		}
	})
}
