package e2e

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

func TestBroadcastServer(t *testing.T) {
	t.Parallel()
	for policy, formats := range map[string][]lab.Format{"sal-push": everyFormat, "pull": {lab.MAT}} {
		t.Run(policy, func(t *testing.T) {
			t.Parallel()
			topology := lab.LeafSpine(1, 2, 1)
			topology.RunAlone("hv1")
			topology.RunAlone("hv2")
			topology.Hosts = []lab.HostSpec{host("a", "hv1", 1), host("b", "hv1", 2), host("c", "hv2", 3), host("red", "hv1", 4)}
			addTrunk(&topology, "trunk", "hv2", map[int]lab.HostSpec{100: host("server", "", 9)})
			f := newFabric(t, formats[0], topology, "--distribution", policy)
			underlay, err := f.NewUnderlay(0)
			check(t, err)
			_, err = f.ctl.Tunnel(underlay, "hv1", "hv2")
			check(t, err)
			f.join(t, "blue", "a", "b", "c", "server")
			f.join(t, "red", "red")
			for _, f.format = range formats {
				f.network(t, "blue", "broadcast", "vm:server")
				f.synced(t)
				eachFamily(t, string(f.format), f.servesBroadcast)
			}
		})
	}
}

func (f *fabric) servesBroadcast(t *testing.T, of family) {
	a, b, c, red, server := f.Host("a"), f.Host("b"), f.Host("c"), f.Host("red"), f.Host("server")
	pingsThrough(t, a, of(server))
	wires := tapHosts(t, a, server, b, c, red)
	atA, atServer, atB, atC, atRed := wires[0], wires[1], wires[2], wires[3], wires[4]
	nobody := craft.Peer{MAC: net.HardwareAddr{0x52, 0x54, 0, 0x77, 0x77, 0x77}, IP: ip("10.1.0.200")}
	if of(a).Is6() {
		nobody.IP = ip("fd00:1::200")
	}

	check(t, atA.Send(whoHas(a, nobody.IP), whoHas(a, of(c))))
	unknown := newMark()
	check(t, atA.Send(craft.Datagram(peer(a, of), nobody, unknown)))
	delivered(t, unknown, []wire{atServer}, atB, atC, atRed)
	questions := func(w wire, about netip.Addr) int {
		return len(slices.DeleteFunc(received(w), func(f lab.Frame) bool { return f.Dst()[0]&1 == 0 || !bytes.Contains(f.Data, about.AsSlice()) }))
	}
	eventually(t, func() error {
		if n := questions(atServer, nobody.IP); n != 1 {
			return fmt.Errorf("the server got %d questions for an unknown address, want 1", n)
		}
		return nil
	})
	if n := questions(atServer, of(c)) + questions(atB, nobody.IP) + questions(atC, nobody.IP); n > 0 {
		t.Errorf("%d questions went where they need not", n)
	}

	// Only the server may pass frames on, and only those of its own network's VMs.
	forged := newMark()
	check(t, atServer.Send(craft.Datagram(nobody, peer(b, of), forged), craft.Datagram(peer(red, of), peer(b, of), forged),
		craft.Datagram(peer(a, of), peer(red, of), forged), craft.Datagram(nobody, everyone(of(a)), forged)))
	check(t, atC.Send(craft.Datagram(peer(a, of), peer(b, of), forged), craft.Datagram(peer(a, of), everyone(of(a)), forged)))
	for _, relay := range []struct {
		to           craft.Peer
		want, others []wire
	}{
		{peer(b, of), []wire{atB}, []wire{atA, atC}},
		{peer(c, of), []wire{atC}, []wire{atA, atB}},
		{everyone(of(a)), []wire{atB, atC}, []wire{atA}},
	} {
		mark := newMark()
		check(t, atServer.Send(craft.Datagram(peer(a, of), relay.to, mark)))
		delivered(t, mark, relay.want, append(relay.others, atServer, atRed)...)
		if got := marked(mark, relay.want...)[0]; !bytes.Equal(got.Src(), a.MAC) {
			t.Errorf("a relayed frame comes from %s, want %s", got.Src(), a.MAC)
		}
	}
	noneArrived(t, forged, wires...)
}
