package learning

import (
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// A place is open if the operator has registered a VM there that has port security off. It
// learns MACs as a port of an Ethernet switch does, whether or not its network has learn.

func opens(vm *location.VM) bool { return vm != nil && vm.Open && !vm.Learned }

// anySeat reports whether a VM at a place passes a test.
func anySeat(s engine.State, at location.Attachment, test func(*location.VM) bool) bool {
	return slices.ContainsFunc(s.SeatsAt(at.Switch, at.Port), func(seat location.Seat) bool { return seat.At().VLAN == at.VLAN && test(seat.VM) })
}

// lendsSetting reports whether the hosts that are learned beside a VM have port security off because it has.
func lendsSetting(vm *location.VM) bool { return opens(vm) && vm.NoPortSecurity }

// closePlaces removes the hosts that were learned only because of a VM which has now left, or has port security again.
func closePlaces(u *engine.Update, changes location.Changes) {
	for _, change := range changes.VMs {
		old, vm := change.Old, change.New
		if !opens(old) || opens(vm) && vm.SamePlace(old.Attachment) && vm.NoPortSecurity == old.NoPortSecurity {
			continue
		}
		u.Queue(func() {
			lent, open := anySeat(u.State, old.Attachment, lendsSetting), anySeat(u.State, old.Attachment, opens)
			evict(u, slices.DeleteFunc(learnedAt(u.State, endOf(old.Attachment)), func(host *location.VM) bool {
				return !host.Learned || !host.SamePlace(old.Attachment) || (lent || !host.NoPortSecurity) && (open || u.Network(host.Network).Learn)
			}))
		})
	}
}

// gatewayAnswers shows the controller the replies to a gateway from addresses that are not
// yet learned, also where port security is off. A gateway routes only to those of the directory.
func gatewayAnswers(site *engine.Site, network *location.Network, out *controller.Output) {
	g, _ := site.GatewayOf(network.Name)
	if g == nil {
		return
	}
	for _, member := range g.Members {
		for _, reply := range []ofproto.Match{When(IsARP, ofproto.ARPOp.Is(ARPReply)), IsND(NeighborAdvertisement)} {
			toMember := And(reply, In(network), ofproto.EthDst.IsMAC(member.MAC), Forged.On())
			out.Add(Verdict.Flow(controller.Normal+4, toMember, ForgedIP.Drop()...))
		}
	}
}

func (seen sighting) answersGateway(s engine.State, network *location.Network) bool {
	asker := s.VMByMAC(network.Name, seen.to)
	return seen.evidence == claim && asker != nil && asker.IsGateway()
}
