package e2e

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

// warned waits until one of a switch's warnings has the text, or with want false until none has.
func (f *fabric) warned(t *testing.T, name, text string, want bool) {
	t.Helper()
	eventually(t, func() error {
		status, err := f.ctl.Switch(name)
		if got := len(containing(status.Warnings, text)) > 0; err == nil && (got != want || !status.Connected) {
			err = fmt.Errorf("a warning of %s with %q: %v, want %v: %+v", name, text, got, want, status)
		}
		return err
	})
}

// neighbors is two tenants on one switch, whose frames must not meet.
type neighbors struct {
	*fabric
	blue, blueToo, red *lab.Host
}

func neighborHosts(at string) []lab.HostSpec {
	return []lab.HostSpec{host("blue", at, 1), host("blue-too", at, 2), host("red", at, 3)}
}

func (f *fabric) neighbors(t *testing.T) neighbors {
	t.Helper()
	blue := f.join(t, "blue", "blue", "blue-too")
	return neighbors{f, blue[0], blue[1], f.join(t, "red", "red")[0]}
}

// crosses reports whether blue's ARP in the name of a control address reaches red.
func (n neighbors) crosses(t *testing.T, address string) bool {
	t.Helper()
	check(t, n.Settle())
	from, red, mark, later := tapHost(t, n.blue), tapHost(t, n.red), newMark(), newMark()
	forged := craft.Peer{MAC: net.HardwareAddr{0x52, 0x54, 0, 0x66, 0x66, 0x66}, IP: ip(address)}
	check(t, from.Send(craft.Mark(craft.Ask(forged, peer(n.red, (*lab.Host).IPv4)), mark)))
	witness := tapHost(t, n.blueToo)
	check(t, from.Send(craft.Datagram(peer(n.blue, (*lab.Host).IPv4), n.toward(t, n.blueToo, (*lab.Host).IPv4), later)))
	arrives(t, later, witness)
	return len(marked(mark, red)) > 0
}

func TestInBandControlIsFoundByOpenFlowAlone(t *testing.T) {
	t.Parallel()
	const fix = "ovs-vsctl set bridge tor1 other_config:disable-in-band=true"
	topology := lab.Topology{
		Switches: []lab.SwitchSpec{{Name: "tor1", Settings: []string{"other_config:disable-in-band=false"}}, {Name: "tor2"}},
		Links:    []lab.LinkSpec{{A: "tor1", B: "tor2"}}, Hosts: neighborHosts("tor1"),
	}
	n := newFabric(t, lab.MPLS, topology, "--audit-interval", "500ms").neighbors(t)
	ovs := n.Switch("tor1").OVS
	found := func(t *testing.T, address string) {
		t.Helper()
		n.warned(t, "tor1", fix, true)
		n.logged(t, "in-band control", fix)
		if !n.crosses(t, address) {
			t.Error("the warning is false: nothing crosses")
		}
		n.applyFix(t, ovs, n.finding(t, "tor1", "in-band control"))
		n.warned(t, "tor1", fix, false)
		n.healthy(t)
		if n.crosses(t, address) {
			t.Error("a frame crosses after the fix")
		}
	}

	t.Run("for the controller, even on loopback", func(t *testing.T) { found(t, "127.0.0.1") })
	t.Run("for a manager that comes later", func(t *testing.T) {
		vsctl(t, ovs, "set Controller tor1 connection_mode=out-of-band -- remove Bridge tor1 other_config disable-in-band")
		n.healthy(t)
		vsctl(t, ovs, "set-manager tcp:127.0.0.2:6640")
		found(t, "127.0.0.2")
	})
	if lines := n.logLines("in-band control", "tor2"); len(lines) > 0 {
		t.Errorf("a bridge that was joined as documented is blamed: %s", lines[0])
	}
}

func TestAdoptionTurnsInBandControlOff(t *testing.T) {
	t.Parallel()
	// Open vSwitch spares a manager at 127.0.0.1 its hidden flows, and no other.
	const manager = "127.0.0.2:6640"
	f := newFabric(t, lab.MPLS, lab.Topology{}, "--ovsdb", manager)
	stock := []string{"controller=[]", "fail_mode=[]", "other_config:disable-in-band=false"}
	check(t, f.Add(lab.Topology{Switches: []lab.SwitchSpec{{Name: "tor1", Settings: stock}}, Hosts: neighborHosts("tor1")}))
	ovs := f.Switch("tor1").OVS
	vsctl(t, ovs, "br-set-external-id tor1 locus-role tor -- set-manager tcp:"+manager)
	f.synced(t)
	n := f.neighbors(t)
	for _, damage := range []string{"show", "set Bridge tor1 other_config:disable-in-band=false"} {
		vsctl(t, ovs, damage)
		eventually(t, func() error {
			flows, err := ovs.Appctl("bridge/dump-flows", "tor1")
			if err == nil && strings.Contains(flows, "NORMAL") {
				err = fmt.Errorf("hidden flows are left: %q", containing(strings.Split(flows, "\n"), "NORMAL"))
			}
			return err
		})
		if n.crosses(t, "127.0.0.1") || n.crosses(t, "127.0.0.2") {
			t.Error("a frame crosses")
		}
	}
	f.healthy(t)
}

// laptop is a machine with Open vSwitch and `locus serve --learn`.
type laptop struct {
	*lab.Machine
	datapath lab.Datapath
}

func newLaptop(t *testing.T) laptop {
	t.Helper()
	l := labtest.New(t, lab.Options{Binary: labtest.Binary(t)})
	m, err := l.NewMachine("laptop", repositoryRoot)
	check(t, err)
	check(t, m.StartOVS())
	server, err := m.Daemon("locus", "locus serve --learn")
	check(t, err)
	check(t, server.Await("msg=serving"))
	eventually(t, func() error { _, err := m.Shell("locus network show default"); return err })
	return laptop{m, l.Datapath}
}

// mn runs Mininet with its own switch, types lines at its prompt, and returns all that it printed.
func (m laptop) mn(t *testing.T, switchOptions, topology string, lines ...string) string {
	t.Helper()
	if m.datapath == lab.Userspace {
		switchOptions += ",datapath=user"
	}
	check(t, m.WriteFile("typed", strings.Join(lines, "\n")+"\n"))
	out, err := m.Shell("mn --controller remote --switch ovs" + switchOptions + " --topo " + topology + " <typed")
	check(t, err)
	return out
}

// Mininet turns in-band control off by itself, unless it is told not to.
func TestStockMininetGetsNoWarning(t *testing.T) {
	t.Parallel()
	m := newLaptop(t)
	mustMatch(t, m.mn(t, "", "single,2", "pingall", "sh locus doctor"), `Results: 0% dropped`, `no problems found`)
	mustMatch(t, m.mn(t, ",inband=1", "single,2", "pingall", "sh locus doctor"), `error: switch s1: .*in-band`, `disable-in-band=true`)
}
