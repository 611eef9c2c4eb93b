package e2e

import (
	"fmt"
	"net/http"
	"slices"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// gatewayEvents declare, change and delete a gateway that routes between each tenant's networks. Its members have VMs too.
func gatewayEvents(s *storm) stormPart {
	const path, router = "/v1/gateways/edge", 1
	var members []string
	declare := func() string {
		members = slices.Compact([]string{oneOf(s.Rand, modelHops), oneOf(s.Rand, modelHops)}[:1+s.IntN(2)])
		var switches, networks []lab.Object
		for _, name := range members {
			switches = append(switches, lab.Object{"switch": name})
		}
		for _, n := range s.networks {
			networks = append(networks, lab.Object{"network": n.String()})
		}
		s.write(http.MethodPut, path, lab.Object{"members": switches, "networks": networks})
		return fmt.Sprint("on ", members)
	}
	remove := func() string {
		if members == nil {
			return ""
		}
		members = nil
		s.write(http.MethodDelete, path, nil)
		return "edge"
	}
	// A packet may take any member, unless that has lost all of its own links and another is in order.
	routed := func(from, to *modelVM) trip {
		t := s.tripTo(from, to)
		t.via, t.causes = from.network.ip(router, t.target.IP.Is6()), s.absence(from, to)
		live := slices.DeleteFunc(slices.Clone(members), func(name string) bool {
			return from.network.format != lab.VXLAN && !s.stopped(name) && len(s.reached(s.Switch(name), nil)) == 1
		})
		if len(live) == 0 {
			live = members
		}
		for _, name := range live {
			t.causes = slices.Concat(t.causes, s.between(from.network, from.at.hop, name), s.between(to.network, name, to.at.hop))
		}
		return t
	}
	return stormPart{
		kinds:  []eventKind{{"gateway", 8, declare}, {"delete-gateway", 4, remove}},
		hops:   func(*modelNetwork) []string { return members },
		agrees: func() error { return s.ctl.AddSessionPorts(sessionSlowdown) },
		goals: func() (goals []goal) {
			for _, from := range s.vmsThat(func(vm *modelVM) bool { return vm.registered() && members != nil }) {
				for _, to := range s.vmsThat((*modelVM).registered) {
					if to.network.tenant == from.network.tenant && to.network != from.network && (from.host+to.host+s.burst)%modelHosts == 0 {
						goals = append(goals, s.unicast(routed(from, to)))
					}
				}
			}
			return goals
		},
	}
}
