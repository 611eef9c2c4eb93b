package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

const managerAddress = "127.0.0.1:6640"

func vsctl(t *testing.T, o *lab.OVS, line string) string {
	t.Helper()
	out, err := o.Vsctl(strings.Fields(line)...)
	check(t, err)
	return strings.TrimSpace(out)
}

func awaitVsctl(t *testing.T, o *lab.OVS, line, want string) {
	t.Helper()
	eventually(t, func() error {
		if got := vsctl(t, o, line); got != want {
			return fmt.Errorf("ovs-vsctl %s gives %q, want %q", line, got, want)
		}
		return nil
	})
}

func awaitColumn(t *testing.T, p lab.Port, column, want string) {
	t.Helper()
	awaitVsctl(t, p.Switch.OVS, "--if-exists get Interface "+p.Name+" "+column, want)
}

func (f *fabric) awaitBinding(t *testing.T, name, want string) {
	t.Helper()
	eventually(t, func() error {
		var vm struct {
			Switch      string
			Destination struct{ Switch string }
		}
		err := f.ctl.Get("/v1/vms/"+name, &vm)
		if got := strings.TrimSpace(vm.Switch + " " + vm.Destination.Switch); err == nil && got != want {
			err = fmt.Errorf("%s is on and going to %q, want %q", name, got, want)
		}
		return err
	})
}

func (f *fabric) awaitLinkState(t *testing.T, k *lab.Link, up bool) {
	t.Helper()
	eventually(t, func() error {
		links, err := f.ctl.Links()
		if err == nil && !slices.ContainsFunc(links, func(l lab.LinkStatus) bool { return l.Is(k) && l.Up == up }) {
			err = fmt.Errorf("the link of %s is not up=%v: %v", k.A.Name, up, links)
		}
		return err
	})
}

