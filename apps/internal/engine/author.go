package engine

import (
	"fmt"
	"maps"
	"slices"

	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// Authored is a flow with the app that gives it, and the object that it is for, such as "vm web".
type Authored struct {
	ofproto.Flow
	App, Owner string
}

// authored builds an object afresh, and notes who adds each flow.
func (b *builder) authored(object controller.Object, out *controller.Output) (flows []Authored) {
	b.built = func(app *App, noun string, from int) {
		if noun == "" {
			noun = b.site.describe(b.site.Self.Name, object)
		}
		for _, f := range out.Flows()[from:] {
			flows = append(flows, Authored{f, app.Name, noun})
		}
	}
	b.build(object, out)
	return flows
}

// Compute returns what the apps give for a switch now, whether or not it is connected. Cookies are not filled in.
func (s State) Compute(name string) (flows []Authored, groups []ofproto.Group) {
	site := s.Site(name)
	if site == nil {
		return nil, nil
	}
	objects := map[controller.Object]bool{}
	program{s.engine}.Objects(s.Topology, site.Bridge, func(object controller.Object) { objects[object] = true })
	b, out := &builder{site: site}, new(controller.Output)
	for _, object := range slices.Sorted(maps.Keys(objects)) {
		flows = append(flows, b.authored(object, out)...)
	}
	return flows, out.Groups()
}

// authors tells who made the flows of one switch. A cookie names only the apps
// that have an id, so for the others it builds the flow's object again.
type authors struct {
	State
	name    string
	builder builder
	rebuilt map[controller.Object]map[string]Authored
}

func (s State) authors(name string) *authors {
	return &authors{State: s, name: name, builder: builder{site: s.Site(name)}, rebuilt: map[controller.Object]map[string]Authored{}}
}

func (a *authors) of(f ofproto.Flow) (app, owner string) {
	object, id, ours := controller.ParseCookie(f.Cookie)
	if !ours {
		return "", "foreign"
	}
	if i := slices.IndexFunc(a.engine.config.Apps, func(app App) bool { return app.ID == id && id != 0 }); i >= 0 {
		app = a.engine.config.Apps[i].Name
	}
	if (id == 0 || object.Kind() == sharedKind) && a.builder.site != nil {
		if a.rebuilt[object] == nil {
			a.rebuilt[object] = map[string]Authored{}
			for _, built := range a.builder.authored(object, new(controller.Output)) {
				a.rebuilt[object][string(built.AppendKey(nil))] = built
			}
		}
		if built, found := a.rebuilt[object][string(f.AppendKey(nil))]; found {
			return built.App, built.Owner
		}
	}
	return app, a.describe(a.name, object)
}

// describe names an object of a switch.
func (s State) describe(name string, object controller.Object) string {
	switch object.Kind() {
	case SwitchKind:
		return "switch"
	case LinksKind:
		return "links"
	case controller.PortKind:
		if port := s.Topology.Switch(name).Port(object.ID()); port != nil {
			return "port " + port.Name
		}
	case NetworkKind:
		if network := s.NetworkByID(object.ID()); network != nil {
			return "network " + network.Name
		}
	case VMKind:
		if vm := s.VMByID(object.ID()); vm != nil {
			return "vm " + vm.Name
		}
	}
	if _, numbered := s.engine.apps.numbered[object.Kind()]; numbered {
		return "switch"
	}
	return fmt.Sprintf("stale %#x", uint32(object))
}
