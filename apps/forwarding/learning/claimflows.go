package learning

import (
	"context"
	"fmt"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// watchClaims shows the controller the IPv6 addresses that VMs use and have not claimed. It gets
// a copy, so a frame that needs no claim to pass does not depend on it. Duplicate checks come to it anyway.
func (l *learner) watchClaims(r *engine.Registry) {
	unclaimed := r.Punt("unclaimed", "its IPv6 source is not the sender's, and Locus looks whether the sender may claim it",
		func(e *engine.Engine, punt *engine.Punt) { l.claim(e, punt) })
	r.Network(func(site *engine.Site, network *location.Network, out *controller.Output) {
		if !site.Hosts(site.Self.Name, network.Name) {
			return
		}
		report := ofproto.Clone{Actions: unclaimed.Punt()}
		for _, prefix := range site.ClaimablePrefixes(network) {
			from := When(In(network), ofproto.IPv6Src.In(prefix))
			if !network.Learn {
				out.Add(Verdict.Flow(controller.Normal+1, And(from, IsIPv6, Forged.On()), Do([]ofproto.Action{report}, ForgedIP.Drop()...)...))
			}
			// Other packets of a VM with port security off may be ones that it routes.
			telling := []ofproto.Match{IsICMPv6(NeighborSolicitation), IsICMPv6(NeighborAdvertisement)}
			if prefix == location.LinkLocalPrefix {
				telling = []ofproto.Match{When(IsIPv6, ofproto.IPProto.Is(ProtoICMPv6))}
			}
			for _, kind := range telling {
				out.Add(Verdict.Flow(controller.Low-1, And(And(kind, from...), Owned.Off(), Borrowed.Off()), report, Dispatch.Goto()))
			}
		}
	})
	r.Check(examineClaims)
	r.Trace(engine.Tracer{Notes: noteClaims})
}

// examineClaims tells the doctor of VMs whose next address may be refused.
func examineClaims(_ context.Context, e *engine.Engine, findings *engine.Findings) {
	e.Read(func(s engine.State) {
		for network := range s.Networks() {
			prefixes := s.ClaimablePrefixes(network)
			if len(prefixes) == 0 {
				continue
			}
			for _, seat := range s.Seats(network.Name) {
				if vm := seat.VM; len(vm.Claimed) >= maxClaimed && !seat.Arriving {
					subnet, inside := network.SubnetOf(vm.Claimed[len(vm.Claimed)-1])
					if !inside {
						subnet = location.LinkLocalPrefix
					}
					findings.Add(api.SeverityWarning, "vm "+vm.Name,
						fmt.Sprintf("it has claimed the most IPv6 addresses that a VM may, %d, so a further one works only once it gives one up", maxClaimed),
						"if it needs more, run: locus vm set %s --allowed %s", vm.Name, subnet.String())
				}
			}
		}
	})
}

func noteClaims(_ engine.State, sender, receiver *location.VM) (notes []string) {
	for _, vm := range []*location.VM{sender, receiver} {
		if vm != nil && len(vm.Claimed) > 0 {
			notes = append(notes, fmt.Sprintf("%s has claimed %s, which it keeps while it answers for them", vm.Name, vm.Claimed))
		}
	}
	return notes
}
