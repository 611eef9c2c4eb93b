package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

const (
	blueVNI     = 77
	tunnelBytes = 50
	// typeLocal is an ethertype for local experiments.
	typeLocal = 0x88b6
)

// isTunneledQuestion reports whether a VXLAN packet holds a broadcast ARP or a multicast solicitation.
func isTunneledQuestion(f lab.Frame) bool {
	packet := f.Decode()
	vxlan := packet.Layer(layers.LayerTypeVXLAN)
	return vxlan != nil && isBroadcastQuestion(lab.Frame{Data: vxlan.LayerPayload()})
}

func isBroadcastQuestion(f lab.Frame) bool {
	return f.Dst()[0]&1 == 1 && (f.Type() == layers.EthernetTypeARP || f.Decode().Layer(layers.LayerTypeICMPv6NeighborSolicitation) != nil)
}

// strangersDropped is how many frames a switch has dropped for coming from no member VTEP.
func (o *overlay) strangersDropped(t *testing.T, name string) int {
	t.Helper()
	check(t, o.Settle())
	flows, err := lab.List[struct {
		TableName         string `json:"table_name"`
		Priority, Packets int
	}](o.ctl, "/v1/switches/"+name+"/flows")
	check(t, err)
	for _, flow := range flows {
		if flow.TableName == "from-tunnel" && flow.Priority == 0 {
			return flow.Packets
		}
	}
	t.Fatalf("%s has no flow for unknown VTEPs", name)
	return 0
}

