package gateway

import (
	"fmt"
	"net/netip"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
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

func traced(why Reason, _ engine.Traced) engine.Handling {
	return engine.Handling{TooLarge: why == exceedsMTU}
}

// notes tells of what bears on the way from a sender to its gateway and beyond: dead sessions and silent next hops.
func notes(s engine.State, sender, receiver *location.VM) (notes []string) {
	g, home := s.GatewayOf(sender.Network)
	if g == nil || receiver != nil && receiver.Network == sender.Network {
		return nil
	}
	for _, m := range g.Members {
		if watched := (session{sender.Switch, m.Switch, isOverlay(s, sender.Network)}); m.Switch != sender.Switch && watched.isDown(s) {
			notes = append(notes, fmt.Sprintf("the BFD session from switch %s to member %s of gateway %s is down", sender.Switch, m.Switch, g.Name))
		}
		for _, h := range lostHops(s, g, m.Switch) {
			if receiver == nil && serves(g, h.segment, home.Tenant) {
				notes = append(notes, fmt.Sprintf("next hop %s on %s does not answer member %s of gateway %s", h.ip, h.segment, m.Switch, g.Name))
			}
		}
	}
	return notes
}
