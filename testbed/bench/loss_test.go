package bench

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

const (
	pingInterval = 10 * time.Millisecond
	lossRuns     = 20
	// aftermath is how long the ping goes on after an event. It outlasts every target.
	aftermath = 300 * time.Millisecond
	// fastBFD finds a silent failure in three intervals.
	fastBFD = 40 * time.Millisecond
)

// lossRig is lab.PairedRack, with a client under tor3 and a guest whose location is tor1.
type lossRig struct {
	*lab.Lab
	ctl    *lab.Controller
	client *lab.Host
	guest  *lab.Guest
	seats  []*lab.Seat
}

func newLossRig(b *testing.B, format lab.Format) *lossRig {
	r := &lossRig{Lab: labtest.New(b, lab.Options{Binary: labtest.Binary(b)})}
	var err error
	r.ctl, err = r.StartController(lab.ControllerSpec{})
	check(b, err)
	topology := lab.PairedRack()
	topology.Switches = append(topology.Switches, lab.SwitchSpec{Name: "hv4", Role: lab.Hypervisor})
	topology.Links = append(topology.Links, lab.LinkSpec{A: "hv4", B: "tor3"})
	topology.Hosts = []lab.HostSpec{
		{Name: "client", Switch: "hv3", Addresses: []string{"10.1.0.1/24"}},
		{Name: "guest", Addresses: []string{"10.1.0.2/24"}},
	}
	check(b, r.ctl.Adopt(b.Context(), topology))
	check(b, r.ctl.Pair("tor1", "tor2"))
	r.client = r.Host("client")
	r.guest, err = r.Host("guest").NewGuest()
	check(b, err)
	for _, name := range []string{"hv1", "hv4"} {
		seat, err := r.guest.AddSeat(name, "tap-"+name)
		check(b, err)
		r.seats = append(r.seats, seat)
	}
	check(b, r.guest.RunAt(r.seats[0]))

	// The ToRs of a pair take networks in turn, so the second is tor1's.
	check(b, r.ctl.Put("/v1/networks/first", format.Network()))
	check(b, r.ctl.Put("/v1/networks/blue", format.Network()))
	check(b, r.ctl.Register(r.client.VM("blue"), r.guest.VM("blue")))
	vm, vmErr := r.ctl.VM("guest")
	tor, torErr := r.ctl.Switch("tor1")
	check(b, errors.Join(vmErr, torErr))
	if prefix := len("02:11:11:11"); vm.Location[:prefix] != tor.Prefix[:prefix] {
		b.Fatalf("the guest is at %s, not at tor1's %s", vm.Location, tor.Prefix)
	}
	return r
}

// during counts the pings that an event costs.
func (r *lossRig) during(b *testing.B, event func()) lab.PingStats {
	labtest.Eventually(b, func() error { return r.client.Ping(r.guest.IPv4(), time.Second) })
	stop, err := r.client.StartPing(r.guest.IPv4(), pingInterval)
	check(b, err)
	time.Sleep(5 * pingInterval)
	event()
	time.Sleep(aftermath)
	// So that an outage which outlasts the aftermath is counted in full.
	labtest.Eventually(b, func() error { return r.client.Ping(r.guest.IPv4(), aftermath) })
	return stop(aftermath)
}

// all changes links at the same time, as a loss of power does.
func all(b *testing.B, links []*lab.Link, change func(*lab.Link) error) {
	done := make(chan error, len(links))
	for _, k := range links {
		go func() { done <- change(k) }()
	}
	for range links {
		check(b, <-done)
	}
}

func (r *lossRig) migrate(b *testing.B) lab.PingStats {
	slices.Reverse(r.seats)
	to := r.seats[0]
	check(b, r.ctl.PrepareMove("guest", to.Port))
	return r.during(b, func() {
		check(b, r.guest.RunAt(to, r.guest.RARP()))
		labtest.Eventually(b, func() error {
			vm, err := r.ctl.VM("guest")
			if err == nil && vm.Port != to.Name {
				err = fmt.Errorf("the guest is still at %s", vm.Port)
			}
			return err
		})
	})
}

