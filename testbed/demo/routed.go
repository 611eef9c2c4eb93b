package demo

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

func runRouted(ctx context.Context, s *stage) error {
	s.step("Start three bridged hypervisors under one ToR, with a VM on each")
	topology := lab.LeafSpine(0, 1, 3)
	topology.Hosts = []lab.HostSpec{numbered("app", "hv1", 1), numbered("web", "hv2", 2), numbered("db", "hv3", 3)}
	if err := s.start(ctx, topology); err != nil {
		return err
	}
	app, web, db := s.Host("app"), s.Host("web"), s.Host("db")
	if err := errors.Join(s.put("/v1/networks/blue", lab.Object{}), s.enroll(app.VM("blue"), web.VM("blue"), db.VM("blue"))); err != nil {
		return err
	}
	pairs := [][2]*lab.Host{{app, web}, {web, db}, {db, app}}
	for _, pair := range pairs {
		if err := s.converse(ctx, pair[0], pair[1]); err != nil {
			return err
		}
	}

	s.step("Make each one routed, and then bridged again, while the VMs ping every 10 ms")
	var stops []func(time.Duration) lab.PingStats
	for _, pair := range pairs {
		stop, err := pair[0].StartPing(pair[1].IPv4(), 10*time.Millisecond)
		if err != nil {
			return err
		}
		stops = append(stops, stop)
	}
	routed := map[string]bool{}
	for _, forwarding := range []string{"routed", "bridged"} {
		for _, name := range []string{"hv1", "hv2", "hv3"} {
			if err := s.put("/v1/switches/"+name, lab.Object{"role": lab.Hypervisor, "forwarding": forwarding}); err != nil {
				return err
			}
			routed[name] = forwarding == "routed"
			for _, pair := range pairs {
				if err := showNeighbor(ctx, s, pair[0], pair[1], routed); err != nil {
					return err
				}
			}
		}
	}

	s.step("Count the pings")
	for i, stop := range stops {
		stats := stop(lab.Patience)
		s.say("   %-4s to %-4s %d sent, %d lost", pairs[i][0].Name, pairs[i][1].Name, stats.Sent, stats.Lost)
		if stats.Lost > 0 {
			return errors.New("the conversion lost packets")
		}
	}

	s.suggest("make hv1 routed", s.NS, s.Binary, "switch", "add", "hv1", "--role", "hypervisor", "--forwarding", "routed")
	s.suggest("show app's neighbors", app.Namespace, "ip", "neighbor")
	return nil
}

// showNeighbor waits until one host's ARP cache is right about another.
func showNeighbor(ctx context.Context, s *stage, from, to *lab.Host, routed map[string]bool) error {
	firstHop := from.Port.Switch.Name
	owner, want := to.Name, to.MAC.String()
	if routed[firstHop] || routed[to.Port.Switch.Name] {
		var sw struct{ MAC string }
		if err := s.ctl.Get("/v1/switches/"+firstHop, &sw); err != nil {
			return err
		}
		owner, want = firstHop, sw.MAC
	}
	return lab.Poll(ctx, func() error {
		got, err := from.Neighbor(to.IPv4())
		if err != nil || got.String() != want {
			return errors.Join(err, fmt.Errorf("%s has %s at %s, not at %s", from.Name, to.Name, got, want))
		}
		s.say("       %-4s has %-4s at %s, the MAC of %s", from.Name, to.Name, got, owner)
		return nil
	})
}
