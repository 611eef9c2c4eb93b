package e2e

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/apps/distribution/policy"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

var salEdge = []string{"--distribution", policy.SALEdge.Name}

// askers is a fabric under sal-edge. It remembers what ARP gives for each VM, so that a test can go on with Locus stopped.
type askers struct {
	*tabled
	given map[string]net.HardwareAddr
}

// silentPorts gives each switch a port with no network stack behind it.
func silentPorts(switches ...string) (hosts []lab.HostSpec) {
	for _, name := range switches {
		hosts = append(hosts, lab.HostSpec{Name: "on-" + name, Switch: name})
	}
	return hosts
}

func askersOn(f *fabric) *askers {
	return &askers{&tabled{fabric: f, vms: map[string]lab.VM{}}, map[string]net.HardwareAddr{}}
}

// newAskers has three racks, and hv4 beside hv1 in the first. Its links have room for a header and no more.
func newAskers(t *testing.T, format lab.Format) *askers {
	topology := lab.LeafSpine(1, 3, 1)
	topology.Switches = append(topology.Switches, lab.SwitchSpec{Name: "hv4", Role: lab.Hypervisor})
	topology.Links = append(topology.Links, lab.LinkSpec{A: "hv4", B: "tor1"})
	for i := range topology.Links {
		topology.Links[i].MTU = 1500 + nshHeader
	}
	topology.Hosts = append(silentPorts("hv1", "hv2", "hv3", "hv4", "tor1"), host("a", "hv1", 1), host("b", "hv2", 2))
	return askersOn(newFabric(t, format, topology, salEdge...))
}

// add creates or moves VMs with both versions of IP.
func (f *askers) add(t *testing.T, network, at string, names ...string) {
	t.Helper()
	for _, name := range names {
		f.place(t, name, network, at, func(vm *lab.VM) {
			if len(vm.IPs) == 1 {
				vm.IPs = append(vm.IPs, ip(fmt.Sprintf("fd00:2::%d", f.made)))
			}
		})
		if f.given[name] = vmPeer(t, f.vms[name]).MAC; f.format == lab.MAT {
			f.given[name] = f.answerFor(t, &lab.Host{Name: name})
		}
	}
}

// The versions of IP, as indexes of a VM's addresses.
const inIPv4, inIPv6 = 0, 1

func (f *askers) self(t *testing.T, name string, version int) craft.Peer {
	return craft.Peer{MAC: vmPeer(t, f.vms[name]).MAC, IP: f.vms[name].IPs[version]}
}

// send sends a frame as a VM, and returns a tap on its port.
func (f *askers) send(t *testing.T, from string, frame []byte) wire {
	t.Helper()
	if vlan := f.vms[from].VLAN; vlan != 0 {
		frame = craft.Tag(frame, vlan)
	}
	near := f.port(t, from)
	check(t, near.Send(frame))
	return near
}

// carries sends one datagram in an IP packet of a size, or of any for 0. There is no second try.
func (f *askers) carries(t *testing.T, from, to string, version, size int) {
	t.Helper()
	mark, far := newMark(), f.port(t, to)
	headers := []int{28, 48}[version]
	payload := mark + strings.Repeat(".", max(size-headers-len(mark), 0))
	f.send(t, from, craft.Datagram(f.self(t, from, version), craft.Peer{MAC: f.given[to], IP: f.vms[to].IPs[version]}, payload))
	if got := arrives(t, mark, far); !bytes.Contains(got.Data, []byte(payload)) || !bytes.Equal(got.Dst(), vmPeer(t, f.vms[to]).MAC) || got.Src()[0]&1 != 0 {
		t.Errorf("%s got\n%s", to, got.Decode())
	}
}

// resolves sends one request. Its first hop answers, or on a datapath that cannot, the owner gets it.
func (f *askers) resolves(t *testing.T, from, to string, version int) {
	t.Helper()
	target, mark, far := f.vms[to].IPs[version], newMark(), f.port(t, to)
	near := f.send(t, from, craft.Mark(craft.Ask(f.self(t, from, version), craft.Peer{IP: target}), mark))
	eventually(t, func() error {
		answers := near.answers(target)
		if version == inIPv6 && len(marked(mark, far)) == 1 && f.Datapath == lab.Kernel || len(answers) == 1 && bytes.Equal(answers[0].mac, f.given[to]) {
			return nil
		}
		return fmt.Errorf("%s got the answers %v for %s, and wants %s", from, answers, to, f.given[to])
	})
}

