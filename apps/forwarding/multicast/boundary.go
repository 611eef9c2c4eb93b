package multicast

import (
	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// passBoundary lets a snooped group into a district whatever its network does with broadcast. The racks then pick the receivers.
func (a *app) passBoundary(_ *engine.Site, declared *location.Network, out *controller.Output) {
	if a.networks[declared.ID] == nil || declared.Broadcast == location.Flood {
		return
	}
	send := func(priority controller.Priority, to controller.Table, kinds ...ofproto.Match) {
		for _, kind := range kinds {
			out.Add(Arrive.Flow(priority, And(kind, In(declared), IsMulticast), to.Call()))
		}
	}
	send(controller.Normal+1, Flood, groups...)
	send(controller.Normal+2, Broadcast, flooded...)
	// Reports are for the routers, though most go to a link-local group.
	send(controller.Normal+3, Flood, isIGMP, IsICMPv6(MLDReport), IsICMPv6(mldDone), IsICMPv6(MLDv2Report))
	send(controller.Normal+4, Broadcast, And(isIGMP, ofproto.IPv4Dst.IsIP(allHosts4)))
}
