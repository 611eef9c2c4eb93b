package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"slices"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

func (f *edgeFabric) changesMAC(t *testing.T) {
	mac, advertised := net.HardwareAddr{2, 0, 0, 0, 0x77, 1}, (&lab.Host{MAC: f.virtualMAC(t)}).LinkLocal()
	runIP(t, f.db, fmt.Sprintf("-6 route replace default via %s dev eth0", advertised))
	reaches(t, f.web, slices.Concat(f.db.IPs, lab.FarAway)...)
	f.edge.Gateway["mac"] = mac.String()
	check(t, f.edge.Declare(t.Context()))
	// The hosts send nothing meanwhile, so only an announcement can tell them.
	for _, router := range webRouter {
		awaitCached(t, f.web, router, mac)
	}
	awaitCached(t, f.out, ip("192.0.2.1"), mac)
	if metal := f.Host("metal"); metal != nil {
		awaitCached(t, metal, ip("10.2.0.1"), mac)
	}
	reaches(t, f.web, slices.Concat(f.db.IPs, lab.FarAway)...)
}

func (f *edgeFabric) failsOver(t *testing.T) {
	streams, err := f.web.ConnectMany(f.out, lab.FarAway, 100)
	check(t, err)
	defer streams.Close()
	spread := func() error {
		shares, err := f.edge.Shares(streams.Exchange)
		check(t, err)
		if all := shares[0] + shares[1]; min(shares[0], shares[1]) < all/5 || all < len(streams) {
			return fmt.Errorf("the members carried %v packets", shares)
		}
		return nil
	}
	eventually(t, spread)

	// A lost control connection is no failure.
	gw1 := f.Switch("gw1")
	dial := func(address string) { vsctl(t, gw1.OVS, `set Controller gw1 target="tcp:`+address+`"`) }
	dial("127.0.0.1:6654") // nothing listens there in gw1's namespace
	eventually(t, func() error {
		status, err := f.ctl.Switch("gw1")
		if status.Connected {
			return errors.New("gw1 is still connected")
		}
		return err
	})
	check(t, streams.Exchange())
	check(t, f.edge.AwaitMember(t.Context(), "gw1", "active"))
	check(t, streams.Exchange())
	dial(lab.OpenFlowAddress)
	f.synced(t)

	// A member that cannot reach the outside gives up its share, and the virtual addresses there.
	outside := f.Link("gw1", "wan")
	check(t, outside.Cut())
	f.finding(t, "gateway edge", `member gw1 is down: its outside port "ext0"`)
	check(t, streams.Exchange())
	check(t, outside.Restore())
	eventually(t, spread)

	mac, announcements := f.virtualMAC(t), tapHost(t, f.web)
	revive, err := f.edge.KillMember("gw1")
	check(t, err)
	check(t, f.edge.AwaitMember(t.Context(), "gw1", "down"))
	check(t, streams.Exchange())
	for _, router := range webRouter {
		if cached, err := f.web.Neighbor(router); err != nil || !bytes.Equal(cached, mac) {
			t.Errorf("%s is now at %s (%v), not at %s", router, cached, err, mac)
		}
	}
	if slices.ContainsFunc(announcements.Received(), func(f lab.Frame) bool { return bytes.Equal(f.Src(), mac) && f.Dst()[0]&1 != 0 }) {
		t.Error("the failover was announced to a VM")
	}
	check(t, revive())
	check(t, f.ctl.WaitReady(t.Context()))
	check(t, f.edge.AwaitMember(t.Context(), "gw1", "active"))
	eventually(t, spread)
}

// killController ends the controller at a moment when it has both members in
// use. On a loaded machine, a member may be slow enough to seem dead for a while.
func (f *edgeFabric) killController(t *testing.T) {
	t.Helper()
	eventually(t, func() error {
		check(t, f.edge.Declare(t.Context()))
		before := f.ctl.Log()
		f.synced(t)
		members := f.gateway(t).Status
		if f.ctl.Kill(); members[0].State == "active" && members[1].State == "active" && f.ctl.Log() == before {
			return nil
		}
		check(t, f.ctl.Start())
		return errors.New("the members' states keep changing")
	})
}
