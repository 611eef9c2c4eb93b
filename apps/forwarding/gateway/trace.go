package gateway

import (
	"net/netip"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/ofproto"
)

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

func traced(why Reason, packet engine.Traced) engine.Handling {
	if why == solicited {
		return engine.Handling{Answer: ofproto.MACFrom(packet.Read(TargetMAC).Lo)}
	}
	return engine.Handling{TooLarge: why == exceedsMTU}
}
