package e2e

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/apps/distribution/policy"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/sim"
)

// redVLAN keeps the network red apart from the untagged one on the same port.
const redVLAN = 20

var tabledHops = []string{"hv1", "hv2", "hv3"}

// tabled is a fabric whose hypervisors each have a port with no network stack behind
// it. VMs on those ports send nothing but what a test sends for them.
type tabled struct {
	*fabric
	vms  map[string]lab.VM
	made int
}

func newTabled(t *testing.T, p policy.Policy, format lab.Format, hosts ...lab.HostSpec) *tabled {
	topology := lab.LeafSpine(1, len(tabledHops), 1)
	topology.Hosts = hosts
	for _, name := range tabledHops {
		topology.Hosts = append(topology.Hosts, lab.HostSpec{Name: "on-" + name, Switch: name})
	}
	return &tabled{fabric: newFabric(t, format, topology, "--distribution", p.Name), vms: map[string]lab.VM{}}
}

func (f *tabled) limit(t *testing.T, capacity int) {
	t.Helper()
	for _, name := range tabledHops {
		check(t, f.ctl.Amend(name, lab.Object{"capacity": capacity}))
	}
	check(t, f.Settle())
}

// place creates or moves a VM.
func (f *tabled) place(t *testing.T, name, network, at string, changes ...func(*lab.VM)) {
	t.Helper()
	vm, exists := f.vms[name]
	if !exists {
		f.made++
		vm = crowd(byte(f.made), 1, func(_ int, vm *lab.VM) { vm.Name, vm.Network = name, network })[0]
	}
	vm.Switch, vm.Port = at, "on-"+at
	if vm.Network == "red" {
		vm.VLAN = redVLAN
	}
	for _, change := range changes {
		change(&vm)
	}
	f.vms[name] = vm
	f.register(t, vm)
}

func (f *tabled) destroy(t *testing.T, names ...string) {
	t.Helper()
	for _, name := range names {
		check(t, f.ctl.Delete("/v1/vms/"+name))
		delete(f.vms, name)
	}
}

func (f *tabled) port(t *testing.T, vm string) wire { return tapHost(t, f.Host(f.vms[vm].Port)) }

// datagram is from one VM to another, at the MAC that ARP gives.
func (f *tabled) datagram(t *testing.T, from, to, mark string) []byte {
	target := vmPeer(t, f.vms[to])
	if f.format == lab.MAT {
		target.MAC = f.location(t, to)
	}
	frame := craft.Datagram(vmPeer(t, f.vms[from]), target, mark)
	if vlan := f.vms[from].VLAN; vlan != 0 {
		return craft.Tag(frame, vlan)
	}
	return frame
}

// passes sends one datagram, and waits for it. There is no second try.
func (f *tabled) passes(t *testing.T, from, to string) {
	t.Helper()
	check(t, f.Settle()) // or the datapath's cache may still forward by an entry that was just evicted
	mark, far := newMark(), f.port(t, to)
	check(t, f.port(t, from).Send(f.datagram(t, from, to, mark)))
	arrives(t, mark, far)
}

// entries returns the remote VMs that a switch really has flows for, each with its next hop.
func (f *tabled) entries(t *testing.T, name string) map[string]string {
	t.Helper()
	flows, err := lab.List[api.Flow](f.ctl, "/v1/switches/"+name+"/flows")
	check(t, err)
	entries := map[string]string{}
	for _, flow := range flows {
		if flow.TableName != "find" || flow.Owner == "switch" {
			continue
		}
		owner := strings.TrimPrefix(flow.Owner, "vm ")
		if vm, err := f.ctl.VM(owner); err != nil || vm.Switch != name {
			entries[owner] = flow.Actions
		}
	}
	return entries
}

func (f *tabled) holds(t *testing.T, name string, want ...string) error {
	got := slices.Sorted(maps.Keys(f.entries(t, name)))
	if want := slices.Sorted(slices.Values(want)); !slices.Equal(got, want) {
		return fmt.Errorf("%s holds %v, want %v", name, got, want)
	}
	return nil
}

func (f *tabled) usage(t *testing.T, name string) (usage api.SwitchUsage) {
	t.Helper()
	check(t, f.ctl.Get("/v1/switches/"+name+"/distribution", &usage))
	return usage
}

