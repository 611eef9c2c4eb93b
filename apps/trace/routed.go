package trace

import (
	"net/netip"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
)

// nextHop returns the router of the sender's subnet, for a destination outside its network's subnets.
func nextHop(s engine.State, sender *location.VM, from, to netip.Addr) netip.Addr {
	network := s.Network(sender.Network)
	subnet, inside := network.SubnetOf(from)
	if _, near := network.SubnetOf(to); inside && !near && !to.IsLinkLocalUnicast() && s.Resolve(sender, to) == nil {
		if router, ok := s.RouterOf(network, subnet); ok && router.IP != from {
			return router.IP
		}
	}
	return to
}
