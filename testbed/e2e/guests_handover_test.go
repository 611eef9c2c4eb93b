package e2e

import (
	"bytes"
	"fmt"
	"net/netip"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// inEveryFormat is eachFormat with vxlan.
func inEveryFormat(t *testing.T, test func(*testing.T, lab.Format)) {
	t.Parallel()
	for _, format := range everyFormat {
		t.Run(string(format), func(t *testing.T) {
			t.Parallel()
			test(t, format)
		})
	}
}

// newThreeHops has the first hops hv1, hv2 and hv3. In a fabric hv3 is a ToR, with hv2 below it.
func newThreeHops(t *testing.T, format lab.Format, hosts []lab.HostSpec, flags ...string) *fabric {
	t.Helper()
	if format == lab.VXLAN {
		return newOverlay(t, len(edgeSwitches), hosts, flags...).fabric
	}
	return newFabric(t, format, lab.Topology{
		Switches: []lab.SwitchSpec{
			{Name: "hv1", Role: lab.Hypervisor}, {Name: "hv2", Role: lab.Hypervisor}, {Name: "hv3", Role: lab.ToR}, {Name: "tor1", Role: lab.ToR},
		},
		Links: []lab.LinkSpec{{A: "hv1", B: "tor1"}, {A: "hv2", B: "hv3"}, {A: "tor1", B: "hv3"}},
		Hosts: hosts,
	}, flags...)
}

// keepNeighbors has a host trust its neighbor cache for an hour, so that only an announcement corrects it.
func keepNeighbors(t *testing.T, h *lab.Host) {
	t.Helper()
	for _, version := range []string{"ipv4", "ipv6"} {
		for _, setting := range []string{"base_reachable_time_ms=3600000", "delay_first_probe_time=3600"} {
			check(t, h.Sysctl(fmt.Sprintf("net/%s/neigh/%s/%s", version, lab.HostInterface, setting)))
		}
	}
}

// passAddresses moves 10.1.0.N and fd00:1::N from one host to another.
func passAddresses(t *testing.T, from, to *lab.Host, n int) (ips []netip.Addr) {
	t.Helper()
	for _, address := range host("", "", n).Addresses {
		check(t, from.RemoveAddress(address))
		check(t, to.AddAddress(address))
		ips = append(ips, netip.MustParsePrefix(address).Addr())
	}
	return ips
}

func TestReusedAddressIsAnnounced(t *testing.T) {
	inEveryFormat(t, func(t *testing.T, format lab.Format) {
		e := newEdges(t, format)
		a, b, c, d := e.Host("a"), e.Host("b"), e.Host("c"), e.Host("d")
		keepNeighbors(t, a)
		reaches(t, a, b.IPs...)

		check(t, e.ctl.Delete("/v1/vms/b"))
		check(t, e.ctl.Stop())
		check(t, e.ctl.Start())
		check(t, e.ctl.WaitReady(t.Context()))
		ips := passAddresses(t, b, c, 2)
		e.update(t, c, "blue", func(vm *lab.VM) { vm.IPs = ips })
		reaches(t, a, ips...)

		// One write takes the addresses from a bridged hop to a routed one.
		e.convert(t, "hv2", true)
		passAddresses(t, c, b, 2)
		giver, taker := c.VM("blue"), b.VM("blue")
		giver.IPs, taker.IPs = []netip.Addr{ip("10.1.0.3")}, ips
		e.register(t, giver, taker)
		reaches(t, a, ips...)
		reaches(t, d, ips...)
	})
}

func TestLearnedAddressIsGivenUp(t *testing.T) {
	inEveryFormat(t, func(t *testing.T, format lab.Format) {
		f := newThreeHops(t, format, []lab.HostSpec{host("peer", "hv1", 1), host("old", "hv2", 2), host("new", "hv3", 3)}, "--learn")
		f.learnIn(t, "default")
		asker, old, heir := f.Host("peer"), f.Host("old"), f.Host("new")
		ips := []netip.Addr{old.IPv4(), old.IPv6()}
		reaches(t, asker, append(ips, heir.IPv4(), heir.IPv6())...)
		probe := func(target netip.Addr) []byte {
			return craft.Ask(craft.Peer{MAC: heir.MAC, IP: unspecified(target)}, craft.Peer{IP: target})
		}
		for _, target := range ips {
			answered(t, heir, probe(target), target)
		}

		for _, address := range host("", "", 2).Addresses {
			check(t, old.RemoveAddress(address))
		}
		// The check is passed on to the others only once the old holder has failed to answer.
		atHeir, atAsker := tapHost(t, heir), tapHost(t, asker)
		for _, target := range ips {
			eventually(t, func() error {
				check(t, atHeir.Send(probe(target)))
				for _, frame := range received(atAsker) {
					if bytes.HasPrefix(frame.Data, probe(target)) {
						return nil
					}
				}
				return fmt.Errorf("no one else was asked for %s", target)
			})
			if answers := atHeir.answers(target); len(answers) > 0 {
				t.Errorf("%s was defended for %s, which gave it up", target, answers[0].mac)
			}
		}

		for _, address := range host("", "", 2).Addresses {
			check(t, heir.AddAddress(address))
		}
		keepNeighbors(t, asker)
		eventually(t, func() error {
			check(t, asker.ForgetNeighbors())
			for _, target := range ips {
				if err := asker.Ping(target, quiet); err != nil {
					return err
				}
			}
			return nil
		})
	})
}
