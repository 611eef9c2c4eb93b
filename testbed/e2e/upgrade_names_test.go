package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

// The release took only the 15 bytes of a port's name that OpenFlow gives.
func TestUpgradeKeepsAVMOnAPortWithALongName(t *testing.T) {
	t.Parallel()
	const full = "vhost-user-database"
	installed := filepath.Join(t.TempDir(), "locus")
	check(t, os.Symlink(releaseBinary(t), installed))
	f := &fabric{Lab: labtest.New(t, lab.Options{Binary: installed}), format: lab.MPLS}
	var err error
	f.ctl, err = f.StartController(lab.ControllerSpec{Flags: []string{"--ovsdb", managerAddress}})
	check(t, err)
	check(t, f.ctl.Adopt(t.Context(), lab.Topology{Switches: []lab.SwitchSpec{{Name: "tor1"}}, Hosts: []lab.HostSpec{host("web", "tor1", 100)}}))
	vsctl(t, f.Switch("tor1").OVS, "set-manager tcp:"+managerAddress)
	web, db := f.join(t, "blue", "web")[0], f.addPatched(t, full, "db", 1, "")
	f.register(t, lab.VM{Name: "db", Network: "blue", MAC: db.MAC.String(), IPs: db.IPs, Switch: "tor1", Port: full[:15]})
	reaches(t, web, db.IPv4())

	stop, err := web.StartPacedPing(db.IPv4(), 20*time.Millisecond)
	check(t, err)
	check(t, f.ctl.Stop())
	check(t, os.Remove(installed))
	check(t, os.Symlink(labtest.Binary(t), installed))
	check(t, f.ctl.Start())
	eventually(t, func() error {
		vm, err := f.ctl.VM("db")
		if err == nil && (vm.Port != full || vm.State != "active") {
			err = fmt.Errorf("db is %s on %q", vm.State, vm.Port)
		}
		return err
	})
	f.synced(t)
	if replies, err := stop(); err != nil || replies == 0 {
		t.Errorf("the ping suffered after %d replies: %v", replies, err)
	}
}
