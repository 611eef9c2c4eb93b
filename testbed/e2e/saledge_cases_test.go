package e2e

import (
	"bytes"
	"fmt"
	"net/netip"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// TestSALEdgeCases covers, under a protection pair, the VMs that are more than a MAC and its IPs at one place.
func TestSALEdgeCases(t *testing.T) {
	t.Parallel()
	topology := lab.PairedRack()
	topology.Hosts = silentPorts("hv1", "hv2", "hv3")
	f := askersOn(newFabric(t, lab.NSH, topology, salEdge...))
	check(t, f.ctl.Pair("tor1", "tor2"))
	f.network(t, "blue", "broadcast", "drop")
	f.add(t, "blue", "hv1", "asker")
	f.add(t, "blue", "hv3", "anchor")

	t.Run("addresses that only Locus can place", func(t *testing.T) {
		service, spare := ip("10.9.0.1"), ip("10.9.0.2")
		f.place(t, "server", "blue", "hv3", func(vm *lab.VM) { vm.IPs, vm.Shared = append(vm.IPs, service), []netip.Addr{service} })
		f.place(t, "standby", "blue", "hv3", func(vm *lab.VM) { vm.Allowed = []string{spare.String()} })
		f.synced(t)
		far, near := f.port(t, "standby"), f.port(t, "asker")
		mark := newMark()
		check(t, near.Send(craft.Mark(craft.Ask(f.self(t, "asker", inIPv4), craft.Peer{IP: spare}), mark)))
		arrives(t, mark, far)

		// Locus gets a copy of each miss now, and leaves this one to the switches.
		f.resolves(t, "asker", "anchor", inIPv4)
		check(t, near.Send(craft.Ask(f.self(t, "asker", inIPv4), craft.Peer{IP: service})))
		eventually(t, func() error {
			if answers := near.answers(service); len(answers) != 1 || answers[0].mac.String() != f.vms["server"].MAC {
				return fmt.Errorf("the answers for the shared IP are %v", answers)
			}
			return nil
		})
		f.destroy(t, "server", "standby")
	})

	t.Run("user groups hold for VMs that have learned each other", func(t *testing.T) {
		f.network(t, "red") // its VLAN lets it share the ports
		f.add(t, "red", "hv1", "in-g1")
		f.add(t, "red", "hv3", "in-g2", "in-both")
		f.carries(t, "in-g1", "in-g2", inIPv4, 0)
		f.knows(t, "hv1", "in-g2")
		for name, groups := range map[string][]string{"in-g1": {"g1"}, "in-g2": {"g2"}} {
			f.place(t, name, "red", f.vms[name].Switch, func(vm *lab.VM) { vm.UserGroups = groups })
		}
		// A port is in the groups of all its VMs, so this one moves to its own.
		f.place(t, "in-both", "red", "hv2", func(vm *lab.VM) { vm.UserGroups = []string{"g1", "g2"} })
		f.synced(t)
		f.ctl.Kill()
		mark, far := newMark(), f.port(t, "in-g2")
		for _, version := range []int{inIPv4, inIPv6} {
			from, to := f.self(t, "in-g1", version), f.self(t, "in-g2", version)
			near := f.send(t, "in-g1", craft.Mark(craft.Ask(from, craft.Peer{IP: to.IP}), mark))
			f.send(t, "in-g1", craft.Datagram(from, to, mark))
			f.resolves(t, "in-g1", "in-both", version)
			f.carries(t, "in-g1", "in-both", version, 0)
			f.carries(t, "in-both", "in-g2", version, 0)
			if answers := near.answers(to.IP); len(answers) > 0 {
				t.Errorf("in-g1 was told %v", answers)
			}
		}
		noneArrived(t, mark, far)
		f.restart(t)
		f.destroy(t, "in-g1", "in-g2", "in-both")
	})

	t.Run("a migrating VM asks from its destination", func(t *testing.T) {
		f.add(t, "blue", "hv3", "mover")
		_, err := f.ctl.CLI("vm", "move", "mover", "--switch", "hv2", "--port", "on-hv2")
		check(t, err)
		f.synced(t)
		arrived := f.vms["mover"]
		arrived.Switch, arrived.Port = "hv2", "on-hv2"
		f.vms["mover"] = arrived
		f.resolves(t, "mover", "anchor", inIPv4)
		f.destroy(t, "mover")
	})

	t.Run("a routed hop, and a pair's dead link, with Locus stopped", func(t *testing.T) {
		check(t, f.ctl.Amend("hv1", lab.Object{"forwarding": "routed"}))
		names := []string{"near4", "near6", "far4", "far6"}
		f.add(t, "blue", "hv2", names[:2]...)
		f.add(t, "blue", "hv3", append(names[2:], "spare1", "spare2")...)
		own := (&edges{fabric: f.fabric}).switchMAC(t, "hv1")
		f.synced(t)
		f.ctl.Kill()
		for i, name := range names {
			f.given[name] = own
			f.carries(t, "asker", name, i%2, 1500)
			f.knows(t, "hv1", name)
			f.resolves(t, "asker", name, 1-i%2)
		}
		for i, name := range []string{"spare1", "spare2"} {
			link := f.Link("hv1", fmt.Sprint("tor", i+1))
			check(t, link.Cut())
			f.given[name] = own
			// The switches take a moment to see the cut.
			eventually(t, func() error {
				f.send(t, "asker", craft.Datagram(f.self(t, "asker", inIPv4), craft.Peer{MAC: own, IP: f.vms[name].IPs[0]}, string(make([]byte, 1400))))
				if f.learned(t, "hv1")[name] == "" {
					return fmt.Errorf("hv1 has not learned %s without its link to tor%d", name, i+1)
				}
				return nil
			})
			check(t, link.Restore())
		}
		f.restart(t)
		check(t, f.ctl.Amend("hv1", lab.Object{"forwarding": "bridged"}))
		f.destroy(t, append(names, "spare1", "spare2", "asker", "anchor")...)
		f.knowsOnly(t, "hv1")
	})

	t.Run("in mat no entry leads to another tenant", func(t *testing.T) {
		f.format = lab.MAT
		f.network(t, "green")
		f.network(t, "red")
		f.add(t, "green", "hv1", "client")
		f.add(t, "green", "hv3", "doomed", "witness")
		f.carries(t, "client", "doomed", inIPv4, 0)
		f.knows(t, "hv1", "doomed")
		doomed, delegate, late := f.vms["doomed"], f.given["doomed"], newMark()
		frame := craft.Datagram(f.self(t, "client", inIPv4), craft.Peer{MAC: delegate, IP: doomed.IPs[0]}, late)
		f.destroy(t, "doomed")
		eventually(t, func() error {
			f.place(t, "heir", "red", "hv3", func(vm *lab.VM) { vm.IPs = doomed.IPs[:1] })
			if got := f.location(t, "heir"); !bytes.Equal(got, delegate) {
				f.destroy(t, "heir")
				return fmt.Errorf("the heir has %s, and not yet %s", got, delegate)
			}
			return nil
		})
		far := f.port(t, "heir")
		f.send(t, "client", frame)
		f.carries(t, "client", "witness", inIPv4, 0)
		noneArrived(t, late, far)
	})
	f.synced(t)
}