// learned returns the VMs whose MACs a switch has learned, each with its next hop. It does not ask Locus.
func (f *askers) learned(t *testing.T, name string) map[string]string {
	t.Helper()
	flows, err := f.Switch(name).Ofctl("dump-flows", "table=206,cookie=0x6500000000000000/-1")
	check(t, err)
	entries := map[string]string{}
	for _, flow := range containing(strings.Split(flows, "\n"), "actions=") {
		match, actions, _ := strings.Cut(flow, " actions=")
		_, known, _ := strings.Cut(match, "priority=")
		for vm := range f.vms {
			mac := vmPeer(t, f.vms[vm]).MAC
			if strings.Contains(match, fmt.Sprintf("reg4=%#x/0xffff,reg5=%#x,", binary.BigEndian.Uint16(mac), binary.BigEndian.Uint32(mac[2:]))) {
				known = vm
			}
		}
		entries[known] = actions
	}
	return entries
}

// knows waits until a switch has learned the VMs.
func (f *askers) knows(t *testing.T, name string, vms ...string) {
	t.Helper()
	eventually(t, func() error {
		if held := slices.Sorted(maps.Keys(f.learned(t, name))); len(without(vms, held)) > 0 {
			return fmt.Errorf("%s has learned %v, and not all of %v", name, held, vms)
		}
		return nil
	})
	check(t, f.Settle())
}

// knowsOnly waits until a switch has learned no more than the VMs.
func (f *askers) knowsOnly(t *testing.T, name string, vms ...string) {
	t.Helper()
	eventually(t, func() error {
		if held := slices.Sorted(maps.Keys(f.learned(t, name))); !slices.Equal(held, slices.Sorted(slices.Values(vms))) {
			return fmt.Errorf("%s has learned %v, want %v", name, held, vms)
		}
		return nil
	})
}

func (f *askers) restart(t *testing.T) {
	t.Helper()
	check(t, f.ctl.Start())
	check(t, f.ctl.WaitReady(t.Context()))
}

func TestSALEdge(t *testing.T) {
	eachFormat(t, func(t *testing.T, format lab.Format) {
		f := newAskers(t, format)
		foreign := []wire{f.tapLink(t, "tor1", "hv4"), f.tapLink(t, "core1", "tor3")}
		f.works(t, f.tapLink(t, "hv1", "tor1"), func() []lab.Frame { return received(foreign...) }, "hv1", "tor1")
	})
}

func TestSALEdgeOverVXLAN(t *testing.T) {
	t.Parallel()
	hosts := append(silentPorts("hv1", "hv2", "hv3", "hv4"), host("a", "hv1", 1), host("b", "hv2", 2))
	o := newOverlay(t, 4, hosts, salEdge...)
	f := askersOn(o.fabric)
	hv3, hv4 := o.tapVTEP(t, "hv3"), o.tapVTEP(t, "hv4")
	f.works(t, o.tapVTEP(t, "hv1"), func() []lab.Frame {
		return slices.DeleteFunc(append(hv3.Frames(), hv4.Frames()...), func(frame lab.Frame) bool { return frame.Decode().Layer(layers.LayerTypeVXLAN) == nil })
	}, "hv1")
	t.Run("an unmanaged VTEP forges nothing", func(t *testing.T) { f.distrustsVTEP(t, o) })
}