func TestVXLAN(t *testing.T) {
	t.Parallel()
	o := newOverlay(t, 3, []lab.HostSpec{
		host("a", "hv1", 1), host("b", "hv2", 2), host("c", "hv1", 3), host("metal", "", 4),
		host("red-a", "hv1", 1), host("red-b", "hv3", 2), host("stranger", "", 5),
	})
	check(t, o.ctl.Put("/v1/networks/blue", lab.Object{"mode": "vxlan", "vni": blueVNI}))
	a, b, c, metal := o.Host("a"), o.Host("b"), o.Host("c"), o.Host("metal")
	o.register(t, a.VM("blue"), b.VM("blue"), c.VM("blue"), o.linux(t, "metal", "blue", blueVNI))
	red := o.join(t, "red", "red-a", "red-b")

	eachFamily(t, "VMs talk and their questions stay off the underlay", func(t *testing.T, of family) {
		underlay := o.tapVTEP(t, "hv1")
		reaches(t, a, of(b), of(c), of(metal))
		check(t, a.PingSize(of(b), lab.HostMTU, lab.Patience))
		check(t, a.Transfer(b, of(b), 1<<18))
		check(t, red[0].Transfer(red[1], of(red[1]), 1<<16))
		if frames := underlay.Received(); slices.ContainsFunc(frames, isTunneledQuestion) {
			t.Errorf("a question crossed the underlay:\n%s", frames[slices.IndexFunc(frames, isTunneledQuestion)].Decode())
		}
	})

	eachFamily(t, "a Linux VTEP exchanges TCP both ways", func(t *testing.T, of family) {
		check(t, metal.ForgetNeighbors())
		check(t, metal.Transfer(b, of(b), 1<<18))
		check(t, b.Transfer(metal, of(metal), 1<<18))
	})

	eachFamily(t, "a Linux VTEP gets one answer", func(t *testing.T, of family) {
		w := tapHost(t, metal)
		got := answered(t, metal, whoHas(metal, of(c)), of(c))
		reaches(t, metal, of(a), of(b))
		if answers := w.answers(of(c)); len(answers) != 1 || !bytes.Equal(got.mac, c.MAC) {
			t.Errorf("got the answers %v, want one with %s", answers, c.MAC)
		}
	})

	t.Run("the frame is standard and the API shows the VTEP", func(t *testing.T) {
		underlay, mark := o.tapVTEP(t, "hv1"), newMark()
		sent := craft.Datagram(peer(a, (*lab.Host).IPv4), peer(b, (*lab.Host).IPv4), mark)
		check(t, tapHost(t, a).Send(sent))
		packet := arrives(t, mark, underlay).Decode()
		vxlan, ok := packet.Layer(layers.LayerTypeVXLAN).(*layers.VXLAN)
		if !ok || vxlan.VNI != blueVNI || !bytes.Equal(vxlan.Payload, sent) || packet.NetworkLayer().NetworkFlow().Dst().String() != o.vteps["hv2"].IP.String() {
			t.Errorf("on the underlay:\n%s", packet)
		}
		for name, at := range map[string]string{"b": "hv2", "metal": "metal"} {
			vm, err := o.ctl.VM(name)
			check(t, err)
			if vm.Location != o.vteps[at].IP.String() || vm.State != "active" {
				t.Errorf("%s is %s at %q", name, vm.State, vm.Location)
			}
		}
	})

	eachFamily(t, "broadcast reaches each member once", func(t *testing.T, of family) {
		for _, from := range []*lab.Host{a, metal} {
			others := slices.DeleteFunc([]*lab.Host{a, b, c, metal}, func(h *lab.Host) bool { return h == from })
			want, spared, own, mark := tapHosts(t, others...), tapHosts(t, red...), tapHost(t, from), newMark()
			passedOn := o.tapVTEP(t, "hv2")
			check(t, own.Send(craft.Datagram(peer(from, of), everyone(of(from)), mark)))
			delivered(t, mark, want, append(spared, own, passedOn)...)
		}
	})

	t.Run("unicast that a Linux VTEP floods arrives once", func(t *testing.T) {
		w, mark, later := tapHost(t, b), newMark(), newMark()
		for _, text := range []string{mark, later} {
			for _, to := range []string{"hv1", "hv2"} {
				o.inject(t, o.vteps["metal"].IP, to, blueVNI, craft.Ethernet(metal.MAC, b.MAC, typeLocal, text))
			}
			arrives(t, text, w)
		}
		pingsThrough(t, a, b.IPv4())
		if n := len(marked(mark, w)); n != 1 {
			t.Errorf("%s got %d copies", b.Name, n)
		}
	})

	t.Run("only a member VTEP is heard", func(t *testing.T) {
		stranger := o.linux(t, "stranger", "blue", blueVNI)
		w, mark, before := tapHost(t, a), newMark(), o.strangersDropped(t, "hv1")
		frame := craft.Ethernet(o.Host("stranger").MAC, a.MAC, typeLocal, mark)
		o.inject(t, o.vteps["hv3"].IP, "hv1", blueVNI, frame) // a member of red only
		check(t, tapHost(t, o.Host("stranger")).Send(frame))
		eventually(t, func() error {
			if n := o.strangersDropped(t, "hv1") - before; n < 2 {
				return fmt.Errorf("%d drops were counted", n)
			}
			return nil
		})
		o.register(t, stranger)
		reaches(t, o.Host("stranger"), a.IPv4())
		noneArrived(t, mark, w)
		check(t, o.ctl.Delete("/v1/vms/stranger"))
		o.synced(t)
		o.inject(t, stranger.VTEP, "hv1", blueVNI, frame)
		sentinel := newMark()
		o.inject(t, o.vteps["metal"].IP, "hv1", blueVNI, craft.Ethernet(metal.MAC, a.MAC, typeLocal, sentinel))
		arrives(t, sentinel, w)
		noneArrived(t, mark, w)
	})

	t.Run("a remote VM costs two flows", func(t *testing.T) {
		const n = 20
		before := o.state(t)
		o.register(t, crowd(1, n, func(_ int, vm *lab.VM) { vm.Network, vm.VTEP = "blue", o.vteps["metal"].IP })...)
		after := o.state(t)
		if gained := len(after["hv1"]) - len(before["hv1"]); gained != 2*n {
			t.Errorf("hv1 gained %d flows for %d VMs", gained, n)
		}
		check(t, unchanged(before, after, "hv3"))
	})

	t.Run("what cannot work is refused", func(t *testing.T) { refusedTunnels(t, o) })

	t.Run("a silent VM migrates", func(t *testing.T) {
		stream, err := metal.Connect(b, b.IPv4())
		check(t, err)
		defer stream.Close()
		check(t, b.Plug("hv3"))
		o.awaitState(t, "b", "pending")
		linux := tapHost(t, metal)
		o.update(t, b, "blue", func(*lab.VM) {})

		// hv2 has no VM of blue now.
		w, first, second := tapHost(t, b), newMark(), newMark()
		straggler, redirected := craft.Ethernet(a.MAC, b.MAC, typeLocal, first), craft.Ethernet(a.MAC, b.MAC, typeLocal, second)
		redirected[len(b.MAC)] |= 1
		o.inject(t, o.vteps["hv1"].IP, "hv2", blueVNI, redirected)
		o.inject(t, o.vteps["hv1"].IP, "hv2", blueVNI, straggler)
		if got := arrives(t, first, w); !bytes.HasPrefix(got.Data, straggler) {
			t.Errorf("the straggler arrived as %x", got.Data)
		}
		noneArrived(t, second, w)

		eventually(t, func() error {
			if !slices.ContainsFunc(linux.Received(), func(f lab.Frame) bool { return bytes.Equal(f.Src(), b.MAC) && f.Type() == 0x8035 }) {
				return errors.New("the Linux VTEP was not told")
			}
			return nil
		})
		check(t, stream.Exchange(1<<16))
		reaches(t, a, b.IPs...)
		o.synced(t)
	})

	t.Run("a small underlay", func(t *testing.T) {
		const underlay, mtu = 1500, 1500 - tunnelBytes
		_, err := o.underlay.Run("ip", "link", "set", "dev", o.vteps["hv3"].Wire.Name, "mtu", fmt.Sprint(underlay))
		check(t, err)
		check(t, o.ctl.Amend("hv3", lab.Object{"underlay_mtu": underlay}))
		o.synced(t)
		var network struct{ MTU int }
		if check(t, o.ctl.Get("/v1/networks/blue", &network)); network.MTU != mtu {
			t.Errorf("the network's MTU is %d, want %d", network.MTU, mtu)
		}

		w, mark := tapHost(t, b), newMark()
		check(t, tapHost(t, c).Send(craft.Datagram(peer(c, (*lab.Host).IPv4), peer(b, (*lab.Host).IPv4), strings.Repeat(".", mtu)+mark)))
		if last := arrives(t, mark, w).Decode().NetworkLayer().(*layers.IPv4); last.FragOffset == 0 {
			t.Error("a large packet that may be fragmented was not")
		}
		for _, to := range b.IPs {
			check(t, a.PingSize(to, mtu, lab.Patience))
			check(t, a.Transfer(b, to, 1<<18))
			if route, err := a.Run("ip", "route", "get", to.String()); err != nil || !strings.Contains(route, fmt.Sprint("mtu ", mtu)) {
				t.Errorf("the VM has not learned the MTU: %s %v", route, err)
			}
		}
	})

	t.Run("with the controller dead", func(t *testing.T) {
		o.ctl.Kill()
		for _, h := range []*lab.Host{c, metal} {
			check(t, h.ForgetNeighbors())
			reaches(t, h, b.IPs...)
		}
		check(t, o.ctl.Start())
	})
	o.synced(t)
}

