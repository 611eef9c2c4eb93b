package e2e

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// conversations are TCP connections that must outlive each event.
type conversations []*lab.Stream

// open connects to server over both IP versions.
func (c *conversations) open(t *testing.T, client, server *lab.Host) {
	t.Helper()
	reaches(t, client, server.IPs...)
	for _, address := range server.IPs {
		stream, err := client.Connect(server, address)
		check(t, err)
		t.Cleanup(stream.Close)
		*c = append(*c, stream)
	}
}

func (c conversations) goOn(t *testing.T) {
	t.Helper()
	for _, stream := range c {
		check(t, stream.Exchange(4<<10))
	}
}

// inTurn runs a subtest that the later ones build on.
func inTurn(t *testing.T, name string, test func(*testing.T)) {
	if !t.Run(name, test) {
		t.FailNow()
	}
}

// awaitCached waits until a host's neighbor cache has a MAC for an address.
func awaitCached(t *testing.T, h *lab.Host, address netip.Addr, want net.HardwareAddr) {
	t.Helper()
	eventually(t, func() error {
		cached, err := h.Neighbor(address)
		if err == nil && !bytes.Equal(cached, want) {
			err = fmt.Errorf("%s has %s for %s, want %s", h.Name, cached, address, want)
		}
		return err
	})
}

// migrant is a guest of the network blue, with a peer of each kind.
type migrant struct {
	*fabric
	guest *lab.Guest
	at    *lab.Seat
	seats int
	peers []*lab.Host
	talk  conversations
}

func (m *migrant) newSeat(t *testing.T, on string) *lab.Seat {
	t.Helper()
	m.seats++
	seat, err := m.guest.AddSeat(on, fmt.Sprintf("seat%02d", m.seats))
	check(t, err)
	return seat
}

// flowsOf returns the flows that name a seat's port, but for the meter that every port has.
func flowsOf(t *testing.T, seat *lab.Seat) []string {
	t.Helper()
	out, err := seat.Switch.Ofctl("dump-flows", "--no-stats", "--names")
	check(t, err)
	flows := containing(strings.Split(out, "\n"), seat.Name)
	return append(without(flows, containing(flows, "meter:")), containing(strings.Split(out, "\n"), " cookie=0x4d")...)
}

// prepare names a new port as the destination, and waits until its switch listens for the guest.
func (m *migrant) prepare(t *testing.T, on string) *lab.Seat {
	t.Helper()
	seat := m.newSeat(t, on)
	_, err := m.ctl.CLI("vm", "move", "vm", "--switch", on, "--port", seat.Name)
	check(t, err)
	eventually(t, func() error {
		if len(containing(flowsOf(t, seat), "learn(")) == 0 {
			return fmt.Errorf("%s does not expect the guest", on)
		}
		return nil
	})
	m.synced(t)
	return seat
}

func (m *migrant) registeredAt(seat *lab.Seat) error {
	vm, err := m.ctl.VM("vm")
	if err == nil && (vm.Switch != seat.Switch.Name || vm.Port != seat.Name) {
		err = fmt.Errorf("the VM is at %s:%s, want %s:%s", vm.Switch, vm.Port, seat.Switch.Name, seat.Name)
	}
	return err
}

// arrived checks all that holds after a move.
func (m *migrant) arrived(t *testing.T, seat *lab.Seat) {
	t.Helper()
	eventually(t, func() error { return m.registeredAt(seat) })
	m.synced(t)
	m.talk.goOn(t)
	for _, p := range m.peers {
		for _, address := range m.guest.IPs {
			awaitCached(t, p, address, m.answerFor(t, m.guest.Host))
		}
	}
	for _, flow := range append(flowsOf(t, m.at), containing(flowsOf(t, seat), "cookie=0x4d")...) {
		t.Errorf("the move left %s", flow)
	}
	m.at = seat
}

// capture records a frame that hv3 sends to the guest's present location.
// resend puts it on that link again, and fails unless it reaches the guest.
func (m *migrant) capture(t *testing.T) (resend func()) {
	t.Helper()
	link, mark, sender := m.tapLink(t, "hv3", "tor2"), newMark(), m.Host("p3")
	atGuest := tapHost(t, m.guest.Host)
	check(t, tapHost(t, sender).Send(craft.Datagram(peer(sender, (*lab.Host).IPv4), m.toward(t, m.guest.Host, (*lab.Host).IPv4), mark)))
	frame := arrives(t, mark, link)
	arrives(t, mark, atGuest)
	return func() {
		t.Helper()
		atGuest, out := tapHost(t, m.guest.Host), tap(t, "hv3's uplink", m.Link("hv3", "tor2").A.Interface)
		eventually(t, func() error {
			if check(t, out.Send(frame.Data)); len(marked(mark, atGuest)) == 0 {
				return fmt.Errorf("a frame for %s did not reach the guest", frame.Dst())
			}
			return nil
		})
	}
}

