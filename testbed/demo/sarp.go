package demo

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// site is a Linux bridge with hosts, behind a border that has a controller to itself.
type site struct {
	name, mac  string
	controller lab.ControllerSpec
	hosts      []string

	bridge *lab.Segment
	ctl    *lab.Controller
}

func runSARP(ctx context.Context, s *stage) error {
	s.step("Build two sites, each a Linux bridge with its own border and its own Locus")
	s.say(`
     ant --+                                         +-- cat
           bridge -- west -- interconnect -- east -- bridge
     bee --+                                         +-- dog
`)
	west := &site{name: "west", mac: "02:00:00:00:0a:01", hosts: []string{"ant", "bee"}}
	east := &site{name: "east", mac: "02:00:00:00:0b:01", hosts: []string{"cat", "dog"},
		controller: lab.ControllerSpec{Name: "east", API: "127.0.0.1:8081", OpenFlow: "127.0.0.1:6654"}}
	interconnect, err := s.NewSegment()
	if err != nil {
		return err
	}
	if err := cmp.Or(west.build(ctx, s, interconnect), east.build(ctx, s, interconnect)); err != nil {
		return err
	}
	s.say("   No host is registered anywhere.")

	s.step("Ping and send TCP between the sites")
	ant, bee, cat, dog := s.Host("ant"), s.Host("bee"), s.Host("cat"), s.Host("dog")
	if err := cmp.Or(converse(ctx, s, ant, cat), converse(ctx, s, bee, dog)); err != nil {
		return err
	}

	s.step("Read the bridges' MAC tables")
	err = cmp.Or(showMACs(s, "interconnect", interconnect, west.mac, east.mac),
		showMACs(s, "west", west.bridge, west.mac, east.mac, ant.MAC.String(), bee.MAC.String()),
		showMACs(s, "east", east.bridge, west.mac, east.mac, cat.MAC.String(), dog.MAC.String()))
	if err != nil {
		return err
	}
	s.say("   However many hosts a site has, the rest of the network learns one MAC for it.")

	s.step("Move bee to the east. It announces nothing")
	if err := east.bridge.Take(bee); err != nil {
		return err
	}
	if err := cmp.Or(converse(ctx, s, bee, cat), converse(ctx, s, ant, bee)); err != nil {
		return err
	}

	s.step("Read the west border's cache")
	cache, err := west.ctl.CLI("border", "cache", west.name, "10.1.0.")
	s.say("   %s", strings.ReplaceAll(strings.TrimSpace(cache), "\n", "\n   "))

	s.suggest("list what the west border knows", s.NS, s.Binary, "border", "cache", west.name)
	s.suggest("explain the east border's flows", s.NS, s.Binary, "flows", east.name, "--api", east.ctl.API)
	s.suggest("ping from ant to dog", ant.Namespace, "ping", "-c", "2", dog.IPv4().String())
	return err
}

func (at *site) build(ctx context.Context, s *stage, interconnect *lab.Segment) (err error) {
	if at.ctl, err = s.StartController(at.controller); err != nil {
		return err
	}
	if at.bridge, err = s.NewSegment(); err != nil {
		return err
	}
	for _, name := range at.hosts {
		n := len(s.Hosts()) + 1
		spec := lab.HostSpec{Name: name, Addresses: []string{fmt.Sprintf("10.1.0.%d/24", n), fmt.Sprintf("fd00:1::%d/64", n)}}
		if err := s.Add(lab.Topology{Hosts: []lab.HostSpec{spec}}); err != nil {
			return err
		}
		if err := at.bridge.Take(s.Host(name)); err != nil {
			return err
		}
	}
	border := lab.BorderSpec{Name: at.name, Site: at.bridge, Interconnect: interconnect, Settings: lab.Object{"mac": at.mac}}
	s.ctl = at.ctl
	if err := s.put("/v1/switches/"+at.name, border.Body()); err != nil {
		return err
	}
	return at.ctl.AddBorder(ctx, border)
}

// converse checks that a host reaches another, and shows what it has cached for it.
func converse(ctx context.Context, s *stage, from, to *lab.Host) error {
	for _, ip := range to.IPs {
		if err := lab.Poll(ctx, func() error { return from.Ping(ip, time.Second) }); err != nil {
			return err
		}
		if err := from.Transfer(to, ip, 1<<20); err != nil {
			return err
		}
		mac, err := from.Neighbor(ip)
		if err != nil {
			return err
		}
		s.say("   %s > %s %-10s ping ok, TCP ok, by way of %s", from.Name, to.Name, ip, mac)
	}
	return nil
}

// showMACs prints what a bridge has learned, and fails on a MAC that it should not know.
func showMACs(s *stage, name string, bridge *lab.Segment, allowed ...string) error {
	learned, err := bridge.MACs()
	for _, mac := range slices.Sorted(maps.Keys(learned)) {
		s.say("   %-13s %s on %s", name, mac, learned[mac])
		if !slices.Contains(allowed, mac) {
			return fmt.Errorf("the %s bridge has learned %s", name, mac)
		}
	}
	return err
}
