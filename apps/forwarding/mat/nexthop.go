package mat

import (
	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// nextHop gives a VM that forwards for others the frames that are addressed to it, whatever their destination IP.
func nextHop(site *engine.Site, vm *engine.Entry, out *controller.Output) {
	if !vm.Translated || !vm.OwnsSuffix() || !vm.Resolves && !site.Hosts(site.Self.Name, vm.Network) {
		return
	}
	// The entry may be a stale one, and the senders already told of the VM's new delegate.
	for _, address := range append(site.Delegates(site.VM(vm.Name)), vm.MAC) {
		addressed := When(In(vm.Net), ofproto.EthDst.IsMAC(address))
		if !vm.Resolves {
			// The VM is down, or not in the switch's table. The frame must miss, and not go around it.
			out.Add(Translate.Flow(controller.Higher, addressed, Lookup.Goto()))
			continue
		}
		out.Add(Translate.Flow(controller.Higher, addressed, Do(LoadTarget(vm.VM, vm.MAC), swap...)...))
		for _, held := range vm.HeldIPs {
			if held.MAC != vm.MAC {
				out.Add(Translate.Flow(controller.Top, And(addressed, to(held.IP)...), Do(LoadTarget(vm.VM, held.MAC), swap...)...))
			}
		}
	}
	// The egress ToR could not tell an allowed MAC from the VM's own, so such a frame keeps it, and is wrapped.
	for _, mac := range vm.HeldMACs {
		out.Add(Translate.Flow(controller.Higher, When(In(vm.Net), ofproto.EthDst.IsMAC(mac)), Lookup.Goto()))
	}
}

// followVacancies rebuilds a next hop's flows when a delegate that it has left no longer leads to it.
func followVacancies(u *engine.Update, changes location.Changes) {
	for _, change := range changes.Vacancies {
		for _, v := range change.Versions() {
			if vm := u.VM(v.VM); vm != nil && v.OwnsSuffix {
				u.TouchVM(vm)
			}
		}
	}
}