// cut returns the event that cuts links, with the controller running or not.
func (r *lossRig) cut(stopped bool, links ...*lab.Link) func(*testing.B) lab.PingStats {
	return func(b *testing.B) lab.PingStats {
		if stopped {
			r.ctl.Kill()
		}
		stats := r.during(b, func() { all(b, links, (*lab.Link).Cut) })
		all(b, links, (*lab.Link).Restore)
		if stopped {
			check(b, r.ctl.Start())
		}
		return stats
	}
}

// killToR takes the carrier away too, unless the death is silent.
func (r *lossRig) killToR(silent bool) func(*testing.B) lab.PingStats {
	return func(b *testing.B) lab.PingStats {
		ovs, links := r.Switch("tor1").OVS, r.LinksOf("tor1")
		if silent {
			check(b, lab.EnableBFD(fastBFD, links...))
			check(b, r.ctl.WaitReady(b.Context()))
			labtest.Eventually(b, func() error { return atFullRate(links) })
		}
		stats := r.during(b, func() {
			if ovs.Vswitchd.Signal(syscall.SIGKILL); !silent {
				all(b, links, (*lab.Link).Cut)
			}
		})
		all(b, links, (*lab.Link).Restore)
		check(b, ovs.Restart())
		return stats
	}
}

// atFullRate fails until the far end of each link expects BFD at fastBFD. A session starts at one packet a second.
func atFullRate(links []*lab.Link) error {
	for _, k := range links {
		status, err := k.B.Switch.OVS.Appctl("bfd/show", k.B.Name)
		if err != nil || !strings.Contains(status, fmt.Sprintf("RX Interval: Approx %dms", fastBFD.Milliseconds())) {
			return errors.Join(err, fmt.Errorf("BFD on %s is not at its rate: %s", k.B.Name, status))
		}
	}
	return nil
}

func (r *lossRig) restartController(b *testing.B) lab.PingStats {
	return r.during(b, func() {
		r.ctl.Kill()
		check(b, r.ctl.Start())
		check(b, r.ctl.WaitReady(b.Context()))
	})
}

// BenchmarkLoss counts the pings, one each 10 ms, that each event costs in 20 runs.
func BenchmarkLoss(b *testing.B) {
	for _, format := range lab.Formats {
		b.Run(string(format), func(b *testing.B) {
			r := newLossRig(b, format)
			uplink, coreLink := r.Link("hv1", "tor1"), r.Link("tor1", "core1")
			for _, event := range []struct {
				name   string
				target int
				run    func(*testing.B) lab.PingStats
			}{
				{"migration", 1, r.migrate}, // an even number of runs brings the guest back
				{"cut-link", 5, r.cut(false, uplink)},
				{"cut-link-no-controller", 5, r.cut(true, uplink)},
				{"cut-core-link-no-controller", 5, r.cutBusiest(coreLink, r.Link("tor1", "core2"))},
				{"controller-restart", 0, r.restartController},
				{"dead-tor", 20, r.killToR(false)},
				{"dead-tor-silent", 20, r.killToR(true)}, // last, because BFD stays on
			} {
				b.Run(event.name, func(b *testing.B) {
					var lost []int
					var duplicates int
					for b.Loop() {
						for range lossRuns {
							check(b, r.ctl.WaitReady(b.Context()))
							stats := event.run(b)
							lost, duplicates = append(lost, stats.Lost), duplicates+stats.Duplicates
						}
					}
					check(b, r.ctl.WaitReady(b.Context()))
					slices.Sort(lost)
					b.ReportMetric(0, "ns/op")
					b.ReportMetric(float64(lost[len(lost)/2]), "lost-median")
					b.ReportMetric(float64(slices.Max(lost)), "lost-max")
					b.ReportMetric(float64(event.target), "lost-target")
					b.ReportMetric(float64(duplicates), "duplicates")
				})
			}
		})
	}
}

// cutBusiest is cut, with no controller, of whichever link brings the guest its pings.
func (r *lossRig) cutBusiest(links ...*lab.Link) func(*testing.B) lab.PingStats {
	return func(b *testing.B) lab.PingStats {
		var busiest *lab.Link
		var most int
		for _, k := range links {
			tap, err := k.A.Tap()
			check(b, err)
			for range 5 {
				_ = r.client.Ping(r.guest.IPv4(), aftermath) // only the requests count
			}
			if n := len(tap.Received()); n >= most {
				busiest, most = k, n
			}
			tap.Close()
		}
		return r.cut(true, busiest)(b)
	}
}
