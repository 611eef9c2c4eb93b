package demo

import (
	"context"
	"errors"
	"fmt"
	"net/netip"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

const demoConnections = 100

func runGateway(ctx context.Context, s *stage) (err error) {
	s.step("Start a fabric with two tenants that have the same subnets")
	s.say(`
          core1 ------- gw1 ---+
         /     \               wan: a VLAN and a router for each tenant
       tor1    tor2 --- gw2 ---+
        |       |
       hv1     hv2
       web     db
  10.1.0.10    10.2.0.10
`)
	if s.ctl, err = s.StartController(lab.ControllerSpec{}); err != nil {
		return err
	}
	edge, err := s.ctl.BuildEdge(ctx, lab.MPLS)
	if err != nil {
		return err
	}

	s.step("Make gw1 and gw2 a gateway")
	if err := errors.Join(s.put("/v1/gateways/edge", edge.Gateway), edge.Declare(ctx)); err != nil {
		return err
	}

	s.step("Route between each tenant's subnets, and to its own outside router")
	for _, tenant := range lab.EdgeTenants {
		web := s.Host(tenant + "-web")
		if err := errors.Join(s.converse(ctx, web, s.Host(tenant+"-db")), s.converse(ctx, web, s.Host(tenant+"-out"))); err != nil {
			return err
		}
	}

	s.step("Open connections from acme-web to the outside")
	web := s.Host("acme-web")
	streams, err := web.ConnectMany(s.Host("acme-out"), lab.FarAway, demoConnections)
	if err != nil {
		return err
	}
	defer streams.Close()
	shares, err := edge.Shares(streams.Exchange)
	if err != nil {
		return err
	}
	s.say("   Of one exchange on each of %d, gw1 took %d packets from the VM and gw2 took %d.", len(streams), shares[0], shares[1])
	if min(shares[0], shares[1]) == 0 {
		return errors.New("one member carries everything")
	}

	s.step("Kill gw1")
	if err := loseMember(ctx, s, edge, web, streams); err != nil {
		return err
	}

	s.suggest("see the members' states and addresses", s.NS, s.Binary, "gateway", "show", "edge")
	s.suggest("follow a packet through the gateway", s.NS, s.Binary, "trace", "acme-web", "acme-db")
	s.suggest("ping the outside from beta-web", s.Host("beta-web").Namespace, "ping", "-c", "2", lab.FarAway[0].String())
	return nil
}

// loseMember checks that a VM's connections outlive gw1, and then brings it back.
func loseMember(ctx context.Context, s *stage, edge *lab.Edge, vm *lab.Host, streams lab.Streams) error {
	router := netip.MustParseAddr("10.1.0.1")
	before, err := vm.Neighbor(router)
	if err != nil {
		return err
	}
	revive, err := edge.KillMember("gw1")
	if err != nil {
		return err
	}
	if err := errors.Join(edge.AwaitMember(ctx, "gw1", "down"), streams.Exchange()); err != nil {
		return err
	}
	if after, err := vm.Neighbor(router); err != nil || after.String() != before.String() {
		return errors.Join(err, fmt.Errorf("%s has its router at %s, no longer at %s", vm.Name, after, before))
	}
	s.say("   All %d connections go on through gw2. %s still has %s at %s.", len(streams), vm.Name, router, before)

	s.step("Start gw1 again")
	if err := errors.Join(revive(), s.ctl.WaitReady(ctx), edge.AwaitMember(ctx, "gw1", "active")); err != nil {
		return err
	}
	s.say("   Both members are active.")
	return nil
}