// works goes through the policy. up receives what hv1 sends, and foreign what the switches of another tenant get.
func (f *askers) works(t *testing.T, up wire, foreign func() []lab.Frame, firstHops ...string) {
	hosts := f.join(t, "blue", "a", "b")
	f.network(t, "red")
	f.add(t, "red", "hv3", "red3")
	f.add(t, "red", "hv4", "red4")
	f.add(t, "blue", "hv2", "by-arp", "by-nd", "by-ipv4", "by-ipv6", "long-ipv4", "long-ipv6", "by-mac")
	for _, name := range firstHops {
		f.add(t, "blue", name, "at-"+name)
	}
	f.synced(t)
	before := len(foreign())
	f.ctl.Kill()

	t.Run("VMs that never spoke connect with Locus stopped", func(t *testing.T) {
		reaches(t, hosts[0], hosts[1].IPs...)
		check(t, hosts[0].Transfer(hosts[1], hosts[1].IPv4(), 1<<16))
	})
	for _, name := range firstHops {
		t.Run("each kind of miss at "+name, func(t *testing.T) { f.misses(t, name) })
	}
	t.Run("the request is as the docs give it", func(t *testing.T) { f.isDocumented(t, up) })
	t.Run("no other tenant's switch sees a frame", func(t *testing.T) {
		seen := len(foreign())
		f.carries(t, "red3", "red4", inIPv4, 0)
		f.carries(t, "red4", "red3", inIPv6, 0)
		// These have come after all that blue sent, and each is red's.
		frames := foreign()
		red := func(frame lab.Frame) bool {
			return markPattern.Match(frame.Data) && bytes.Contains(frame.Data, f.self(t, "red3", inIPv4).IP.AsSlice()) ||
				bytes.Contains(frame.Data, f.self(t, "red3", inIPv6).IP.AsSlice()) || bytes.Contains(frame.Data, f.self(t, "red3", inIPv4).MAC)
		}
		if seen != before || len(frames) == seen || len(slices.DeleteFunc(frames, red)) != before {
			t.Errorf("they had %d frames, and %d after blue's traffic", before, seen)
		}
	})

	held := f.learned(t, "hv1")
	f.restart(t)
	t.Run("Locus explains the entries, and leaves them", func(t *testing.T) { f.explains(t, held) })
	t.Run("a sender is corrected", func(t *testing.T) { f.corrects(t) })
	t.Run("a VM forges nothing", func(t *testing.T) { f.distrustsVM(t, up) })
	t.Run("capacity", func(t *testing.T) { f.fits(t) })
	f.synced(t)
}

func (f *askers) misses(t *testing.T, at string) {
	asker := "at-" + at
	f.resolves(t, asker, "by-arp", inIPv4)
	f.resolves(t, asker, "by-nd", inIPv6)
	f.carries(t, asker, "by-ipv4", inIPv4, 0)
	f.carries(t, asker, "by-ipv6", inIPv6, 0)
	size := 1500
	if f.format == lab.VXLAN {
		size -= 50
	}
	f.carries(t, asker, "long-ipv4", inIPv4, size)
	f.carries(t, asker, "long-ipv6", inIPv6, size)
	mark, far := newMark(), f.port(t, "by-mac")
	f.send(t, asker, craft.Ethernet(f.self(t, asker, inIPv4).MAC, f.self(t, "by-mac", inIPv4).MAC, craft.Experimental, mark))
	delivered(t, mark, []wire{far})

	f.knows(t, at, "by-arp", "by-nd", "by-ipv4", "by-ipv6", "long-ipv4", "long-ipv6", "by-mac")
	f.knows(t, "hv2", asker)
	f.carries(t, "by-arp", asker, inIPv4, 0)
	f.carries(t, asker, "long-ipv6", inIPv6, size)
	if i := slices.IndexFunc(received(far), func(frame lab.Frame) bool { return frame.Src()[0]&1 != 0 }); i >= 0 {
		t.Errorf("a VM got\n%s", received(far)[i].Decode())
	}
}

// extendedARP is a message as docs/distribution.md gives it.
func (f *askers) extendedARP(kind byte, to net.HardwareAddr, operation uint16, vm craft.Peer, location net.HardwareAddr, other netip.Addr) []byte {
	const known, translated, withIP = 0x01, 0x04, 0x10
	source := net.HardwareAddr{0x0f, 0x4c, 0x4f, kind, withIP, known}
	if f.format == lab.MAT {
		source[5] |= translated
	}
	const size = 42
	return craft.ARP(source, to, operation, vm, craft.Peer{MAC: location, IP: other})[:size]
}

func (f *askers) isDocumented(t *testing.T, up wire) {
	asker := f.self(t, "at-hv1", inIPv4)
	const upToLocation = 32
	want := f.extendedARP(1, craft.Broadcast.MAC, 24, asker, asker.MAC, f.vms["by-arp"].IPs[inIPv4])
	for _, frame := range received(up) {
		if _, rest, found := bytes.Cut(frame.Data, want[:upToLocation]); found && bytes.HasPrefix(rest[6:], want[upToLocation+6:]) {
			f.given["location of hv1"] = rest[:6]
			return
		}
	}
	t.Errorf("hv1 did not send %x", want)
}

