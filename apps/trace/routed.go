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

// routedOwner returns the VM with an address in another network that the sender's gateway routes for its tenant, or nil.
func routedOwner(s engine.State, sender *location.VM, ip netip.Addr) *location.VM {
	g, home := s.GatewayOf(sender.Network)
	if g == nil {
		return nil
	}
	for _, segment := range g.Segments {
		if owners := s.Owners(segment.Network, ip); segment.Tenant == home.Tenant && len(owners) == 1 && !owners[0].IsGateway() {
			return owners[0]
		}
	}
	return nil
}