func TestMigration(t *testing.T) {
	eachFormat(t, func(t *testing.T, format lab.Format) {
		topology := lab.LeafSpine(1, 2, 2)
		topology.RunAlone("hv4")
		topology.Hosts = []lab.HostSpec{host("vm", "", 1), host("p1", "hv1", 2), host("p3", "hv3", 3), host("metal", "tor2", 4)}
		m := &migrant{fabric: newFabric(t, format, topology)}
		m.peers = m.join(t, "blue", "p1", "p3", "metal")
		var err error
		m.guest, err = m.Host("vm").NewGuest()
		check(t, err)
		m.at = m.newSeat(t, "hv1")
		check(t, m.guest.RunAt(m.at))
		m.register(t, m.guest.VM("blue"))
		for _, p := range m.peers {
			m.talk.open(t, p, m.guest.Host)
		}
		v4, v6 := peer(m.guest.Host, (*lab.Host).IPv4), peer(m.guest.Host, (*lab.Host).IPv6)
		ordinary := craft.Datagram(v4, craft.Broadcast, "no announcement")

		for _, c := range []struct {
			name, to     string
			announcement []byte
		}{
			{"by RARP to another rack", "hv3", m.guest.RARP()},
			{"by gratuitous ARP to its ToR", "tor2", craft.Announce(v4)},
			{"by NA to a hypervisor with no member", "hv2", craft.Announce(v6)},
			{"within a rack", "hv1", m.guest.RARP()},
			{"within a switch", "hv1", m.guest.RARP()},
		} {
			inTurn(t, c.name, func(t *testing.T) {
				to := m.prepare(t, c.to)
				check(t, m.guest.RunAt(m.at, c.announcement))
				m.talk.goOn(t)
				check(t, m.registeredAt(m.at))
				if n := to.Unread.Load(); n > 0 {
					t.Errorf("the destination got %d frames before the guest ran there", n)
				}

				// The switches carry the guest's traffic before the controller has acted.
				check(t, m.guest.RunAt(to, ordinary))
				m.talk.goOn(t)
				check(t, m.registeredAt(m.at))

				prepared := m.state(t)
				check(t, m.guest.RunAt(to, c.announcement))
				m.arrived(t, to)
				atToRs := containing(slices.Concat(prepared["tor1"], prepared["tor2"]), "nw_dst="+v4.IP.String()+" ")
				if delegate := m.location(t, "vm"); format == lab.MAT && len(containing(atToRs, "dl_dst="+delegate.String())) == 0 {
					t.Errorf("no ToR knew the delegate %s before the switch-over", delegate)
				}
			})
		}

		inTurn(t, "cancelled", func(t *testing.T) {
			to := m.prepare(t, "hv3")
			check(t, m.ctl.PrepareMove("vm", m.at.Port))
			m.synced(t)
			check(t, m.guest.RunAt(to, m.guest.RARP()))
			check(t, m.guest.RunAt(m.at))
			m.talk.goOn(t)
			m.synced(t)
			check(t, m.registeredAt(m.at))
			for _, flow := range flowsOf(t, to) {
				t.Errorf("hv3 still has %s", flow)
			}
		})

		inTurn(t, "with the controller dead", func(t *testing.T) {
			to := m.prepare(t, "hv3")
			m.ctl.Kill()
			check(t, m.guest.RunAt(to, m.guest.RARP()))
			_, err := m.at.Switch.OVS.Vsctl("del-port", m.at.Name)
			check(t, err)
			m.talk.goOn(t)
			check(t, m.ctl.Start())
			m.arrived(t, to)
		})

		inTurn(t, "when the old port is down", func(t *testing.T) {
			to := m.prepare(t, "hv4")
			check(t, m.at.Far.NS.SetUp(m.at.Far.Name, false))
			m.awaitState(t, "vm", "down")
			m.synced(t)
			check(t, m.registeredAt(m.at))
			check(t, m.guest.RunAt(to, ordinary))
			m.arrived(t, to)
		})

		inTurn(t, "from a dead hypervisor", func(t *testing.T) {
			to := m.prepare(t, "hv2")
			m.Switch("hv4").OVS.Vswitchd.Kill()
			check(t, m.Link("hv4", "tor2").Cut())
			m.awaitState(t, "vm", "down")
			m.syncedBut(t, "hv4")
			ignored(t, m.peers[0], m.peers[1], m.guest.IPv4(), whoHas(m.peers[0], m.guest.IPv4()))
			check(t, m.guest.RunAt(to, ordinary))
			m.talk.goOn(t)
			check(t, m.Link("hv4", "tor2").Restore())
			check(t, m.Switch("hv4").OVS.Restart())
			check(t, m.ctl.WaitReady(t.Context()))
			m.arrived(t, to)
		})

		inTurn(t, "the destination is ready for early senders", func(t *testing.T) {
			resend, home := m.capture(t), m.at
			away := m.prepare(t, "hv3")
			check(t, m.guest.RunAt(away, m.guest.RARP()))
			m.arrived(t, away)

			// The guest returns, so the frame is one that a sender makes after the switch-over.
			check(t, m.ctl.PrepareMove("vm", home.Port))
			m.synced(t)
			check(t, m.guest.RunAt(home, ordinary))
			m.talk.goOn(t)
			resend()
			check(t, m.guest.RunAt(home, m.guest.RARP()))
			m.arrived(t, home)
		})

		inTurn(t, "stragglers are redirected", func(t *testing.T) {
			resend := m.capture(t)
			to := m.newSeat(t, "hv4")
			check(t, m.guest.RunAt(to))
			check(t, m.ctl.PutVM(m.guest.VM("blue")))
			resend()
			m.arrived(t, to)
		})
	})
}