// smallTrace has joins, evictions, a stale entry, a VM that comes home, and departures.
const smallTrace = `
	create a1 blue hv1, create b1 blue hv2, create b2 blue hv2, create r2 red hv2, create r3 red hv3, create b3 blue hv2,
	resolve a1 b1, resolve r3 r2, create c1 blue hv3, resolve a1 b2, resolve a1 b1, resolve a1 c1, resolve a1 b3,
	migrate b3 hv3, resolve a1 b3, resolve b1 a1, migrate c1 hv1, destroy b1, resolve b3 b2, migrate r3 hv1, destroy b3, resolve r2 r3`

func (f *tabled) agreesWithSimulator(t *testing.T, p policy.Policy) {
	const capacity = 3
	f.limit(t, capacity)
	var trace sim.Trace
	var events []sim.Event
	for line := range strings.SplitSeq(smallTrace, ",") {
		words := strings.Fields(line)
		last := words[len(words)-1]
		event := sim.Event{Kind: sim.Kind(words[0]), VM: words[1], Tenant: words[len(words)-2], Switch: last, Target: last}
		check(t, trace.Add(event))
		events = append(events, event)
	}
	for i, simulated := range trace.Entries(sim.Setup{Policy: p, Capacity: capacity}) {
		switch e := events[i]; e.Kind {
		case sim.Create, sim.Migrate:
			f.place(t, e.VM, e.Tenant, e.Switch)
		case sim.Destroy:
			f.destroy(t, e.VM)
		case sim.Resolve:
			f.passes(t, e.VM, e.Target)
		}
		for _, name := range tabledHops {
			if err := f.holds(t, name, simulated[name]...); err != nil {
				t.Fatalf("after %v: %v", events[i], err)
			}
		}
	}
	f.synced(t)
	f.destroy(t, slices.Collect(maps.Keys(f.vms))...)
}

func TestDistribution(t *testing.T) {
	t.Parallel()
	for i, p := range policy.All() {
		if p == policy.SALEdge {
			continue // The controller keeps no table for it: see TestSALEdge.
		}
		t.Run(p.Name, func(t *testing.T) {
			t.Parallel()
			f := newTabled(t, p, lab.Formats[(i+1)%len(lab.Formats)], host("a", "hv1", 1), host("b", "hv2", 2), host("c", "hv3", 3), host("metal", "tor1", 4))
			f.network(t, "blue")
			f.network(t, "red")
			t.Run("the simulator agrees", func(t *testing.T) { f.agreesWithSimulator(t, p) })

			peers := []string{"p1", "p2", "p3", "p4"}
			f.limit(t, 1)
			f.place(t, "asker", "blue", "hv1")
			for i, name := range peers {
				f.place(t, name, "blue", tabledHops[1+i%2])
			}
			t.Run("a table of one entry loses no frame", func(t *testing.T) { f.losesNothing(t, peers) })
			t.Run("entries outlive the controller", func(t *testing.T) { f.survivesRestart(t) })
			t.Run("hosts resolve and reach each other", func(t *testing.T) {
				f.limit(t, 1)
				hosts := f.join(t, "green", "a", "b", "c", "metal")
				for _, peer := range hosts[1:] {
					reaches(t, hosts[0], peer.IPs...)
				}
				check(t, hosts[0].Transfer(hosts[1], hosts[1].IPv4(), 1<<16))
				if out, err := f.ctl.CLI("distribution"); err != nil || !strings.Contains(out, "policy: "+p.Name) || !strings.Contains(out, "hv3") {
					t.Errorf("locus distribution: %v\n%s", err, out)
				}
			})
			f.synced(t)
		})
	}
}

