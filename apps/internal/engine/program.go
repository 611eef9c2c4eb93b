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
	for _, read := range p.apps.connect {
		var err error
		if p.guard(read.app, "reading a switch", func() { err = read.call(ctx, p.Engine, name, conn) }); err != nil {
			return err
		}
	}
	return nil
}

func (p program) Changed(ch *controller.Change, events controller.Events) {
	u := p.begin(ch)
	defer u.finish()
	for _, name := range events.Switches {
		p.owned.note(ch.Switch(name))
	}
	// To the apps, a switch that dies or revives takes its ports with it.
	events.Ports = slices.Concat(events.Ports, u.portsOfTheDead(events))
	u.topologyChanged(events)
	for _, observe := range p.apps.topology {
		p.guard(observe.app, "following the topology", func() { observe.call(u, events) })
	}
}

func (p program) Transit(name string) bool {
	role := p.state(nil).Role(name)
	return role == location.ToR || role == location.Core || role == location.Boundary
}

func (p program) MayProbe(name, port string) bool {
	reserved := len(p.directory.SeatsAt(name, port)) > 0
	for _, f := range p.apps.reserved {
		p.guard(f.app, "reserving ports", func() { reserved = reserved || f.call(p.directory, name, port) })
	}
	return !reserved
}

func (p program) MayLink(a, b string) bool {
	s := p.state(nil)
	uplink := func(from, to string) bool { return s.Role(from) == location.Hypervisor && s.Role(to) == location.ToR }
	return p.Transit(a) && p.Transit(b) && s.MayNeighbor(s.Switch(a), s.Switch(b)) || uplink(a, b) || uplink(b, a)
}

func (p program) Remember(switches map[string][]byte) error {
	var records []location.Record
	for _, name := range slices.Sorted(maps.Keys(switches)) {
		records = append(records, location.Record{Kind: topologyKind, Name: name, Data: switches[name]})
		// A switch that was removed keeps its flows, and may call again after a restart.
		if dpid, had := p.owned.dpids.Load(name); had && switches[name] == nil {
			records = append(records, cursor(fmt.Sprintf("%s%016x", removedPrefix, dpid), 1))
		}
	}
	return p.config.Store.Write(records)
}
