package engine

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// program is the Engine as the controller sees it.
type program struct{ *Engine }

func (p program) Admit(ch *controller.Change, id controller.Identity) (string, error) {
	if declared := p.directory.SwitchByDPID(id.DPID); declared != nil {
		return declared.Name, id.MayBe(declared.Name)
	}
	name := id.Bridge
	if err := id.MayBe(name); err != nil {
		return "", err
	}
	if declared := p.directory.Switch(name); declared != nil && declared.DPID != 0 {
		return "", fmt.Errorf("bridge %q has dpid %016x, but the switch of that name is declared with %016x; name it: locus switch add NAME --dpid %016x",
			name, id.DPID, declared.DPID, id.DPID)
	}
	// A bridge's dpid changes when it is made again. On another host it is another bridge.
	if last := ch.Switch(name); last != nil && last.DPID != id.DPID && last.Host != id.Host {
		return "", controller.NameTaken(id, last)
	}
	if p.directory.Switch(name) != nil {
		return name, nil
	}
	u := p.begin(ch)
	defer u.finish()
	return name, u.Write(func(tx *location.Tx) error { return tx.DiscoverSwitch(name) })
}

func (p program) Greet(ctx context.Context, name string, conn *ofproto.Conn) error {
	for _, app := range p.config.Apps {
		if app.Connect != nil {
			if err := app.Connect(ctx, p.Engine, name, conn); err != nil {
				return err
			}
		}
	}
	return nil
}

func (p program) Changed(ch *controller.Change, events controller.Events) {
	u := p.begin(ch)
	defer u.finish()
	// To the apps, a switch that dies or revives takes its ports with it.
	events.Ports = slices.Concat(events.Ports, u.portsOfTheDead(events))
	u.topologyChanged(events)
	for _, app := range p.config.Apps {
		if app.Topology != nil {
			app.Topology(u, events)
		}
	}
}

func (p program) Objects(t *controller.Topology, sw *controller.Switch, yield func(controller.Object)) {
	if site := p.state(t).Site(sw.Name); site != nil {
		site.objects(yield)
		for _, app := range p.config.Apps {
			if app.Objects != nil {
				app.Objects(site, yield)
			}
		}
	}
}

func (p program) Builder(t *controller.Topology, sw *controller.Switch) func(controller.Object, *controller.Output) {
	site := p.state(t).Site(sw.Name)
	if site == nil {
		return func(controller.Object, *controller.Output) {}
	}
	var entry Entry
	return func(object controller.Object, out *controller.Output) {
		var port *controller.Port
		var network *location.Network
		var vm *location.VM
		switch object.Kind() {
		case controller.PortKind:
			port = sw.Port(object.ID())
		case NetworkKind:
			if n := site.NetworkByID(object.ID()); n != nil && site.Serves(n) {
				network = n
			}
		case VMKind:
			if vm = site.VMByID(object.ID()); vm != nil {
				site.entry(vm, &entry)
			}
		}
		for i := range p.config.Apps {
			app := &p.config.Apps[i]
			out.App = app.ID
			switch {
			case vm != nil && app.VM != nil:
				app.VM(site, &entry, out)
			case network != nil && app.Network != nil:
				app.Network(site, network, out)
			case port != nil && app.Port != nil:
				app.Port(site, port, out)
			case object == LinksObject && app.Links != nil:
				app.Links(site, out)
			case object == SwitchObject && app.Switch != nil:
				app.Switch(site, out)
			case app.Object != nil && object.Kind() == app.Kind:
				app.Object(site, object, out)
			}
		}
	}
}

func (p program) Transit(name string) bool {
	role := p.state(nil).Role(name)
	return role == location.ToR || role == location.Core
}

func (p program) MayProbe(name, port string) bool {
	return port != location.TunnelPort && p.state(nil).Role(name) != location.Border && len(p.directory.SeatsAt(name, port)) == 0 &&
		!p.directory.IsOutside(name, port)
}

func (p program) MayLink(a, b string) bool {
	s := p.state(nil)
	uplink := func(from, to string) bool { return s.Role(from) == location.Hypervisor && s.Role(to) == location.ToR }
	return p.Transit(a) && p.Transit(b) || uplink(a, b) || uplink(b, a)
}

// PacketIn offers a frame that a switch sent to each app in turn.
func (e *Engine) PacketIn(name string, packet ofproto.PacketIn) {
	punt := e.readPunt(name, packet)
	if punt == nil {
		return
	}
	for _, app := range e.config.Apps {
		if app.Punt != nil && app.Punt(e, punt) {
			return
		}
	}
}

func (p program) Remember(switches map[string][]byte) error {
	var records []location.Record
	for _, name := range slices.Sorted(maps.Keys(switches)) {
		records = append(records, location.Record{Kind: topologyKind, Name: name, Data: switches[name]})
	}
	return p.config.Store.Write(records)
}
