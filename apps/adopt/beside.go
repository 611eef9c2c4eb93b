package adopt

import (
	"maps"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/ovsdb"
)

// warnOfPorts names the settings that copy or drop frames whatever the flows say, and that only
// OVSDB shows. They are the operator's own work, so Locus leaves them as they are.
func warnOfPorts(state engine.State, tables *ovsdb.Tables, b *bridge, p *plan) {
	sw := state.Topology.Switch(b.name)
	inUse := map[ovsdb.UUID]string{}
	var protected []string
	for _, name := range slices.Sorted(maps.Keys(b.members)) {
		member := b.members[name]
		if sw.PortNamed(name).Linked() || state.IsUplink(b.name, name) || len(state.SeatsAt(b.name, name)) > 0 {
			inUse[member.Port] = name
			if port := tables.Ports[member.Port]; port.Protected && !slices.Contains(protected, port.Name) {
				protected = append(protected, port.Name)
			}
		}
	}
	if len(protected) > 1 {
		p.warn("ports %q and %q of bridge %q are protected, so no frame passes between them; run: ovs-vsctl set port %s protected=false",
			protected[0], protected[1], b.Name, engine.ShellWord(protected[0]))
	}
	for _, id := range b.Mirrors {
		const fix = "; give it a port of its own, or run: ovs-vsctl remove bridge %s mirrors %s"
		switch mirror := tables.Mirrors[id]; {
		case mirror == nil:
		case len(mirror.OutputVLAN) > 0:
			p.warn("mirror %q of bridge %q floods its copies to a VLAN, so VMs get other networks' frames"+fix, mirror.Name, b.Name, engine.ShellWord(b.Name), id)
		case inUse[mirror.OutputPort.First()] != "":
			p.warn("mirror %q of bridge %q copies frames to port %q, which has a VM or a link, and drops all that comes in there"+fix,
				mirror.Name, b.Name, inUse[mirror.OutputPort.First()], engine.ShellWord(b.Name), id)
		}
	}
}

// portNames returns the bridge's interfaces by OpenFlow port.
func (b *bridge) portNames() map[uint32]string {
	names := make(map[uint32]string, len(b.members))
	for name, member := range b.members {
		if number := ofport(member); number != 0 {
			names[number] = name
		}
	}
	return names
}
