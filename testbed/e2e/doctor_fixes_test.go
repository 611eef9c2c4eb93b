package e2e

import (
	"bufio"
	"context"
	"net/http"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// applyAll runs each command of a fix that ends in several, or that has words before its command.
func (f *fabric) applyAll(t *testing.T, on *lab.OVS, finding api.Finding, replacements ...string) {
	t.Helper()
	for command := range strings.SplitSeq(finding.Fix[strings.LastIndex(finding.Fix, ": ")+2:], "; ") {
		f.applyFix(t, on, api.Finding{Fix: "run: " + command}, replacements...)
	}
}

// Each case breaks a healthy fabric, and the doctor's command alone must bring it back.
func TestTheDoctorsFixesRepair(t *testing.T) {
	t.Parallel()
	topology := lab.LeafSpine(1, 2, 1)
	topology.Hosts = []lab.HostSpec{host("a", "hv1", 1), host("b", "hv2", 2), host("c", "hv2", 3), host("d", "", 4)}
	f := newFabric(t, lab.MPLS, topology)
	hosts := f.join(t, "blue", "a", "b")
	a, ovs := hosts[0], f.Switch("hv1").OVS
	bridge := func(name, settings string) {
		vsctl(t, ovs, "add-br "+name+" -- set bridge "+name+" datapath_type="+string(f.Datapath)+" "+settings)
	}
	join := " fail_mode=secure other_config:disable-in-band=true -- set-controller "
	repairs := func(name string, fault func(*testing.T)) {
		passed := t.Run(name, func(t *testing.T) {
			fault(t)
			f.healthy(t)
			reaches(t, a, hosts[1].IPv4())
		})
		if !passed {
			t.FailNow()
		}
	}

	repairs("a link is down", func(t *testing.T) {
		check(t, f.Link("tor2", "core1").Cut())
		f.applyAll(t, ovs, f.finding(t, "link core1", "it is down"))
	})
	repairs("a rack is cut off", func(t *testing.T) {
		check(t, f.Link("tor2", "core1").Cut())
		f.applyAll(t, ovs, f.finding(t, "switch tor2", "is down"))
	})
	repairs("a VM has taken a link's port", func(t *testing.T) {
		vsctl(t, ovs, "del-port hv2-tor2")
		f.reason(t, "b", "no working link")
		f.register(t, lab.VM{Name: "squatter", Network: "blue", MAC: "02:00:00:00:09:09", Switch: "hv2", Port: "hv2-tor2"})
		vsctl(t, ovs, "add-port hv2 hv2-tor2")
		f.applyFix(t, ovs, f.finding(t, "vm squatter", "stale"))
	})
	repairs("a VM has no port", func(t *testing.T) {
		vm := f.Host("c").VM("blue")
		vm.Switch, vm.Port = "", ""
		f.register(t, vm)
		f.applyAll(t, ovs, f.finding(t, "vm c", "has no port"), "SWITCH", "hv2", "PORT", "c")
		reaches(t, a, f.Host("c").IPv4())
	})
	repairs("a switch has never connected, and has no link", func(t *testing.T) {
		check(t, f.Add(lab.Topology{
			Switches: []lab.SwitchSpec{{Name: "hv3", Unmanaged: true}}, Links: []lab.LinkSpec{{A: "hv3", B: "tor1"}},
		}))
		vsctl(t, ovs, "del-port hv3-tor1")
		check(t, f.Host("d").Plug("hv3"))
		check(t, f.ctl.Put("/v1/switches/hv3", lab.Object{"role": "hypervisor"}))
		vm := f.Host("d").VM("blue")
		vm.Switch, vm.Port = "hv3", "d"
		f.register(t, vm)
		if vm, sw := f.finding(t, "vm d", "never connected"), f.finding(t, "switch hv3", "never connected"); vm.Fix != sw.Fix {
			t.Errorf("the VM's fix is %q, and the switch's %q", vm.Fix, sw.Fix)
		} else {
			f.applyFix(t, ovs, sw)
		}
		f.applyFix(t, ovs, f.finding(t, "switch hv3", "no link to a ToR"), "INTERFACE", "hv3-tor1")
		reaches(t, a, f.Host("d").IPv4())
	})
	repairs("a peer does not name its peer", func(t *testing.T) {
		check(t, f.ctl.Amend("tor1", lab.Object{"peer": "tor2"}))
		f.applyFix(t, ovs, f.finding(t, "switch tor1", "does not name it back"))
	})
	repairs("a peer is not declared", func(t *testing.T) {
		bridge("left", join+"left tcp:"+lab.OpenFlowAddress)
		bridge("right", "")
		check(t, f.ctl.Put("/v1/switches/left", lab.Object{"peer": "right"}))
		f.applyFix(t, ovs, f.finding(t, "switch left", "does not name it back"))
		f.applyFix(t, ovs, f.finding(t, "switch right", "never connected"))
	})
	repairs("two bridges have one dpid", func(t *testing.T) {
		var tor api.Switch
		check(t, f.ctl.Get("/v1/switches/tor1", &tor))
		bridge("twin", "other-config:datapath-id="+tor.DPID+join+"twin tcp:"+lab.OpenFlowAddress)
		f.applyAll(t, ovs, f.finding(t, "twin", "has the dpid"), "HEX (16 digits), or dpid= in Mininet", "00000000000000f1")
		eventually(t, func() error { return f.ctl.InSync("twin") })
	})
	repairs("two bridges have one name", func(t *testing.T) {
		check(t, f.Add(lab.Topology{Switches: []lab.SwitchSpec{{Name: "second", Bridge: "tor1", Instance: "other"}}}))
		f.applyAll(t, ovs, f.finding(t, "bridge tor1", "has the name"), "NAME", "second")
		eventually(t, func() error { return f.ctl.InSync("second") })
	})
}

func TestTheDoctorsFixesJoinAnOverlay(t *testing.T) {
	t.Parallel()
	o := newOverlay(t, 2, []lab.HostSpec{host("a", "hv1", 1), host("b", "hv2", 2)})
	ovs := o.Switch("hv2").OVS
	vsctl(t, ovs, "del-port "+lab.TunnelPort)
	hosts := o.join(t, "blue", "a", "b")
	o.applyFix(t, ovs, o.finding(t, "hv2", "no tunnel port"))
	o.healthy(t)
	reaches(t, hosts[0], hosts[1].IPv4())
}

func TestAChangeOfAVMsReasonIsAnEvent(t *testing.T) {
	t.Parallel()
	topology := lab.LeafSpine(1, 2, 1)
	topology.Hosts = []lab.HostSpec{host("a", "hv1", 1), host("b", "hv2", 2)}
	f := newFabric(t, lab.MPLS, topology)
	f.join(t, "blue", "a", "b")
	ctx, cancel := context.WithTimeout(t.Context(), 3*lab.Patience)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, f.ctl.URL()+"/v1/events", nil)
	check(t, err)
	response, err := f.ctl.HTTP.Do(request)
	check(t, err)
	defer response.Body.Close()
	lines := bufio.NewScanner(response.Body)
	told := func(reason string) {
		t.Helper()
		for lines.Scan() {
			if line := lines.Text(); strings.Contains(line, `"type":"vm","name":"b"`) && strings.Contains(line, reason) && strings.Contains(line, `"reason"`) == (reason != "") {
				return
			}
		}
		t.Fatalf("no event gives b the reason %q: %v", reason, lines.Err())
	}
	check(t, f.Link("tor2", "core1").Cut())
	told("has no path")
	check(t, f.ctl.Delete("/v1/vms/a"))
	told("")
	f.join(t, "blue", "a")
	told("has no path")
	check(t, f.Link("tor2", "core1").Restore())
	told("")
}
