package engine

import (
	"github.com/locus-sdn/locus/controller"
)

func (p program) Objects(t *controller.Topology, sw *controller.Switch, yield func(controller.Object)) {
	site := p.state(t).Site(sw.Name)
	if site == nil {
		return
	}
	site.objects(yield)
	for object := range site.members() {
		yield(object)
	}
	for _, objects := range p.apps.numbered {
		p.guard(objects.app, "listing its objects", func() { objects.call.On(site, yield) })
	}
}

func (p program) Builder(t *controller.Topology, sw *controller.Switch) func(controller.Object, *controller.Output) {
	site := p.state(t).Site(sw.Name)
	if site == nil {
		return func(controller.Object, *controller.Output) {}
	}
	return (&builder{site: site}).build
}

// builder asks the apps for the flows of one switch, while the lock is held.
type builder struct {
	site    *Site
	entry   Entry
	members map[controller.Object][]member
	// built, if set, follows each app's part of an object, with the number of flows before it.
	built func(app *App, noun string, from int)
}

// stages owns the flows that lead through the hooks.
var stages = &App{Name: "engine"}

func (b *builder) build(object controller.Object, out *controller.Output) {
	if b.buildAtBoundary(object, out) {
		return
	}
	site, apps := b.site, b.site.engine.apps
	switch object.Kind() {
	case SwitchKind:
		for _, f := range apps.switches {
			b.part(f.app, "", out, func() { f.call(site, out) })
		}
		b.part(stages, "", out, func() { apps.layout.chains(site, out) })
	case LinksKind:
		for _, f := range apps.links {
			b.part(f.app, "", out, func() { f.call(site, out) })
		}
	case controller.PortKind:
		if port := site.Bridge.Port(object.ID()); port != nil {
			for _, f := range apps.ports {
				b.part(f.app, "", out, func() { f.call(site, port, out) })
			}
		}
	case NetworkKind:
		if network := site.NetworkByID(object.ID()); network != nil && site.Serves(network) {
			for _, f := range apps.networks {
				b.part(f.app, "", out, func() { f.call(site, network, out) })
			}
			b.part(stages, "", out, func() { apps.layout.networkChains(site, network, out) })
		}
	case VMKind:
		if vm := site.VMByID(object.ID()); vm != nil {
			site.entry(vm, &b.entry)
			for _, f := range apps.vms {
				b.part(f.app, "", out, func() { f.call(site, &b.entry, out) })
			}
		}
	case sharedKind:
		if b.members == nil {
			b.members = site.members()
		}
		for _, m := range b.members[object] {
			b.part(m.set.app, m.set.noun+" "+m.key, out, func() { m.set.call.Build(site, m.key, out) })
		}
	default:
		if objects, known := apps.numbered[object.Kind()]; known {
			b.part(objects.app, "", out, func() { objects.call.Build(site, object, out) })
		}
	}
}

// part adds one app's flows: all of them, or after a panic none.
func (b *builder) part(app *App, noun string, out *controller.Output, add func()) {
	before := len(out.Flows())
	out.App = app.ID
	if !b.site.engine.guard(app, "building flows", add) {
		out.Truncate(before)
	}
	if b.built != nil {
		b.built(app, noun, before)
	}
}