func (f *askers) explains(t *testing.T, held map[string]string) {
	if got := f.given["location of hv1"]; f.format != lab.VXLAN && !bytes.Equal(got, f.location(t, "at-hv1")) {
		t.Errorf("the request had the location %s", got)
	}
	flows, err := lab.List[api.Flow](f.ctl, "/v1/switches/hv1/flows")
	check(t, err)
	target := f.vms["by-arp"]
	for table, want := range map[string]string{"find": "blue " + target.MAC + " (by-arp) is ", "locate": fmt.Sprintf("blue %s is %s, ", target.IPs[inIPv4], target.MAC)} {
		if !slices.ContainsFunc(flows, func(flow api.Flow) bool {
			return flow.TableName == table && flow.App == "saledge" && strings.HasPrefix(flow.Owner, "learned") && strings.HasPrefix(flow.Meaning, want)
		}) {
			t.Errorf("no learned flow of %s reads %q", table, want)
		}
	}
	if usage := f.usage(t, "hv1"); usage.Entries != len(held) || usage.Misses < 7 || usage.Messages != 0 {
		t.Errorf("hv1 has %d entries, and reports %+v", len(held), usage)
	}

	f.add(t, "blue", "hv2", "new")
	f.add(t, "blue", "hv3", "bystander")
	for _, flags := range [][]string{nil, {"--ipv6"}} {
		out, err := f.ctl.CLI(slices.Concat([]string{"trace"}, flags, []string{"at-hv1", "new"})...)
		if err != nil || !strings.Contains(out, "delivered to new") || strings.Contains(out, "some paths") || !strings.Contains(out, "edge-answer") {
			t.Errorf("locus trace: %v\n%s", err, out)
		}
	}
	f.hushHosts(t)
	packetIns := f.packetIns(t)
	f.resolves(t, "at-hv1", "new", inIPv4)
	f.carries(t, "new", "bystander", inIPv6, 0)
	f.knows(t, "hv2", "bystander")
	if now := f.packetIns(t); now != packetIns {
		t.Errorf("two misses took %d packet-ins", now-packetIns)
	}

	// The audit that removes the one has read the others too.
	f.destroy(t, "new", "bystander")
	f.knowsOnly(t, "hv1", slices.Collect(maps.Keys(held))...)
	f.knowsOnly(t, "hv3", "red4")
}

func (f *askers) corrects(t *testing.T) {
	for version, name := range []string{"by-ipv4", "by-ipv6"} {
		was, stale := f.learned(t, "hv1")[name], f.given[name]
		f.add(t, "blue", "hv3", name)
		f.given[name] = stale
		f.synced(t)
		f.ctl.Kill()
		// A machine that is slow enough has ended the redirection by now, and removed the entry.
		if now, held := f.learned(t, "hv1")[name]; held && now != was {
			t.Fatal("the move was pushed")
		}
		f.carries(t, "at-hv1", name, version, 1400)
		eventually(t, func() error {
			if now := f.learned(t, "hv1")[name]; now == was || now == "" {
				return fmt.Errorf("hv1 has %q for %s, and had %q", now, name, was)
			}
			return nil
		})
		if f.format != lab.VXLAN {
			old := f.tapLink(t, "core1", "tor2")
			eventually(t, func() error {
				seen := len(received(old))
				if f.carries(t, "at-hv1", name, version, 0); len(received(old)) > seen {
					return fmt.Errorf("frames for %s still go to its old rack", name)
				}
				return nil
			})
		}
		f.restart(t)
	}
}

// forgeries are messages which say that a victim is at another location, and a frame that poses as a waiting one.
func (f *askers) forgeries(t *testing.T, victim, to string, location net.HardwareAddr, mark string) [][]byte {
	claim, other := f.self(t, victim, inIPv4), f.self(t, to, inIPv4)
	group := func(mac net.HardwareAddr) net.HardwareAddr { return append(net.HardwareAddr{mac[0] | 1}, mac[1:]...) }
	return [][]byte{
		craft.Mark(f.extendedARP(1, craft.Broadcast.MAC, 24, claim, location, other.IP), mark),
		craft.Mark(f.extendedARP(2, craft.Broadcast.MAC, 24, claim, location, other.IP), mark),
		craft.Mark(f.extendedARP(1, other.MAC, 25, claim, location, other.IP), mark),
		craft.Ethernet(group(claim.MAC), group(other.MAC), craft.Experimental, mark),
	}
}

