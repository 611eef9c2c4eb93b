package e2e

import (
	"fmt"
	"regexp"
	"strconv"
	"testing"
	"time"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

var flowDuration = regexp.MustCompile(`duration=([\d.]+)s`)

// noFlowIsNewer fails if any flow was installed after a moment.
func (f *fabric) noFlowIsNewer(t *testing.T, moment time.Time) {
	t.Helper()
	for _, s := range f.Switches() {
		elapsed := time.Since(moment).Seconds()
		dump, err := s.Ofctl("dump-flows")
		check(t, err)
		for _, m := range flowDuration.FindAllStringSubmatch(selfLearned.ReplaceAllString(dump, ""), -1) {
			age, err := strconv.ParseFloat(m[1], 64)
			check(t, err)
			if age < elapsed {
				t.Errorf("%s has a flow that is %.3f s old, want %.3f s or more", s.Name, age, elapsed)
				break
			}
		}
	}
}

func TestRestart(t *testing.T) {
	eachFormat(t, func(t *testing.T, format lab.Format) {
		f := newFabric(t, format, twoRacks(host("a", "hv1", 1), host("far", "hv3", 2), host("metal", "tor2", 3), host("doomed", "hv3", 4)))
		hosts := f.join(t, "blue", "a", "far", "metal", "doomed")
		a, far, metal, doomed := hosts[0], hosts[1], hosts[2], hosts[3]
		reaches(t, a, far.IPs...)
		reaches(t, a, doomed.IPs...)
		f.synced(t)
		before := f.state(t)

		t.Run("of the controller", func(t *testing.T) {
			var stops []func(time.Duration) lab.PingStats
			for _, address := range far.IPs {
				stop, err := a.StartPing(address, 10*time.Millisecond)
				check(t, err)
				stops = append(stops, stop)
			}
			killed := time.Now()
			f.ctl.Kill()
			// These two have never spoken, so they need answers from the switches alone.
			reaches(t, metal, a.IPs...)
			check(t, f.ctl.Start())
			check(t, f.ctl.WaitReady(t.Context()))
			for _, stop := range stops {
				if stats := stop(lab.Patience); stats.Lost+stats.Duplicates > 0 || stats.Sent == 0 {
					t.Errorf("the ping suffered: %+v", stats)
				}
			}
			check(t, unchanged(before, f.state(t)))
			f.noFlowIsNewer(t, killed)
		})

		t.Run("of ovs-vswitchd", func(t *testing.T) {
			check(t, f.Switch("hv1").OVS.Restart())
			eventually(t, func() error { return unchanged(before, f.state(t)) })
			check(t, f.ctl.WaitReady(t.Context()))
			reaches(t, a, far.IPs...)
		})

		t.Run("with changes meanwhile", func(t *testing.T) {
			const foreign = "cookie=0x77, priority=1,udp,tp_dst=7777 actions=drop"
			hv1, hv3 := f.Switch("hv1"), f.Switch("hv3")
			ours := regexp.MustCompile(`cookie=0x4c\w{14}`).FindString(fmt.Sprint(before["hv1"]))
			if ours == "" {
				t.Fatal("no flow on hv1 has Locus's cookie")
			}
			check(t, f.ctl.Stop())
			for _, command := range [][]string{
				{"add-flow", foreign},
				{"add-flow", "priority=65535,ip actions=drop"},
				{"add-flow", ours + ",priority=65534,ipv6 actions=drop"},
				{"del-flows", "cookie=0x4c00000000000000/0xff00000000000000,arp"},
			} {
				_, err := hv1.Ofctl(command[0], command[1])
				check(t, err)
			}
			// A controller that the switches cannot find takes the deletion.
			f.ctl.OpenFlow = "127.0.0.1:6654"
			check(t, f.ctl.Start())
			check(t, f.ctl.Delete("/v1/vms/doomed"))
			f.ctl.Kill()
			f.ctl.OpenFlow = lab.OpenFlowAddress
			check(t, f.ctl.Start())
			check(t, f.ctl.WaitReady(t.Context()))

			after := f.state(t)
			if len(containing(after["hv1"], foreign)) != 1 {
				t.Error("the flow with a foreign cookie is gone")
			}
			for _, stale := range append(containing(after[hv1.Name], "priority=65535,ip "), containing(after[hv1.Name], "priority=65534,ipv6 ")...) {
				t.Errorf("a stale flow is still there: %s", stale)
			}
			for _, name := range []string{hv1.Name, hv3.Name, "tor2"} {
				for _, line := range containing(after[name], doomed.MAC.String()) {
					t.Errorf("%s still has the deleted VM: %s", name, line)
				}
			}
			check(t, a.ForgetNeighbors())
			reaches(t, a, far.IPs...)
			reachesOnly(t, a, far.IPv4(), doomed.IPs...)
		})
	})
}
