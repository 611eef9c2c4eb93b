package e2e

import (
	"errors"
	"testing"
	"time"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// losesNothing fails if a ping is lost while change runs.
func losesNothing(t *testing.T, from, to *lab.Host, change func()) {
	t.Helper()
	reaches(t, from, to.IPv4())
	stop, err := from.StartPacedPing(to.IPv4(), time.Millisecond)
	check(t, err)
	change()
	reaches(t, from, to.IPv4())
	if n, err := stop(); err != nil || n == 0 {
		t.Errorf("after %d replies: %v", n, err)
	}
}

// A hypervisor's cable runs through a patch panel, so that it can move while every port keeps its carrier.
func TestBFDComesOnAndFollowsACable(t *testing.T) {
	t.Parallel()
	// The interval is long because a loaded machine misses short ones.
	f := newFabric(t, lab.MPLS, lab.Topology{}, "--ovsdb", managerAddress, "--bfd", "2s")
	marked := func(name, role string) lab.SwitchSpec {
		return lab.SwitchSpec{Name: name, Unmanaged: true, Settings: []string{"external_ids:locus-role=" + role}}
	}
	check(t, f.Add(lab.Topology{
		Switches: []lab.SwitchSpec{marked("hv", "hypervisor"), marked("tor1", "tor"), marked("tor2", "tor"),
			{Name: "panel", Unmanaged: true, Settings: []string{"fail_mode=secure"}}},
		Links: []lab.LinkSpec{{A: "hv", B: "panel"}, {A: "tor1", B: "panel"}, {A: "tor2", B: "panel"}, {A: "tor1", B: "tor2"}},
		Hosts: []lab.HostSpec{host("a", "hv", 1), host("b", "tor2", 2)},
	}))
	ovs, a, b, trunk := f.Switch("hv").OVS, f.Host("a"), f.Host("b"), f.Link("tor1", "tor2")
	patch := func(tor string) *lab.Link {
		for _, command := range [][]string{{"del-flows"}, {"add-flow", "in_port=panel-hv,actions=panel-" + tor}, {"add-flow", "in_port=panel-" + tor + ",actions=panel-hv"}} {
			_, err := f.Switch("panel").Ofctl(command[0], command[1:]...)
			check(t, err)
		}
		return &lab.Link{A: f.Link("hv", "panel").A, B: f.Link(tor, "panel").A}
	}
	awaitBFD := func(k *lab.Link) {
		for _, p := range []lab.Port{k.A, k.B} {
			awaitColumn(t, p, "bfd_status:state cfm_mpid", "up\n[]")
		}
		f.awaitLinkState(t, k, true)
	}
	uplink := patch("tor1")
	vsctl(t, ovs, "set Interface hv-panel bfd:enable=false -- set Interface tor1-tor2 bfd:enable=false -- set-manager tcp:"+managerAddress)
	f.awaitLinkState(t, uplink, true)
	f.awaitLinkState(t, trunk, true)
	f.network(t, "blue")
	vmA, vmB := lab.VM{Name: "a", Network: "blue", MAC: a.MAC.String(), IPs: a.IPs, Switch: "hv", Port: "a"}, lab.VM{Name: "b", Network: "blue", MAC: b.MAC.String(), IPs: b.IPs, Switch: "tor2", Port: "b"}
	f.register(t, vmA, vmB)

	t.Run("by Locus", func(t *testing.T) {
		losesNothing(t, a, b, func() {
			vsctl(t, ovs, "clear Interface hv-panel bfd")
			awaitBFD(uplink)
		})
	})
	t.Run("by hand, as the manual says", func(t *testing.T) {
		losesNothing(t, a, b, func() {
			for _, p := range []lab.Port{trunk.A, trunk.B} {
				vsctl(t, ovs, "set Interface "+p.Name+" bfd:enable=true bfd:min_tx=2000 bfd:min_rx=2000 bfd:bfd_remote_dst_mac=00:23:20:00:00:01 cfm_mpid=1 other_config:cfm_interval=10000")
			}
			for _, p := range []lab.Port{trunk.A, trunk.B} {
				awaitColumn(t, p, "bfd_status:state", "up")
				vsctl(t, ovs, "clear Interface "+p.Name+" cfm_mpid")
			}
			awaitBFD(trunk)
		})
	})
	t.Run("the cable moves", func(t *testing.T) {
		_, err := f.Switch("panel").Ofctl("del-flows")
		check(t, err)
		eventually(t, func() error {
			if vsctl(t, ovs, "--if-exists get Interface hv-panel bfd_status:state") == "up" {
				return errors.New("BFD has not missed the cable")
			}
			return nil
		})
		moved := patch("tor2")
		f.awaitLinkState(t, moved, true)
		awaitBFD(moved)
		awaitColumn(t, uplink.B, "bfd cfm_mpid", "{}\n[]")
		reaches(t, a, b.IPv4())
	})
}