func (f *tabled) losesNothing(t *testing.T, peers []string) {
	before, near := f.usage(t, "hv1"), f.port(t, "asker")
	var frames [][]byte
	var marks []string
	var far []wire
	for _, name := range peers {
		marks, far = append(marks, newMark()), append(far, f.port(t, name))
		frames = append(frames, f.datagram(t, "asker", name, marks[len(marks)-1]))
	}
	for _, name := range peers {
		frames = append(frames, craft.Ask(vmPeer(t, f.vms["asker"]), craft.Peer{IP: f.vms[name].IPs[0]}))
	}
	check(t, near.Send(frames...))
	for i, name := range peers {
		arrives(t, marks[i], far[i])
		eventually(t, func() error {
			if n := len(near.answers(f.vms[name].IPs[0])); n != 1 {
				return fmt.Errorf("%d answers for %s", n, name)
			}
			return nil
		})
	}
	f.synced(t)
	after := f.usage(t, "hv1")
	if held := f.entries(t, "hv1"); len(held) != 1 || after.Entries != 1 {
		t.Errorf("hv1 holds %v, and reports %d entries", held, after.Entries)
	}
	if least := uint64(len(peers) - 1); after.Misses < before.Misses+least || after.Evictions < before.Evictions+least || after.Messages < before.Messages+2*least {
		t.Errorf("the counters went from %+v to %+v", before, after)
	}
	f.metric(t, `locus_distribution_entries\{switch="hv1"\} 1$`)
	for _, counter := range []string{"messages", "misses", "evictions"} {
		f.metric(t, `locus_distribution_`+counter+`_total\{switch="hv1"\} [1-9]`)
	}
}

func (f *tabled) survivesRestart(t *testing.T) {
	f.limit(t, 2)
	for _, name := range []string{"p1", "p2", "p3", "p4", "p1", "p4", "p3"} {
		f.passes(t, "asker", name)
	}
	f.synced(t)
	before, held := f.state(t), slices.Collect(maps.Keys(f.entries(t, "hv1")))
	to := f.datagram(t, "asker", "p3", "<no controller>")
	f.ctl.Kill()
	far := f.port(t, "p3")
	check(t, f.port(t, "asker").Send(to))
	arrives(t, "<no controller>", far)
	check(t, f.ctl.Start())
	check(t, f.ctl.WaitReady(t.Context()))
	check(t, unchanged(before, f.state(t), tabledHops...)) // The ToRs may have ended a redirection.
	check(t, f.holds(t, "hv1", held...))
	eventually(t, func() error {
		if usage := f.usage(t, "hv1"); usage.Hits == 0 || usage.Misses > 0 || usage.Entries != 2 {
			return fmt.Errorf("after the restart hv1 reports %+v", usage)
		}
		return nil
	})
	f.metric(t, `locus_distribution_hits_total\{switch="hv1"\} [1-9]`)
	f.metric(t, `locus_distribution_misses_total\{switch="hv1"\} 0$`)
}

func TestStaleEntries(t *testing.T) {
	eachFormat(t, func(t *testing.T, format lab.Format) {
		f := newTabled(t, policy.Central, format)
		f.network(t, "blue")
		f.network(t, "red")
		f.place(t, "asker", "blue", "hv1")
		for _, name := range []string{"used", "idle", "doomed"} {
			f.place(t, name, "blue", "hv2")
			f.passes(t, "asker", name)
		}
		before := f.entries(t, "hv1")
		corrected := func(name string) func() error {
			return func() error {
				if now := f.entries(t, "hv1")[name]; now == before[name] || now == "" {
					return fmt.Errorf("hv1 has %q for %s, and had %q", now, name, before[name])
				}
				return nil
			}
		}

		f.place(t, "used", "blue", "hv3")
		if corrected("used")() == nil {
			t.Fatal("the move was pushed")
		}
		messages := f.usage(t, "hv1").Messages
		f.passes(t, "asker", "used")
		eventually(t, corrected("used"))
		// A report and a correction are two messages. The end of the redirection would be one.
		if usage := f.usage(t, "hv1"); usage.Corrections != 1 || usage.Messages != messages+2 {
			t.Errorf("hv1 had %d messages, and now reports %+v", messages, usage)
		}

		// Another tenant takes the id and the addresses of a VM whose entry is stale.
		doomed, late := f.vms["doomed"], f.datagram(t, "asker", "doomed", "<late>")
		f.place(t, "doomed", "blue", "hv3")
		f.destroy(t, "doomed")
		f.place(t, "heir", "red", "hv2", func(vm *lab.VM) { vm.MAC, vm.IPs = doomed.MAC, doomed.IPs })
		check(t, f.holds(t, "hv1", "idle", "used"))
		heir := f.port(t, "heir")
		check(t, f.port(t, "asker").Send(late))
		f.passes(t, "asker", "idle")
		noneArrived(t, "<late>", heir)

		if format == lab.MAT {
			f.place(t, "idle", "blue", "hv3")
			f.synced(t)
			eventually(t, corrected("idle"))
			f.passes(t, "asker", "idle")
		}
		f.synced(t)
	})
}

