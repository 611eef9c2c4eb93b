package adopt

import (
	"cmp"
	"fmt"
	"maps"
	"strconv"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/ovsdb"
)

// portKey marks an interface that Locus made, and so may change or remove.
const portKey = "locus-port"

// planPorts gives a bridge the ports that apps want, and takes away those that they no longer do.
func planPorts(state engine.State, tables *ovsdb.Tables, b *bridge, bfd time.Duration, p *plan) {
	wanted := map[string]bool{}
	for _, spec := range state.WantedPorts(state.Switch(b.name)) {
		if !wanted[spec.Name] {
			wanted[spec.Name] = true
			planPort(tables, b, spec, bfd, p)
		}
	}
	if state.Unproven(b.name) {
		return // Another store may want the others.
	}
	for name, member := range b.members {
		if member.ExternalIDs[portKey] != "" && !wanted[name] {
			p.write(fmt.Sprintf("the ports of bridge %q", b.Name),
				ovsdb.Mutate(ovsdb.BridgeTable, b.unchanged(), ovsdb.Mutation{"ports", "delete", member.Port}))
		}
	}
}

func planPort(tables *ovsdb.Tables, b *bridge, spec engine.PortSpec, bfd time.Duration, p *plan) {
	what := fmt.Sprintf("port %q of bridge %q", spec.Name, b.Name)
	row := ovsdb.Row{"type": spec.Type, "options": ovsdb.Map(spec.Options)}
	member, present := b.members[spec.Name]
	var staleBFD bool
	if spec.BFDPercent > 0 {
		interval := strconv.FormatInt(spec.BFDInterval(cmp.Or(bfd, DefaultBFD)).Milliseconds(), 10)
		settings := ovsdb.Map{bfdEnable: "true", "min_tx": interval, bfdMinRx: interval}
		row[bfdColumn], staleBFD = settings, present && member.ExternalIDs[portKey] != "" && !maps.Equal(settings, member.BFD)
	}
	switch {
	case present && member.Type == spec.Type && maps.Equal(member.Options, spec.Options) && !staleBFD:
		if problem := member.Error.First(); problem != "" {
			p.warn("%s does not work: %s", what, problem)
		}
	case present && member.ExternalIDs[portKey] != "":
		p.write(what, ovsdb.Update(ovsdb.InterfaceTable, ovsdb.Is(member.UUID), row))
	case hasInterface(tables, spec.Name):
		p.warn("%s is needed with type %q and options %v, but the server has another of that name; run: ovs-vsctl del-port %s",
			what, spec.Type, spec.Options, spec.Name)
	default:
		const iface, port ovsdb.NamedUUID = "iface", "port"
		row["name"], row[externalIDs] = spec.Name, ovsdb.Map{portKey: "true"}
		p.write(what,
			ovsdb.Insert(ovsdb.InterfaceTable, iface, row),
			ovsdb.Insert(ovsdb.PortTable, port, ovsdb.Row{"name": spec.Name, "interfaces": iface}),
			ovsdb.Mutate(ovsdb.BridgeTable, b.unchanged(), ovsdb.Mutation{"ports", "insert", port}))
	}
}

func hasInterface(tables *ovsdb.Tables, name string) bool {
	for _, row := range tables.Interfaces {
		if row.Name == name {
			return true
		}
	}
	return false
}
