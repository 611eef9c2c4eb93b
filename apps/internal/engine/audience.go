package engine

import (
	"iter"
	"maps"
	"net/netip"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// Audience is the VMs that get a copy of a flooded frame: all of a network's, or some.
type Audience struct {
	Network *location.Network
	// Match picks its frames while they have no header, and Address is their outer destination until they are copied.
	Match   ofproto.Match
	Address ofproto.MAC

	site *Site
	// some has the VMs by first hop. It is nil for a whole network.
	some map[string]map[*location.VM]bool
}

// Copies adds the flows that copy a frame for an audience. They are built as a Network's for all its VMs, and by CopyTo for some.
func (r *Registry) Copies(build func(*Site, *Audience, *controller.Output)) {
	add(r, &r.all.copies, build)
	r.Network(forWhole(build))
}

// BoundaryCopies is Copies for a district's boundary.
func (r *Registry) BoundaryCopies(build func(*Site, *Audience, *controller.Output)) {
	add(r, &r.all.boundaryCopies, build)
	r.BoundaryNetwork(forWhole(build))
}

// CopiesIn reports whether the switch may have to copy a network's frames.
func (s *Site) CopiesIn(network *location.Network) bool {
	if s.Is(location.Boundary) {
		return s.enters(network)
	}
	return s.Serves(network)
}

func forWhole(build func(*Site, *Audience, *controller.Output)) func(*Site, *location.Network, *controller.Output) {
	return func(site *Site, network *location.Network, out *controller.Output) {
		match := pipeline.When(pipeline.In(network))
		if pipeline.HasAudiences(network) {
			match = append(match, pipeline.Selective.Off())
		}
		build(site, &Audience{Network: network, Match: match, Address: pipeline.GroupAddress(network), site: site}, out)
	}
}

// CopyTo adds the flows that take the frames marked by pipeline.ForAudience to some VMs of a network,
// and to its unmanaged VTEPs. No two audiences of a fabric may have the same id.
func (s *Site) CopyTo(network *location.Network, id uint32, vms iter.Seq[*location.VM], out *controller.Output) *Audience {
	to := &Audience{
		Network: network, Match: pipeline.When(pipeline.In(network), pipeline.Selective.On(), pipeline.AudienceID.Is(uint64(id))),
		Address: pipeline.AudienceAddress(id), site: s, some: map[string]map[*location.VM]bool{},
	}
	for vm := range vms {
		for _, seat := range vm.Seats() {
			if name := seat.At().Switch; name != "" {
				if to.some[name] == nil {
					to.some[name] = map[*location.VM]bool{}
				}
				to.some[name][vm] = true
			}
		}
	}
	builders := s.engine.apps.copies
	if s.Is(location.Boundary) {
		builders = s.engine.apps.boundaryCopies
	}
	for _, build := range builders {
		build.call(s, to, out)
	}
	return to
}

// Whole reports whether the audience is all of its network.
func (a *Audience) Whole() bool { return a.some == nil }

// On reports whether a switch is the first hop of any of its VMs.
func (a *Audience) On(name string) bool {
	if a.Whole() {
		return a.site.Hosts(name, a.Network.Name)
	}
	return a.some[name] != nil
}

// FirstHops yields those switches, in order.
func (a *Audience) FirstHops() iter.Seq[string] {
	if a.Whole() {
		return a.site.FirstHops(a.Network.Name)
	}
	return slices.Values(slices.Sorted(maps.Keys(a.some)))
}

// Outlets returns where its VMs are on the switch that the flows are for.
func (a *Audience) Outlets() []Outlet {
	if a.Whole() {
		return a.site.Outlets(a.Network.Name, nil)
	}
	here := a.some[a.site.Self.Name]
	if here == nil {
		return nil
	}
	return a.site.Outlets(a.Network.Name, func(vm *location.VM) bool { return here[vm] })
}

// VTEPs returns the network's unmanaged VTEPs, and then those of the audience's first hops.
func (a *Audience) VTEPs() []netip.Addr {
	vteps := a.site.UnmanagedVTEPs(a.Network.Name)
	for name := range a.FirstHops() {
		if sw := a.site.Switch(name); sw != nil && sw.VTEP.IsValid() {
			vteps = append(vteps, sw.VTEP)
		}
	}
	return vteps
}