func refusedTunnels(t *testing.T, o *overlay) {
	before := o.state(t)
	hv1, metal := o.vteps["hv1"].IP, o.vteps["metal"].IP
	check(t, o.ctl.Put("/v1/networks/plain", lab.Object{}))
	check(t, o.ctl.Put("/v1/switches/bare", lab.Object{"role": "hypervisor"}))
	vm := func(network, at, port string, vtep netip.Addr) lab.VM {
		return lab.VM{Network: network, MAC: "52:54:00:00:99:99", Switch: at, Port: port, VTEP: vtep}
	}
	for _, c := range []struct {
		path  string
		body  any
		cause string
	}{
		{"networks/green", lab.Object{"mode": "vxlan", "vni": blueVNI}, "is the VNI of network"},
		{"networks/blue", lab.Object{"mode": "mat"}, "must be in vxlan mode"},
		{"switches/hv9", lab.Object{"vtep": hv1}, "is the VTEP of switch"},
		{"switches/hv9", lab.Object{"vtep": metal}, "is an unmanaged VTEP"},
		{"switches/hv9", lab.Object{"vtep": "fe80::1"}, "is link-local"},
		{"switches/hv1", lab.Object{"vtep": "2001:db8::1"}, "use one IP version"},
		{"vms/new", vm("blue", "", "", ip("2001:db8::1")), "use one IP version"},
		{"switches/hv9", lab.Object{"vtep": "2001:db8::1", "underlay_mtu": 1340}, "takes 70 bytes"},
		{"switches/hv9", lab.Object{"vtep": "192.0.2.1", "role": "core"}, "only a first hop"},
		{"switches/hv9", lab.Object{"vtep": "192.0.2.1", "underlay_mtu": 1300}, "IPv6 needs 1280"},
		{"switches/hv1", lab.Object{"role": "hypervisor"}, "needs a vtep"},
		{"vms/new", vm("blue", "bare", "p", netip.Addr{}), "needs a vtep"},
		{"vms/new", vm("blue", "hv1", lab.TunnelPort, netip.Addr{}), "the tunnel port"},
		{"vms/new", vm("blue", "hv1", "p", metal), "one or the other"},
		{"vms/new", vm("blue", "", "", hv1), "give that switch"},
		{"vms/new", vm("plain", "", "", metal), "must be in vxlan mode"},
	} {
		var refusal *lab.Refusal
		if err := o.ctl.Put("/v1/"+c.path, c.body); !errors.As(err, &refusal) ||
			refusal.Status >= http.StatusInternalServerError || !strings.Contains(refusal.Body, c.cause) {
			t.Errorf("%s %v: got %v, want a refusal with %q", c.path, c.body, err, c.cause)
		}
	}
	check(t, unchanged(before, o.state(t)))
}

