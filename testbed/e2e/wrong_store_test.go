package e2e

import (
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// restartOn starts the controller again, on a data directory.
func (f *fabric) restartOn(t *testing.T, data string, flags ...string) {
	t.Helper()
	check(t, f.ctl.Stop())
	f.ctl.Data, f.ctl.Flags = data, flags
	check(t, f.ctl.Start())
}

func TestTheWrongStoreLeavesAFabricAlone(t *testing.T) {
	t.Parallel()
	topology := lab.LeafSpine(0, 1, 2)
	topology.Hosts = []lab.HostSpec{host("a", "hv1", 1), host("b", "hv2", 2), host("c", "hv2", 3)}
	f := newFabric(t, lab.MPLS, topology)
	a, right, dir := f.join(t, "blue", "a", "b")[0], f.ctl.Data, t.TempDir()
	older, export := filepath.Join(dir, "older"), filepath.Join(dir, "export.yaml")
	cli := func(args ...string) string { t.Helper(); out, err := f.ctl.CLI(args...); check(t, err); return out }
	cli("backup", older)
	f.join(t, "blue", "c")
	f.synced(t)
	check(t, os.WriteFile(export, []byte(cli("export")), 0o600))
	before := f.state(t)
	leftAlone := func(why string, names ...string) {
		t.Helper()
		for _, name := range names {
			f.finding(t, name, why)
		}
		check(t, unchanged(before, f.state(t)))
		reaches(t, a, f.Host("c").IPv4())
	}

	for range 2 {
		f.restartOn(t, filepath.Join(dir, "typo"))
		leftAlone("another store", "hv1", "hv2", "tor1")
	}
	f.restartOn(t, right)
	f.synced(t)
	leftAlone("")

	restored := filepath.Join(dir, "restored")
	cli("restore", "--data", restored, older)
	for range 2 {
		f.restartOn(t, restored)
		leftAlone("lacks 1 of its VMs", "hv1", "hv2", "tor1")
	}

	// An export takes the switches over.
	f.restartOn(t, filepath.Join(dir, "empty"))
	f.finding(t, "hv1", "another store")
	cli("apply", "-f", export)
	check(t, f.ctl.WaitReady(t.Context()))
	f.healthy(t)
	reaches(t, a, f.Host("c").IPv4())

	// So does the flag, for good.
	for _, data := range []string{restored, filepath.Join(dir, "typo")} {
		for _, flags := range [][]string{{"--take-over"}, nil} {
			f.restartOn(t, data, flags...)
			check(t, f.ctl.WaitSynced(t.Context()))
		}
		if unchanged(before, f.state(t)) == nil {
			t.Errorf("%s did not take the switches over", data)
		}
	}
}

func TestTheWrongStoreLeavesAnAdoptedBridgeAlone(t *testing.T) {
	t.Parallel()
	flags := []string{"--ovsdb", managerAddress}
	f := newFabricOn(t, lab.Dummy, lab.MPLS, lab.Topology{}, flags...)
	check(t, f.Add(lab.Topology{Switches: []lab.SwitchSpec{{Name: "hv1", Unmanaged: true, Settings: []string{"external_ids:locus-role=hypervisor"}}}}))
	ovs, right := f.Switch("hv1").OVS, f.ctl.Data
	// The lab's own helpers pass over a bridge that it did not join.
	programmed := func() []string {
		eventually(t, func() error { return f.ctl.InSync("hv1") })
		lines, err := f.Switch("hv1").State()
		check(t, err)
		return lines
	}
	vsctl(t, ovs, "set-manager tcp:"+managerAddress)
	programmed()
	f.restartOn(t, right, flags...)
	before := programmed()

	check(t, f.ctl.Stop())
	vsctl(t, ovs, "add-port hv1 tunnel -- set interface tunnel type=dummy external_ids:locus-port=true")
	f.ctl.Data = filepath.Join(t.TempDir(), "typo")
	check(t, f.ctl.Start())
	eventually(t, func() error { _, err := f.ctl.Switch("hv1"); return err })
	// The bridge calls again, now that this store has adopted it.
	f.restartOn(t, f.ctl.Data, flags...)
	f.finding(t, "hv1", "another store")
	after, err := f.Switch("hv1").State()
	check(t, err)
	if len(before) == 0 || !slices.Equal(before, after) {
		t.Errorf("the bridge had %d flows, groups and meters, and now has %d that differ", len(before), len(after))
	}
	awaitVsctl(t, ovs, "list-ports hv1", "tunnel")

	f.restartOn(t, f.ctl.Data, append(flags, "--take-over")...)
	programmed()
	awaitVsctl(t, ovs, "list-ports hv1", "")
}

func TestAnOlderStoreIsReported(t *testing.T) {
	t.Parallel()
	topology := lab.LeafSpine(0, 1, 2)
	topology.Hosts = []lab.HostSpec{host("a", "hv1", 1), host("b", "hv2", 2), host("c", "hv2", 3)}
	f := newFabric(t, lab.MPLS, topology)
	right, b := f.ctl.Data, f.join(t, "blue", "a", "b")[1]
	tempDir := t.TempDir // A restored store outlives its subtest.
	restored := func(t *testing.T) string {
		dir := tempDir()
		for _, args := range [][]string{{"backup", dir + "/backup"}, {"restore", "--data", dir, dir + "/backup"}} {
			_, err := f.ctl.CLI(args...)
			check(t, err)
		}
		return dir
	}
	copied := func(t *testing.T) string {
		dir := t.TempDir()
		check(t, f.ctl.Stop())
		check(t, os.CopyFS(dir, os.DirFS(right)))
		check(t, f.ctl.Start())
		f.synced(t)
		return dir
	}
	for _, c := range []struct {
		name, finding string
		save          func(*testing.T) string
		change        func(*testing.T)
	}{
		{"a copy that lacks a VM", "a copy that is older", copied, func(t *testing.T) { f.join(t, "blue", "c") }},
		{"a backup with an old address", "1 of its VMs have moved, changed or gone", restored, func(t *testing.T) {
			f.update(t, b, "blue", func(vm *lab.VM) { vm.IPs = []netip.Addr{ip("10.1.0.22")} })
		}},
		{"a backup from before a move", "1 of its VMs have moved, changed or gone", restored, func(t *testing.T) {
			f.update(t, f.Host("c"), "blue", func(vm *lab.VM) { vm.Port = b.Port.Name })
		}},
		{"a backup with a deleted VM", "1 of its VMs have moved, changed or gone", restored, func(t *testing.T) { check(t, f.ctl.Delete("/v1/vms/c")) }},
	} {
		t.Run(c.name, func(t *testing.T) {
			older := c.save(t)
			c.change(t)
			f.synced(t)
			before := f.state(t)
			f.restartOn(t, older)
			f.finding(t, "hv2", c.finding)
			check(t, unchanged(before, f.state(t), "hv2"))
			f.restartOn(t, right)
			f.synced(t)
		})
	}

	t.Run("the newest backup is not", func(t *testing.T) {
		before := f.state(t)
		f.restartOn(t, restored(t))
		f.synced(t)
		check(t, unchanged(before, f.state(t)))
		f.restartOn(t, right)
		f.synced(t)
	})
	t.Run("nor a switch that misses what is written after a restore", func(t *testing.T) {
		ovs, dir := f.Switch("hv1").OVS, restored(t)
		vsctl(t, ovs, "set-controller hv1 tcp:127.0.0.1:1")
		f.restartOn(t, dir)
		eventually(t, func() error { return f.ctl.InSync("hv2") })
		check(t, f.ctl.Delete("/v1/vms/b"))
		check(t, f.ctl.Register(b.VM("blue"), f.Host("c").VM("blue")))
		vsctl(t, ovs, "set-controller hv1 tcp:"+lab.OpenFlowAddress)
		f.synced(t)
		right = dir
	})
	t.Run("nor a switch that missed deletions, its own included", func(t *testing.T) {
		ovs := f.Switch("hv1").OVS
		vsctl(t, ovs, "set-controller hv1 tcp:127.0.0.1:1 -- set-controller hv2 tcp:127.0.0.1:1")
		for _, name := range []string{"hv1", "hv2"} {
			f.finding(t, name, "disconnected")
		}
		for _, path := range []string{"vms/c", "vms/b", "switches/hv2"} {
			check(t, f.ctl.Delete("/v1/"+path))
		}
		f.restartOn(t, right)
		vsctl(t, ovs, "set-controller hv1 tcp:"+lab.OpenFlowAddress+" -- set-controller hv2 tcp:"+lab.OpenFlowAddress)
		f.synced(t)
	})
}
