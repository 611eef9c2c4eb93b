package saledge

import (
	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// A VM of a district has two locations, and a message has room for one. So a request or a notice goes out twice: with
// the rack's, which only that district takes, and with the district's, which only the others do. An answer is like its request.

// prefixOf returns the location within a range that holds a delegate.
func prefixOf(delegate ofproto.Range) ofproto.Range {
	return delegate.Field.Range(int(delegate.Offset)+location.SuffixBits, MACBits-location.SuffixBits)
}

// locationFor returns a VM's location as a switch's messages give it.
func locationFor(site *engine.Site, vm *location.VM) location.MAC {
	return site.VMLocationFrom(site.Self, vm).Delegate(uint16(vm.Location.Uint64()))
}

func (a *app) districts(site *engine.Site, out *controller.Output) {
	if site.Is(location.Boundary) {
		// What the network does with its broadcast does not count.
		out.Add(
			Arrive.Flow(controller.Top+1, When(isMessage, IsMulticast, isInner.Is(1)), a.notHere.Drop()...),
			Arrive.Flow(controller.Top, When(isMarked, IsMulticast), Flood.Call()),
		)
	}
	if !site.HasVMs() {
		return
	}
	out.Add(
		a.widen.Otherwise(a.send.Call()),
		a.screen.Flow(controller.Low, When(isInner.Is(1)), a.notHere.Drop()...),
		a.screen.Otherwise(a.hear.Call()),
	)
	if site.District() == "" {
		return
	}
	own := uint64(site.DistrictLocation(site.District()))
	for _, c := range carriers {
		out.Add(a.screen.Flow(controller.Normal, And(c.is, prefixOf(c.place).Is(own)), a.notHere.Drop()...))
	}
	for _, rack := range site.InDistrict(site.District()) {
		if rack.Role != location.ToR {
			continue
		}
		for _, c := range carriers {
			here, outward := And(c.is, prefixOf(c.place).Is(uint64(rack.Prefix))), prefixOf(c.place).Load(own)
			out.Add(
				a.widen.Flow(controller.Normal, here, OnCopy(isInner.Load(1), a.send.Call()), outward, a.send.Call()),
				a.screen.Flow(controller.Normal, here, a.hear.Call()),
				a.back.Flow(controller.High, And(here, isInner.Is(0)), outward, a.back.Call()),
			)
		}
		// VMs know each other by the district's delegates, within it too.
		for _, table := range []controller.Table{*a.storeIP, Answer} {
			out.Add(table.Flow(controller.Top+1, When(TargetTranslated.On(), place.Is(uint64(rack.Prefix))), place.Load(own), table.Call()))
		}
	}
}