// ToRs are first hops of a vxlan network and serve a Layer 2 fabric at once, and a network can change between the two.
// Entries come on demand here, so the ToR must ask even for a VM that is below it.
func TestVXLANBesideAFabric(t *testing.T) {
	t.Parallel()
	f := newFabric(t, lab.VXLAN, lab.Topology{
		Switches: []lab.SwitchSpec{{Name: "tor1", Role: lab.ToR}, {Name: "hv1", Role: lab.Hypervisor, Instance: "hv1"}},
		Hosts:    []lab.HostSpec{host("a", "tor1", 1), host("b", "hv1", 2)},
		Links:    []lab.LinkSpec{{A: "hv1", B: "tor1"}},
	}, "--distribution", "central")
	underlay, err := f.NewUnderlay(0)
	check(t, err)
	_, err = f.ctl.Tunnel(underlay, "tor1", "hv1")
	check(t, err)
	hosts := f.join(t, "blue", "a", "b")

	var vnis []int
	for _, f.format = range []lab.Format{lab.VXLAN, lab.MPLS, lab.VXLAN} {
		f.network(t, "blue")
		f.synced(t)
		reaches(t, hosts[0], hosts[1].IPs...)
		link, w, mark := f.tapLink(t, "tor1", "hv1"), tapHost(t, hosts[1]), newMark()
		check(t, tapHost(t, hosts[0]).Send(craft.Datagram(peer(hosts[0], (*lab.Host).IPv4), craft.Broadcast, mark)))
		delivered(t, mark, []wire{w})
		if onLink := len(marked(mark, link)) > 0; onLink == (f.format == lab.VXLAN) {
			t.Errorf("in %s, the frame took the fabric's link: %t", f.format, onLink)
		}
		var network struct{ VNI int }
		check(t, f.ctl.Get("/v1/networks/blue", &network))
		vnis = append(vnis, network.VNI)
	}
	if vnis[0] == 0 || vnis[1] != 0 || vnis[2] == 0 {
		t.Errorf("the VNIs were %v, want one only in vxlan mode", vnis)
	}
}

func TestVXLANPortComesThroughOVSDB(t *testing.T) {
	t.Parallel()
	const manager = "127.0.0.1:6640"
	topology := lab.Servers(1, host("a", "hv1", 1), host("metal", "", 2))
	topology.Switches[0].Settings = []string{"external_ids:locus-role=hypervisor"}
	o := &overlay{fabric: newFabric(t, lab.VXLAN, topology, "--ovsdb", manager), vteps: map[string]*lab.VTEP{}}
	hv1, a, metal := o.Switch("hv1"), o.Host("a"), o.Host("metal")
	var err error
	o.underlay, err = o.NewUnderlay(0)
	check(t, err)
	o.vteps["hv1"], err = o.underlay.Attach(hv1)
	check(t, err)
	check(t, o.ctl.Amend("hv1", lab.Object{"vtep": o.vteps["hv1"].IP}))
	check(t, o.ctl.Put("/v1/networks/blue", lab.Object{"mode": "vxlan", "vni": blueVNI}))
	o.register(t, a.VM("blue"), o.linux(t, "metal", "blue", blueVNI))
	warns := func(want string) {
		t.Helper()
		eventually(t, func() error {
			status, err := o.ctl.Switch("hv1")
			if got := strings.Join(status.Warnings, "\n"); err == nil && (!strings.Contains(got, want) || want == "" && got != "") {
				err = fmt.Errorf("the warnings are %q, want %q", got, want)
			}
			return err
		})
	}
	warns("no tunnel port")

	_, err = hv1.OVS.Relay(manager)
	check(t, err)
	_, err = hv1.OVS.Vsctl("set-manager", "tcp:"+manager)
	check(t, err)
	reaches(t, a, metal.IPs...)
	warns("has an MTU of 1500")
	check(t, o.ctl.Amend("hv1", lab.Object{"underlay_mtu": lab.FabricMTU}))
	warns("")

	check(t, o.ctl.Delete("/v1/vms/a"))
	check(t, o.ctl.Put("/v1/switches/hv1", lab.Object{"role": lab.Hypervisor}))
	eventually(t, func() error {
		ports, err := hv1.OVS.Vsctl("list-ports", hv1.Bridge)
		if strings.Contains(ports, lab.TunnelPort) {
			return errors.New("the tunnel port outlived the VTEP")
		}
		return err
	})
	o.synced(t)
}
