// Package district lets a boundary stand for a group of racks, which then have
// one location outside it. A frame that leaves gets that location as its source.
// One that enters is unwrapped, and sent on to its VM's rack. The boundary
// redirects nothing itself: it passes a frame for a VM that has left to the rack that does.
//
// It may import the packages of apps/internal and what they import, and no other app.
package district

import (
	"maps"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// App returns the app.
func App() engine.App {
	return engine.App{Name: "district", Setup: func(r *engine.Registry) {
		r.Switch(enter)
		r.Links(leave)
		r.BoundaryCopies(replicate)
		r.BoundaryVM(entries)
		r.Settle(refuse)
		r.Observe(followLocations)
		r.Check(examine)
		r.Trace(engine.Tracer{Notes: notes})
	}}
}

var (
	sourceLocation      = ofproto.EthSrc.Range(location.SuffixBits, MACBits-location.SuffixBits)
	destinationLocation = ofproto.EthDst.Range(location.SuffixBits, MACBits-location.SuffixBits)
)

// enter wraps a frame again for its rack, or a broadcast for each rack with members. Either may go back by the link that it came on.
func enter(site *engine.Site, out *controller.Output) {
	if !site.Is(location.Boundary) {
		return
	}
	out.Add(
		Egress.Flow(controller.Higher, When(IsTagged), ofproto.PopVLAN{}, Egress.Call()),
		Egress.Otherwise(StaleLocation.Drop()...),

		Arrive.Otherwise(Do(FindMAC(ofproto.EthDst), Forward.Call())...),
		Find.Otherwise(NextHop.Set(0)),
		// The suffix tells the rack that the frame is a copy, or has been redirected.
		Forward.Flow(controller.Normal, When(Remote.On()), Suffix.CopyTo(WhereSuffix), AnyPort, Wrap.Goto()),
		Forward.Otherwise(StaleLocation.Drop()...),

		Arrive.Flow(controller.Normal, When(IsMulticast), Broadcast.Call()),
		Broadcast.Otherwise(Flood.Goto()),
		Flood.Otherwise(Do(LoadGroupAddress(), AnyPort, Wrap.Goto())...),
		Route.Flow(controller.High, When(IsGroupAddress), Part.Load(0), Replicate.Call()),

		Wrap.Otherwise(StaleLocation.Drop()...),
		Uplink.Otherwise(Route.Goto()),
	)
}

// leave gives the district's location as the source to what a rack sends out of it. The lane stays.
func leave(site *engine.Site, out *controller.Output) {
	if !site.Is(location.Boundary) {
		return
	}
	own := site.DistrictLocation(site.District())
	for _, tor := range site.InDistrict(site.District()) {
		if tor.Role == location.ToR {
			out.Add(
				Transit.Flow(controller.Low+1, When(At(tor.Prefix)), Route.Goto()),
				Transit.Flow(controller.Low, When(sourceLocation.Is(uint64(tor.Prefix))), sourceLocation.Load(uint64(own)), Route.Goto()),
			)
		}
	}
}

// replicate copies a flooded frame to each rack of the district that has members.
func replicate(site *engine.Site, to *engine.Audience, out *controller.Output) {
	racks := map[location.Prefix]bool{}
	for name := range to.FirstHops() {
		if home := site.Home(name, to.Network); site.DistrictOf(home) == site.District() {
			racks[home.Prefix] = true
		}
	}
	var copies [][]ofproto.Action
	for _, rack := range slices.Sorted(maps.Keys(racks)) {
		copies = append(copies, []ofproto.Action{ofproto.EthDst.SetMAC(rack.Base()), Route.Call()})
	}
	Chain(Replicate, When(ofproto.EthDst.IsMAC(to.Address)), copies, out)
}

// followLocations gives an event for each switch that shows a district's location, when a boundary's record may have changed that.
func followLocations(u *engine.Update, changes location.Changes) {
	for _, change := range changes.Switches {
		old, next := change.Old, change.New
		if old != nil && next != nil && old.Role == next.Role && old.District == next.District && old.Prefix == next.Prefix && old.Pinned == next.Pinned {
			continue
		}
		for _, sw := range change.Versions() {
			if sw.Role != location.Boundary {
				continue
			}
			for _, member := range u.InDistrict(sw.District) {
				if member.Name != sw.Name {
					u.StatusChanged("switch", member.Name)
				}
			}
		}
	}
}