// TestOVSDB has two servers with a br-int each, which call Locus, and a ToR that Locus calls.
// No bridge starts with a controller, and no switch or port is registered.
func TestOVSDB(t *testing.T) {
	t.Parallel()
	// The interval is long because a loaded machine misses short ones.
	f := newFabric(t, lab.MPLS, lab.Topology{}, "--ovsdb", managerAddress, "--bfd", "700ms")
	marked := func(name, bridge, instance string, settings ...string) lab.SwitchSpec {
		return lab.SwitchSpec{Name: name, Bridge: bridge, Instance: instance, Unmanaged: true, Settings: settings}
	}
	check(t, f.Add(lab.Topology{
		Switches: []lab.SwitchSpec{
			marked("tor", "tor", "", "external_ids:locus=true"),
			marked("hv1", "br-int", "a", "external_ids:locus-role=hypervisor", "protocols=OpenFlow10"),
			marked("hv2", "br-int", "b", "external_ids:locus-role=hypervisor"),
			marked("other", "br-ex", "a"),
		},
		Links: []lab.LinkSpec{{A: "hv1", B: "tor"}, {A: "hv2", B: "tor"}},
		Hosts: []lab.HostSpec{host("web", "", 1), host("db", "", 2)},
	}))
	tor, hv1, hv2 := f.Switch("tor"), f.Switch("hv1"), f.Switch("hv2")
	web, db, uplink := f.Host("web"), f.Host("db"), f.Link("hv1", "tor")
	other := vsctl(t, hv1.OVS, "list Bridge br-ex")
	check(t, f.ctl.Stop())
	f.ctl.Flags = append(f.ctl.Flags, "--ovsdb-dial", "unix:"+tor.OVS.DBSocket())
	check(t, f.ctl.Start())
	for _, s := range []*lab.Switch{hv1, hv2} {
		_, err := s.OVS.Relay(managerAddress)
		check(t, err)
		vsctl(t, s.OVS, "set Open_vSwitch . external_ids:hostname="+s.Name+" -- set-manager tcp:"+managerAddress)
	}
	synced := func(t *testing.T) {
		t.Helper()
		for _, name := range []string{"tor", "hv1", "hv2"} {
			eventually(t, func() error { return f.ctl.InSync(name) })
		}
	}
	awaitBFD := func(t *testing.T, k *lab.Link) {
		t.Helper()
		for _, p := range []lab.Port{k.A, k.B} {
			awaitColumn(t, p, "bfd_status:state bfd:min_rx", "up\n\"700\"")
		}
		f.awaitLinkState(t, k, true)
	}
	step := func(name string, run func(*testing.T)) {
		if !t.Run(name, run) {
			t.FailNow()
		}
	}

	step("marked bridges are adopted", func(t *testing.T) {
		synced(t)
		awaitVsctl(t, hv1.OVS, "get Bridge br-int fail_mode protocols -- get Controller br-int connection_mode max_backoff",
			"secure\n[OpenFlow10, OpenFlow13]\nout-of-band\n1000")
		awaitBFD(t, uplink)
		awaitBFD(t, f.Link("hv2", "tor"))
	})

	step("interfaces bind their VMs", func(t *testing.T) {
		f.network(t, "blue")
		f.register(t, web.VM("blue"))
		vsctl(t, hv1.OVS, "add-port br-int absent -- set Interface absent external_ids:iface-id=web")
		awaitVsctl(t, hv1.OVS, "get Interface absent ofport", "-1")
		dbVM := db.VM("blue")
		check(t, web.Plug("hv1", "external_ids:iface-id=web"))
		check(t, db.Plug("hv2", "external_ids:iface-id=a-uuid", fmt.Sprintf("external_ids:attached-mac=%q", db.MAC)))
		awaitColumn(t, web.Port, "external_ids:locus-installed", `"true"`)
		awaitColumn(t, db.Port, "external_ids:locus-installed", "")
		f.register(t, dbVM)
		awaitColumn(t, db.Port, "external_ids:locus-installed", `"true"`)
		reaches(t, web, db.IPv4(), db.IPv6())
		vsctl(t, hv1.OVS, "del-port absent")
	})

	step("a second interface prepares a move", func(t *testing.T) {
		vsctl(t, hv2.OVS, "add-port br-int vnet9 -- set Interface vnet9 type=internal external_ids:iface-id=web")
		f.awaitBinding(t, "web", "hv1 hv2")
		awaitColumn(t, lab.Port{Interface: lab.Interface{Name: "vnet9"}, Switch: hv2}, "external_ids:locus-installed", `"true"`)
		reaches(t, db, web.IPv4())
	})

	step("a restart writes nothing, and sees what went meanwhile", func(t *testing.T) {
		// ovsdb-server logs each transaction that changes something, with its author if that is one of OVS's programs.
		ownWrites := func() (n int) {
			for _, s := range []*lab.Switch{tor, hv1, hv2} {
				text, err := os.ReadFile(filepath.Join(s.OVS.Dir, "conf.db"))
				check(t, err)
				for line := range strings.Lines(string(text)) {
					if strings.Contains(line, `"_date"`) && !strings.Contains(line, "ovs-vsctl") &&
						(strings.Contains(line, "locus-") || strings.Contains(line, `"bfd"`) || strings.Contains(line, `"controller"`) || strings.Contains(line, "fail_mode")) {
						n++
					}
				}
			}
			return n
		}
		before := ownWrites()
		f.ctl.Kill()
		vsctl(t, hv2.OVS, "del-port vnet9")
		check(t, f.ctl.Start())
		f.awaitBinding(t, "web", "hv1")
		synced(t)
		eventually(t, func() error {
			if n := strings.Count(f.ctl.Log(), "OVSDB server connected"); n < 6 {
				return fmt.Errorf("%d OVSDB connections in two runs", n)
			}
			return nil
		})
		reaches(t, db, web.IPv4())
		if after := ownWrites(); before == 0 || after != before {
			t.Errorf("Locus wrote %d transactions before the restart and %d after", before, after-before)
		}
	})

	step("a VM follows its interface", func(t *testing.T) {
		check(t, web.Unplug())
		f.awaitBinding(t, "web", "")
		check(t, web.Plug("hv2", "external_ids:iface-id=web"))
		reaches(t, db, web.IPv4())
		check(t, web.Plug("hv1", "external_ids:iface-id=web"))
		reaches(t, db, web.IPv4())
	})

	step("BFD takes a silent link down", func(t *testing.T) {
		check(t, uplink.Silence())
		awaitColumn(t, uplink.A, "bfd_status:forwarding", `"false"`)
		f.awaitLinkState(t, uplink, false)
		check(t, uplink.Unsilence())
		awaitBFD(t, uplink)
		reaches(t, db, web.IPv4())
	})

	step("BFD goes off and on at both ends", func(t *testing.T) {
		vsctl(t, hv1.OVS, "set Interface hv1-tor bfd:enable=false")
		awaitColumn(t, uplink.B, "bfd", "{}")
		reaches(t, db, web.IPv4())
		stop, err := db.StartPing(web.IPv4(), 10*time.Millisecond)
		check(t, err)
		vsctl(t, hv1.OVS, "clear Interface hv1-tor bfd")
		awaitBFD(t, uplink)
		reaches(t, db, web.IPv4())
		t.Logf("a ping every 10 ms while BFD came on: %+v", stop(quiet))
	})

	step("BFD follows the link, and comes off a port that has none", func(t *testing.T) {
		vsctl(t, tor.OVS, "add-br tor2 -- set Bridge tor2 external_ids:locus=true datapath_type="+string(f.Datapath)+
			" -- del-port tor-hv1 -- add-port tor2 tor-hv1")
		awaitColumn(t, uplink.B, "bfd_status:state", "up")
		vsctl(t, tor.OVS, "del-br tor2")
		awaitColumn(t, uplink.A, "bfd", "{}")
		vsctl(t, tor.OVS, "add-port tor tor-hv1")
		awaitBFD(t, uplink)
		reaches(t, db, web.IPv4())
	})

	step("a bridge with no mark is not changed, and is told its fix", func(t *testing.T) {
		vsctl(t, hv2.OVS, "add-br old -- set Bridge old protocols=OpenFlow10 datapath_type="+string(f.Datapath)+" -- set-controller old tcp:"+lab.OpenFlowAddress)
		check(t, f.ctl.Put("/v1/switches/old", lab.Object{}))
		eventually(t, func() error {
			status, err := f.ctl.Switch("old")
			text := fmt.Sprint(status.Warnings)
			if err == nil && (!strings.Contains(text, "set-fail-mode old secure") || !strings.Contains(text, "add bridge old protocols OpenFlow13")) {
				err = fmt.Errorf("the warnings are %s", text)
			}
			return err
		})
		awaitVsctl(t, hv2.OVS, "get Bridge old fail_mode protocols", "[]\n[OpenFlow10]")
		awaitVsctl(t, hv1.OVS, "list Bridge br-ex", other)
		synced(t)
	})
}
