package portsec

import (
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// waive sets aside what the checks found in the frames of a VM with port security off. Its frames are
// still admitted by port, VLAN and MAC, and may carry no fabric header, so they stay in its network.
func waive(from ofproto.Match, out *controller.Output) {
	request := And(from, IsARP, ofproto.ARPOp.Is(ARPRequest))
	out.Add(
		Verdict.Flow(controller.High+1, And(from, Stranger.On()), Stranger.Clear(), Verdict.Call()),
		Verdict.Flow(controller.Normal+2, And(from, Forged.On()), Forged.Clear(), Verdict.Call()),
		// Flows cannot tell whether a request from an unregistered source announces another VM's address. The controller can.
		Verdict.Flow(controller.Normal+3, And(request, Forged.On()), Forged.Clear(), Borrowed.Set(), Verdict.Call()),
		Resolve.Flow(controller.Low+2, And(request, SourceBorrowed.On(), Known.On()), Announcement.Punt()...),
	)
}

// floodOpen passes a frame for an unknown MAC to the ports that may have it. A network that learns has its own search.
func floodOpen(e *engine.Engine, punt *engine.Punt) (done bool) {
	to := punt.Destination
	if punt.Sender == nil || punt.Network.Learn {
		return false
	}
	e.Read(func(s engine.State) {
		network := punt.Network.Name
		if !isUnknown(s, network, to) {
			return
		}
		mayHave := func(vm *location.VM) bool {
			return (vm.Open || slices.Contains(vm.AllowedMACs, to)) && !vm.SamePlace(punt.At)
		}
		s.Sites(network, func(site *engine.Site) {
			if outlets := site.Outlets(network, mayHave); len(outlets) > 0 {
				site.Send(punt.Frame, outlets...)
			}
		})
	})
	return false
}