func (f *askers) distrustsVM(t *testing.T, up wire) {
	f.add(t, "blue", "hv1", "forger")
	body := f.vms["forger"]
	check(t, f.ctl.Put("/v1/vms/forger", lab.Object{"network": "blue", "mac": body.MAC, "ips": body.IPs, "switch": "hv1", "port": body.Port, "port_security": false}))
	f.add(t, "blue", "hv3", "victim")
	f.add(t, "blue", "hv2", "witness")
	mark, far := newMark(), f.port(t, "by-arp")
	forged := f.forgeries(t, "victim", "by-arp", f.given["location of hv1"], mark)
	for _, frame := range forged {
		f.send(t, "forger", frame)
	}
	// With its own source the rest of a message passes, as ARP that no switch believes.
	own := craft.From(forged[2], f.self(t, "forger", inIPv4).MAC)
	f.send(t, "forger", craft.Mark(own[:len(own)-len(mark)], newMark()))
	f.carries(t, "forger", "witness", inIPv4, 0)
	f.knows(t, "hv1", "witness")
	noneArrived(t, mark, up, far)
	if where, fooled := f.learned(t, "hv2")["victim"]; fooled {
		t.Errorf("hv2 has learned the victim: %s", where)
	}
	f.destroy(t, "forger", "victim", "witness")
}

func (f *askers) distrustsVTEP(t *testing.T, o *overlay) {
	var network struct{ VNI uint32 }
	check(t, f.ctl.Get("/v1/networks/blue", &network))
	stranger := lab.VM{Name: "stranger", Network: "blue", MAC: "52:54:00:aa:00:01", IPs: []netip.Addr{ip("10.9.0.1")}, VTEP: ip("198.51.100.7")}
	f.register(t, stranger)
	f.add(t, "blue", "hv3", "victim")
	mark, sentinel, far := newMark(), newMark(), f.port(t, "by-arp")
	for _, frame := range f.forgeries(t, "victim", "by-arp", f.given["location of hv1"], mark) {
		o.inject(t, stranger.VTEP, "hv2", network.VNI, frame)
	}
	o.inject(t, stranger.VTEP, "hv2", network.VNI, craft.Datagram(vmPeer(t, stranger), f.self(t, "by-arp", inIPv4), sentinel))
	arrives(t, sentinel, far)
	noneArrived(t, mark, far)
	if where, fooled := f.learned(t, "hv2")["victim"]; fooled {
		t.Errorf("hv2 has learned the victim: %s", where)
	}
	// No first hop answers for it, so each has its entry from the start.
	near := f.send(t, "at-hv1", craft.Ask(f.self(t, "at-hv1", inIPv4), craft.Peer{IP: stranger.IPs[0]}))
	eventually(t, func() error {
		if !slices.ContainsFunc(received(near), func(frame lab.Frame) bool {
			return frame.Type() == layers.EthernetTypeARP && frame.Src().String() == stranger.MAC
		}) {
			return fmt.Errorf("no answer for %s", stranger.IPs[0])
		}
		return nil
	})
}

func (f *askers) fits(t *testing.T) {
	f.destroy(t, "a", "b")
	check(t, f.ctl.Amend("hv1", lab.Object{"capacity": 2}))
	f.add(t, "blue", "hv2", "first", "second", "third", "fourth")
	for _, name := range []string{"first", "second", "third"} {
		f.carries(t, "at-hv1", name, inIPv4, 0)
		f.knows(t, "hv1", name)
	}
	f.knowsOnly(t, "hv1", "second", "third")
	if usage := f.usage(t, "hv1"); usage.Entries != 2 || usage.Evictions == 0 {
		t.Errorf("hv1 reports %+v", usage)
	}
	if out, _ := f.ctl.CLI("doctor"); !strings.Contains(out, "its table is full at 2 of") {
		t.Errorf("locus doctor:\n%s", out)
	}

	f.ctl.Kill()
	for _, version := range []int{inIPv4, inIPv6} {
		f.resolves(t, "at-hv1", "fourth", version)
		f.carries(t, "at-hv1", "fourth", version, 0)
		f.carries(t, "fourth", "at-hv1", version, 0)
	}
	f.knowsOnly(t, "hv1", "second", "third")
	f.restart(t)
}
