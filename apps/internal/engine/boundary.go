package engine

import (
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

// A boundary has flows for the VMs and networks of its district, though it is
// no first hop and no ToR. So it gets none from Registry.VM and Registry.Network.

// BoundaryNetwork adds a boundary's flows for each network whose frames may enter its district.
func (r *Registry) BoundaryNetwork(build func(*Site, *location.Network, *controller.Output)) {
	add(r, &r.all.boundaryNetworks, build)
}

// BoundaryVM adds a boundary's flows for a VM that is in its district, is moving there or has just left. It may be asked about others.
func (r *Registry) BoundaryVM(build func(*Site, *location.VM, *controller.Output)) {
	add(r, &r.all.boundaryVMs, build)
}

// buildAtBoundary builds a network or a VM. It reports false for any other object, and on any other switch.
func (b *builder) buildAtBoundary(object controller.Object, out *controller.Output) bool {
	site, apps := b.site, b.site.engine.apps
	switch {
	case !site.Is(location.Boundary):
		return false
	case object.Kind() == NetworkKind:
		if network := site.NetworkByID(object.ID()); network != nil && site.enters(network) {
			for _, f := range apps.boundaryNetworks {
				b.part(f.app, "", out, func() { f.call(site, network, out) })
			}
		}
	case object.Kind() == VMKind:
		if vm := site.VMByID(object.ID()); vm != nil && pipeline.CrossesLinks(site.Network(vm.Network)) {
			for _, f := range apps.boundaryVMs {
				b.part(f.app, "", out, func() { f.call(site, vm, out) })
			}
		}
	default:
		return false
	}
	return true
}
