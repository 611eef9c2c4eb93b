package e2e

import (
	"errors"
	"net"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

func TestLearningLeavesWhatOVSDBBound(t *testing.T) {
	t.Parallel()
	f := newFabric(t, lab.MPLS, lab.Topology{Switches: []lab.SwitchSpec{{Name: "tor", Settings: []string{"external_ids:locus=true"}}}})
	tor := f.Switch("tor")
	// Nothing answers behind an outlet, so a check at the VM's port would find it absent.
	taps, err := tor.AddOutlets("bound", "other")
	check(t, err)
	vsctl(t, tor.OVS, "set Interface bound external_ids:iface-id=web")
	check(t, f.ctl.Stop())
	f.ctl.Flags = []string{"--ovsdb-dial", "unix:" + tor.OVS.DBSocket()}
	check(t, f.ctl.Start())
	f.learnIn(t, "blue")
	web := craft.Peer{MAC: net.HardwareAddr{0x52, 0x54, 0, 0, 0, 1}, IP: ip("10.1.0.1")}
	check(t, f.ctl.Put("/v1/vms/web", lab.Object{"network": "blue", "mac": web.MAC.String(), "ips": []string{web.IP.String()}}))
	f.awaitEntries(t, 1, onPort("bound"))

	speakElsewhere := func() (moved bool) {
		check(t, taps[1].Send(craft.Announce(web)))
		return len(f.entries(t, onPort("other"))) > 0
	}
	eventually(t, func() error {
		if speakElsewhere() {
			t.Fatal("a frame took the VM from the interface that names it")
		}
		if !strings.Contains(f.ctl.Log(), "which OVSDB binds to port") {
			return errors.New("the log has no refusal")
		}
		return nil
	})
	f.awaitEntries(t, 1, onPort("bound"))

	vsctl(t, tor.OVS, "remove Interface bound external_ids iface-id")
	eventually(t, func() error {
		if !speakElsewhere() {
			return errors.New("the VM is not learned, though no interface names it any more")
		}
		return nil
	})
	f.synced(t)
}