// TestMisses covers the frames whose entry is not simply that of their destination.
func TestMisses(t *testing.T) {
	eachFormat(t, func(t *testing.T, format lab.Format) {
		f := newTabled(t, policy.Central, format)
		f.limit(t, 1)
		f.network(t, "blue")
		service, linkLocal := ip("10.9.0.1"), ip("fe80::99")
		f.place(t, "asker", "blue", "hv1")
		f.place(t, "other", "blue", "hv3")
		f.place(t, "server", "blue", "hv2", func(vm *lab.VM) { vm.IPs, vm.Shared = append(vm.IPs, service), []netip.Addr{service} })
		f.place(t, "router", "blue", "hv2", func(vm *lab.VM) { vm.Router = true })
		f.place(t, "owner", "blue", "hv2", func(vm *lab.VM) { vm.IPs = append(vm.IPs, linkLocal) })
		asker, near, far := vmPeer(t, f.vms["asker"]), f.port(t, "asker"), f.port(t, "server")
		via := func(name string, address netip.Addr) craft.Peer {
			if format == lab.MAT {
				return craft.Peer{MAC: f.location(t, name), IP: address}
			}
			return craft.Peer{MAC: vmPeer(t, f.vms[name]).MAC, IP: address}
		}
		// send makes sure that the frame misses.
		send := func(t *testing.T, frame []byte) (mark string) {
			f.passes(t, "asker", "other")
			check(t, f.Settle())
			mark = newMark()
			check(t, near.Send(craft.Mark(frame, mark)))
			return mark
		}

		for name, c := range map[string]struct {
			frame []byte
			entry string
		}{
			"a shared IP":   {craft.Datagram(asker, via("server", service), ""), "server"},
			"past a router": {craft.Datagram(asker, via("router", ip("192.0.2.1")), ""), "router"},
			"unicast ARP":   {craft.Ask(asker, vmPeer(t, f.vms["owner"])), "owner"},
		} {
			t.Run(name, func(t *testing.T) {
				arrives(t, send(t, c.frame), far)
				check(t, f.holds(t, "hv1", c.entry))
				f.synced(t)
			})
		}
		t.Run("link-local sources", func(t *testing.T) {
			from := func(address netip.Addr) []byte {
				return craft.Datagram(craft.Peer{MAC: asker.MAC, IP: address}, craft.AllNodes, "")
			}
			forged := send(t, from(linkLocal))
			eventually(t, func() error { return f.holds(t, "hv1", "owner") })

			free := ip("fe80::77")
			arrives(t, send(t, from(free)), far)
			noneArrived(t, forged, far)
			f.place(t, "owner", "blue", "hv2", func(vm *lab.VM) { vm.IPs = append(vm.IPs, free) })
			forged = send(t, from(free))
			arrives(t, send(t, from(ip("fe80::78"))), far)
			noneArrived(t, forged, far)
		})
		t.Run("a broadcast server", func(t *testing.T) {
			f.network(t, "blue", "broadcast", "vm:router")
			arrives(t, send(t, craft.Datagram(asker, craft.Broadcast, "")), far)
		})
		f.synced(t)
	})
}

func TestDistributionOverVXLAN(t *testing.T) {
	t.Parallel()
	o := newOverlay(t, 2, []lab.HostSpec{host("a", "hv1", 1), host("b", "hv2", 2), host("c", "hv2", 3)})
	check(t, o.ctl.Amend("hv1", lab.Object{"capacity": 1}))
	hosts := o.join(t, "blue", "a", "b", "c")
	for _, peer := range hosts[1:] {
		reaches(t, hosts[0], peer.IPs...)
	}
	if usage := (&tabled{fabric: o.fabric}).usage(t, "hv1"); usage.Entries != 1 || usage.Misses == 0 {
		t.Errorf("hv1 reports %+v", usage)
	}
	o.synced(t)
}
