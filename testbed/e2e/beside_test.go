package e2e

// These are about what Open vSwitch does before or beside the flow tables.

import (
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

var (
	bfdGroup  = net.HardwareAddr{0x00, 0x23, 0x20, 0, 0, 1}
	lacpGroup = net.HardwareAddr{0x01, 0x80, 0xc2, 0, 0, 0x02}
	lldpGroup = net.HardwareAddr{0x01, 0x80, 0xc2, 0, 0, 0x0e}
	cfmGroup  = net.HardwareAddr{0x01, 0x80, 0xc2, 0, 0, 0x30}
)

// oneRack is a and b of one network, on two hypervisors of one ToR.
func oneRack(t *testing.T, format lab.Format, flags ...string) (f *fabric, a, b *lab.Host) {
	t.Helper()
	topology := lab.LeafSpine(0, 1, 2)
	topology.Hosts = []lab.HostSpec{host("a", "hv1", 1), host("b", "hv2", 2)}
	f = newFabric(t, format, topology, flags...)
	hosts := f.join(t, "blue", "a", "b")
	return f, hosts[0], hosts[1]
}

func (f *fabric) neverLostALink(t *testing.T) {
	t.Helper()
	if lines := f.logLines("link changed", "up=false"); len(lines) > 0 {
		t.Errorf("a link went down: %s", lines[0])
	}
}

func TestLinksOutliveOVSsOwnLLDP(t *testing.T) {
	t.Parallel()
	f, a, b := oneRack(t, lab.MPLS)
	ovs, down, up := f.Switch("tor1").OVS, f.tapLink(t, "tor1", "hv1"), f.tapLink(t, "hv2", "tor1")
	vsctl(t, ovs, "set Interface hv1-tor1 lldp:enable=true -- set Interface hv2-tor1 lldp:enable=true -- set Interface tor1-hv2 lldp:enable=true")
	// A link is given up after seven rounds.
	eventually(t, func() error {
		for _, w := range []wire{down, up} {
			copies := slices.DeleteFunc(w.Received(), func(f lab.Frame) bool {
				return !slices.Equal(f.Dst(), lldpGroup) || f.Type() == layers.EthernetTypeLinkLayerDiscovery || len(f.Data) > 100
			})
			if len(copies) < 8 {
				return fmt.Errorf("%s has had %d probes that are not LLDP", w.name, len(copies))
			}
		}
		return nil
	})
	reaches(t, a, b.IPv4())
	f.neverLostALink(t)

	t.Log("a link that has LLDP from the start is found, with it at either end or both")
	for i, ends := range [][]string{{"new0-tor1"}, {"tor1-new1"}, {"new2-tor1", "tor1-new2"}} {
		name := fmt.Sprint("new", i)
		check(t, f.Add(lab.Topology{Switches: []lab.SwitchSpec{{Name: name, Settings: []string{"controller=[]"}}}, Links: []lab.LinkSpec{{A: name, B: "tor1"}}}))
		for _, end := range ends {
			vsctl(t, ovs, "set Interface "+end+" lldp:enable=true")
		}
		vsctl(t, ovs, "set-controller "+name+" tcp:"+lab.OpenFlowAddress)
	}
	check(t, f.ctl.WaitReady(t.Context()))
	f.healthy(t)
}

func TestBFDLeavesTenantsPacketsAlone(t *testing.T) {
	eachFormat(t, func(t *testing.T, format lab.Format) {
		f, a, b := oneRack(t, format)
		ovs, from, to := f.Switch("tor1").OVS, tapHost(t, a), tapHost(t, b)
		send := func(port int) string {
			mark := newMark()
			check(t, f.Settle())
			check(t, from.Send(craft.UDP(peer(a, (*lab.Host).IPv4), f.toward(t, b, (*lab.Host).IPv4), 49152, port, mark)))
			return mark
		}
		check(t, lab.EnableBFD(2*time.Second, f.Links()...))
		check(t, f.ctl.WaitReady(t.Context()))
		f.healthy(t)
		arrives(t, send(3784), to)

		vsctl(t, ovs, "remove Interface hv2-tor1 bfd bfd_remote_dst_mac")
		finding := f.finding(t, "hv2", "BFD on hv2-tor1")
		f.warned(t, "hv2", "bfd_remote_dst_mac", true)
		f.logged(t, "bfd_remote_dst_mac=00:23:20:00:00:01")
		taken := send(3784)
		arrives(t, send(3785), to)
		if len(marked(taken, to)) > 0 {
			t.Error("the warning is false: BFD took nothing")
		}
		f.applyFix(t, ovs, finding)
		f.healthy(t)
		arrives(t, send(3784), to)

		vm := b.VM("blue")
		vm.MAC = bfdGroup.String()
		if err := f.ctl.PutVM(vm); err == nil || !strings.Contains(err.Error(), "reserved") {
			t.Errorf("a VM with BFD's address gives %v", err)
		}
	})
}

func TestLinkProtocolsOfAVMReachNoLink(t *testing.T) {
	eachFormat(t, func(t *testing.T, format lab.Format) {
		f, a, b := oneRack(t, format)
		from, link, mark, later := tapHost(t, a), f.tapLink(t, "tor1", "hv2"), newMark(), newMark()
		const lacp, cfm, experimental = 0x8809, 0x8902, 0x88b5
		check(t, from.Send(
			craft.Ethernet(a.MAC, lacpGroup, lacp, mark), craft.Ethernet(a.MAC, b.MAC, lacp, mark),
			craft.Ethernet(a.MAC, cfmGroup, cfm, mark), craft.Ethernet(a.MAC, net.HardwareAddr{0x01, 0x23, 0x20, 0, 0, 0x30}, cfm, mark),
			craft.Ethernet(a.MAC, lldpGroup, experimental, mark),
			craft.UDP(peer(a, (*lab.Host).IPv4), craft.Peer{MAC: bfdGroup, IP: ip("169.254.1.0")}, 49152, 3784, mark),
			craft.Ethernet(a.MAC, craft.Broadcast.MAC, experimental, later)))
		arrives(t, later, link)
		noneArrived(t, mark, link)
		f.finding(t, "hv1", "may not send LACP")
	})
}

func TestSpanningTreeIsReported(t *testing.T) {
	t.Parallel()
	f, a, b := oneRack(t, lab.MPLS)
	ovs := f.Switch("hv1").OVS
	for _, protocol := range []string{"stp", "rstp"} {
		vsctl(t, ovs, "set Bridge hv1 "+protocol+"_enable=true")
		f.applyFix(t, ovs, f.finding(t, "hv1", "spanning tree"))
		f.healthy(t)
		reaches(t, a, b.IPv4())
	}
}

func TestAMutedPortIsReported(t *testing.T) {
	t.Parallel()
	f, a, b := oneRack(t, lab.MPLS)
	hv := f.Switch("hv1")
	for _, setting := range []string{"no-receive", "no-forward"} {
		_, err := hv.Ofctl("mod-port", a.Port.Name, setting)
		check(t, err)
		_, fix, _ := strings.Cut(f.finding(t, "hv1", setting).Fix, "run: ")
		_, err = hv.OVS.Run("sh", "-c", fix)
		check(t, err)
		f.healthy(t)
		reaches(t, a, b.IPv4())
	}
}

func TestFragmentModeIsPutBack(t *testing.T) {
	t.Parallel()
	f, a, b := oneRack(t, lab.MPLS, "--audit-interval", "500ms")
	// ovs-ofctl reads the mode back, and fails if Locus was quicker.
	_, _ = f.Switch("hv1").Ofctl("set-frags", "drop")
	f.logged(t, "fragment mode", "hv1")
	eventually(t, func() error { _, err := a.Run("ping", "-c1", "-W1", "-s4000", b.IPv4().String()); return err })
}

func TestTheBridgesOwnPortAndNormalsSettingsAreHarmless(t *testing.T) {
	t.Parallel()
	topology := lab.Topology{Switches: []lab.SwitchSpec{{Name: "tor1"}}, Hosts: neighborHosts("tor1")}
	n := newFabric(t, lab.MPLS, topology, "--learn").neighbors(t)
	ovs := n.Switch("tor1").OVS
	vsctl(t, ovs, "set Port blue tag=5 -- set Port red tag=5 -- set Port blue-too tag=6 -- "+
		"set Bridge tor1 mcast_snooping_enable=true flood_vlans=5 other_config:forward-bpdu=true")
	check(t, ovs.NS.SetUp("tor1", true))
	local, wires := tap(t, "the bridge's port", lab.Interface{NS: ovs.NS, Name: "tor1"}), tapHosts(t, n.blue, n.blueToo, n.red)
	check(t, n.Settle())

	in, out, v4 := newMark(), newMark(), (*lab.Host).IPv4
	check(t, local.Send(craft.Datagram(peer(n.blue, v4), craft.Broadcast, in), craft.Datagram(peer(n.blue, v4), peer(n.blueToo, v4), in)))
	n.update(t, n.blue, "blue", func(vm *lab.VM) { vm.DHCPServer = true })
	// In-band control would copy a DHCP reply to the bridge's port.
	check(t, wires[0].Send(craft.UDP(peer(n.blue, v4), craft.Broadcast, 67, 68, out)))
	delivered(t, out, wires[1:2], wires[2], local)
	noneArrived(t, in, wires...)
	n.healthy(t)
}

func TestMirrorsAndProtectedPortsAreReported(t *testing.T) {
	t.Parallel()
	topology := lab.Topology{Switches: []lab.SwitchSpec{{Name: "tor1"}}, Hosts: append(neighborHosts("tor1"), host("analyzer", "tor1", 9))}
	n := newFabric(t, lab.MPLS, topology, "--ovsdb", managerAddress).neighbors(t)
	ovs := n.Switch("tor1").OVS
	vsctl(t, ovs, "set-manager tcp:"+managerAddress)
	mirror := func(output string) string {
		return "--id=@red get Port red -- --id=@analyzer get Port analyzer -- --id=@m create Mirror name=m select_all=true " + output + " -- set Bridge tor1 mirrors=@m"
	}
	for problem, setting := range map[string]string{
		"floods its copies":           mirror("output_vlan=7"),
		`copies frames to port "red"`: mirror("output_port=@red"),
		"are protected":               "set Port blue protected=true -- set Port blue-too protected=true",
	} {
		vsctl(t, ovs, setting)
		n.applyFix(t, ovs, n.finding(t, "tor1", problem))
		n.healthy(t)
	}

	t.Log("a mirror to a port of its own is the operator's tool")
	vsctl(t, ovs, mirror("output_port=@analyzer"))
	check(t, n.Settle())
	wires, mark := tapHosts(t, n.blue, n.blueToo, n.Host("analyzer"), n.red), newMark()
	check(t, wires[0].Send(craft.Datagram(peer(n.blue, (*lab.Host).IPv4), craft.Broadcast, mark)))
	delivered(t, mark, wires[1:3], wires[3])
	n.healthy(t)
}

func TestPlainOfctlReadsABridge(t *testing.T) {
	t.Parallel()
	f, _, _ := oneRack(t, lab.MPLS)
	for _, s := range f.Switches() {
		out, err := s.OVS.Run("ovs-ofctl", "dump-flows", s.Bridge)
		check(t, err)
		flows, err := s.Flows()
		check(t, err)
		if got := strings.Count(out, "actions="); got != len(flows) {
			t.Errorf("%s shows %d of %d flows:\n%s", s.Name, got, len(flows), out)
		}
	}
}
