package e2e

import (
	"cmp"
	"flag"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

var upgradeFrom = flag.String("upgrade.from", "", "an earlier locus binary, for TestUpgrade to start with")

// TestUpgrade replaces the binary as a package manager does, and restarts it under a ping in each format.
func TestUpgrade(t *testing.T) {
	t.Parallel()
	const interval = 5 * time.Millisecond
	installed := filepath.Join(t.TempDir(), "locus")
	install := func(binary string) {
		check(t, os.Symlink(binary, installed+".new"))
		check(t, os.Rename(installed+".new", installed))
	}
	install(cmp.Or(*upgradeFrom, labtest.Binary(t)))

	topology := lab.PairedRack()
	for _, format := range lab.Formats {
		topology.Hosts = append(topology.Hosts, host("near"+string(format), "hv1", 1), host("far"+string(format), "hv3", 2))
	}
	f := &fabric{Lab: labtest.New(t, lab.Options{Binary: installed})}
	var err error
	f.ctl, err = f.StartController(lab.ControllerSpec{})
	check(t, err)
	check(t, f.ctl.Adopt(t.Context(), topology))
	check(t, f.ctl.Pair("tor1", "tor2"))
	pairs := map[lab.Format][]*lab.Host{}
	for _, f.format = range lab.Formats {
		hosts := f.join(t, string(f.format), "near"+string(f.format), "far"+string(f.format))
		reaches(t, hosts[0], hosts[1].IPv4())
		pairs[f.format] = hosts
	}
	check(t, f.ctl.WaitReady(t.Context()))
	before, replaced := f.state(t), time.Now()

	stops := map[lab.Format]func(time.Duration) lab.PingStats{}
	for format, hosts := range pairs {
		stops[format], err = hosts[0].StartPing(hosts[1].IPv4(), interval)
		check(t, err)
	}
	install(labtest.Binary(t))
	check(t, f.ctl.Stop())
	check(t, f.ctl.Start())
	check(t, f.ctl.WaitReady(t.Context()))
	for format, stop := range stops {
		stats := stop(lab.Patience)
		if t.Logf("%s: %+v", format, stats); stats.Lost+stats.Duplicates > 0 || stats.Sent == 0 {
			t.Errorf("the ping in %s suffered", format)
		}
	}
	// Another release may compute other flows.
	if *upgradeFrom == "" {
		check(t, unchanged(before, f.state(t)))
		f.noFlowIsNewer(t, replaced)
	}

	// The new process is in charge.
	hosts := pairs[lab.MAT]
	check(t, f.ctl.Delete("/v1/vms/"+hosts[1].Name))
	f.synced(t)
	unreachable(t, hosts[0], hosts[1].IPv4())
}
