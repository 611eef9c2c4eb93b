// Package unicast holds the entries that say where each VM is, by IP and by
// MAC, and forwards unicast frames by them. A remote VM costs a first hop one
// flow for its MAC and one for each IP.
//
// It may import the packages of apps/internal and what they import, and no other app.
package unicast

import (
	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// App returns the app.
func App() engine.App {
	return engine.App{Name: "unicast", ID: 2, Setup: func(r *engine.Registry) {
		r.Stage(ToVM, ToPort)
		r.Switch(forward)
		r.VM(entries)
	}}
}

func forward(site *engine.Site, out *controller.Output) {
	if !site.HasVMs() {
		return
	}
	toPort := ofproto.OutputField{Src: OutPort}
	out.Add(
		Dispatch.Otherwise(Lookup.Goto()),
		Arrive.Otherwise(Lookup.Call()),
		Lookup.Otherwise(Do(FindMAC(ofproto.EthDst), Forward.Goto())...),
		Locate.Otherwise(Target.Set(0)),
		Find.Otherwise(NextHop.Set(0)),

		Forward.Flow(controller.Normal, When(Local.On()), Deliver.Goto()),
		Forward.Flow(controller.Normal, When(Remote.On(), FromFabric.Off()), Wrap.Goto()),
		Forward.Flow(controller.Low, When(FromFabric.Off()), UnknownDestination.Punt()...),
		Forward.Otherwise(StaleLocation.Drop()...),

		Deliver.Otherwise(ToPort.Goto()),
		ToPort.Flow(controller.Normal, When(OutVLAN.Is(0)), toPort),
		// A flood goes on to the next port with the same frame.
		ToPort.Otherwise(Do(Tag(OutVLAN), toPort, ofproto.PopVLAN{})...),
	)
	if !site.Is(location.ToR) {
		return
	}
	// A frame follows a VM that moved only once. Two ToRs that disagree could else bounce it for ever.
	straggler := When(Remote.On(), FromFabric.On())
	out.Add(
		Forward.Flow(controller.Normal, When(Below.On()), Downlink.Goto()),
		Forward.Flow(controller.High, And(straggler, Suffix.Is(location.RedirectSuffix)), StaleLocation.Drop()...),
		Forward.Flow(controller.Normal, straggler,
			NextHop.Range(0, location.SuffixBits).Load(location.RedirectSuffix), AnyPort, Wrap.Goto()),
	)
}

func entries(site *engine.Site, vm *engine.Entry, out *controller.Output) {
	if hop := nextHop(site, vm, true); hop != nil {
		out.Add(find(site, vm, vm.MAC, hop))
		for _, mac := range vm.HeldMACs {
			out.Add(find(site, vm, mac, nextHop(site, vm, false)))
		}
	}
	if vm.Resolves {
		for binding := range vm.Bindings() {
			if !vm.Shares(binding.IP) {
				target := LoadTarget(vm.VM, binding.MAC)
				if vm.Claims(binding.IP) {
					target = append(target, TargetClaimed.Set())
				}
				out.Add(Locate.Flow(controller.Normal, When(In(vm.Net), AddressIs(binding.IP)), target...))
			}
		}
	}
	if vm.Local || vm.Unmanaged() && vm.Remote || vm.Destination != nil && vm.Destination.Switch == site.Self.Name {
		picks(site, vm, out)
	}
}

// picks leads a client to its own owner of each shared IP.
func picks(site *engine.Site, client *engine.Entry, out *controller.Output) {
	for _, pick := range client.Picks {
		if owner := site.VM(pick.Owner); owner != nil && site.Knows(owner) {
			for _, mac := range append([]ofproto.MAC{client.MAC}, client.HeldMACs...) {
				match := When(In(client.Net), AddressIs(pick.IP), ofproto.EthSrc.IsMAC(mac))
				out.Add(Locate.Flow(controller.High, match, LoadTarget(owner, owner.MAC)...))
			}
		}
	}
}

func find(site *engine.Site, vm *engine.Entry, mac ofproto.MAC, hop ofproto.Action) ofproto.Flow {
	return Find.Flow(controller.Normal, When(In(vm.Net), Subject.Is(mac.Uint64())), site.Marked(vm, mac, hop)...)
}

// nextHop returns the action that says where a VM is, or nil if the switch has no way to it.
func nextHop(site *engine.Site, vm *engine.Entry, ownMAC bool) ofproto.Action {
	switch {
	case vm.Port != nil:
		return NextHop.Set(Found.Bit(true) | Local.Bit(true) | OwnMAC.Bit(ownMAC) | uint64(vm.VLAN)<<OutVLAN.Offset | uint64(vm.Port.Number))
	case vm.Below != nil:
		return ToHypervisor(vm.Below, vm.Tag)
	case vm.Remote && vm.Net.Mode == location.VXLAN:
		if vtep := site.VTEPOf(vm.VM); vtep.IsValid() {
			return ToVTEP(vtep)
		}
	case vm.Remote:
		return NextHop.Set(Found.Bit(true) | Remote.Bit(true) | site.VMLocationFrom(site.Self, vm.VM).Base().Uint64())
	}
	return nil
}
