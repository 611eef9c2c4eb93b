package adopt

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/ovsdb"
)

const externalIDs = "external_ids"

// bridge is the bridge of a switch, as its server last reported it.
type bridge struct {
	*ovsdb.Bridge
	row     ovsdb.UUID
	dpid    uint64
	members map[string]ovsdb.Member

	server  *server
	name    string // of the switch
	adopted bool
	// warnings say why a bridge that is marked is not adopted.
	warnings []string
	plugs    map[string]*plug // by interface name
}

// report enters the server's bridges that are switches, and binds their VMs.
func (s *server) report(u *engine.Update, tables *ovsdb.Tables, p *plan) {
	id, system := tables.System()
	if !s.connected {
		s.connected, s.system = true, id
		s.inherit()
	}
	former := s.held
	s.held = map[string]*bridge{}
	byName := func(a, b ovsdb.UUID) int { return strings.Compare(tables.Bridges[a].Name, tables.Bridges[b].Name) }
	for _, row := range slices.SortedFunc(maps.Keys(tables.Bridges), byName) {
		b := &bridge{Bridge: tables.Bridges[row], row: row, server: s}
		if s.identify(u, tables, system, b, p); b.name == "" {
			continue
		}
		b.members = tables.Members(b.Bridge)
		s.held[b.name] = b
		followNames(u, b.name, u.Change.NamePorts(b.name, b.portNames()))
		s.replace(u.State, s.bridges[b.name], b)
	}
	maps.DeleteFunc(former, func(name string, b *bridge) bool { return s.bridges[name] != b })
	for name, b := range former {
		s.replace(u.State, b, &bridge{name: name, server: s})
		delete(s.bridges, name)
		u.SetManaged(name, nil)
		u.Change.NamePorts(name, nil)
		if sw := u.Topology.Switch(name); tables.Bridges[b.row] == nil && sw != nil && sw.DPID == b.dpid {
			// OpenFlow cannot tell a deleted bridge from a lost connection, and would keep its links.
			u.Change.Forget(name)
		}
	}
	s.bind(u)
	for _, b := range former {
		s.forgetRenamed(u, b)
	}
}

// followNames keeps VMs on their ports when those get their full names, after an upgrade from a release that cut them.
func followNames(u *engine.Update, name string, full map[string]string) {
	for cut, port := range full {
		err := u.Write(func(tx *location.Tx) error {
			for _, seat := range slices.Clone(tx.SeatsAt(name, cut)) {
				vm := tx.VM(seat.VM.Name).Edit()
				if seat.Arriving {
					to := *vm.Destination
					to.Port, vm.Destination = port, &to
				} else {
					vm.Port = port
				}
				if err := tx.SetVM(vm); err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			u.Log().WithError(err).WithField("switch", name).Errorf("the VMs of port %q could not be given its full name %q", cut, port)
		}
	}
}

// inherit takes over the bridges of the server's last connection, so that those which went are missed.
func (s *server) inherit() {
	s.held = map[string]*bridge{}
	for name, b := range s.bridges {
		if !b.server.connected && b.server.system == s.system && b.server.host() == s.host() {
			s.held[name] = b
		}
	}
}

// replace puts a new report of a switch's bridge in the place of the old, which may be nil.
func (m *Manager) replace(state engine.State, old, b *bridge) {
	m.bridges[b.name] = b
	m.replug(state, old, b)
	if old == nil || old.server != b.server || old.adopted != b.adopted || !maps.EqualFunc(old.members, b.members, sameBFD) {
		m.wakeNeighbors(state, b.name)
	}
}

func (m *Manager) wakeNeighbors(state engine.State, name string) {
	for _, port := range state.Topology.Switch(name).Linked() {
		m.wake(port.Far.Switch)
	}
}

func (b *bridge) describe(tables *ovsdb.Tables, warnings []string) *engine.Managed {
	_, system := tables.System()
	managed := &engine.Managed{
		Connected: true, Adopted: b.adopted, Bridge: b.Name, Hostname: system.ExternalIDs[hostnameKey],
		Version: system.Version.First(), Datapath: cmp.Or(b.Datapath, "system"),
		FailMode: cmp.Or(b.FailMode.First(), standalone), Protocols: b.Protocols,
		Interfaces: make(map[string]engine.Interface, len(b.members)), Bonds: b.bonds(tables), Warnings: warnings,
	}
	for name, member := range b.members {
		managed.Interfaces[name] = engine.Interface{
			Type: member.Type, Options: member.Options, MTU: member.MTU.First(), Port: ofport(member),
			Error: member.Error.First(), BFD: member.BFDStatus[bfdState], NamesVM: b.plugs[name] != nil,
		}
	}
	return managed
}

// ofport returns an interface's OpenFlow port, or 0 while it has none.
func ofport(member ovsdb.Member) uint32 { return uint32(max(member.OFPort.First(), 0)) }
