package adopt

import (
	"cmp"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/ofproto"
	"github.com/locus-sdn/locus/ovsdb"
)

// What libvirt and OpenStack write to an interface.
const (
	idKey  = "iface-id"
	macKey = "attached-mac"
)

// place is a port of a switch.
type place struct{ firstHop, port string }

func placeOf(at *location.Attachment) place { return place{at.Switch, at.Port} }

func (p place) String() string { return p.firstHop + ":" + p.port }

// label is what an interface says of the VM behind it. Either part may be missing.
type label struct {
	id  string
	mac location.MAC
}

func labelOf(member ovsdb.Member) label {
	l := label{id: member.ExternalIDs[idKey]}
	if mac, err := ofproto.ParseMAC(member.ExternalIDs[macKey]); err == nil {
		l.mac = mac
	}
	return l
}

// plug is an interface with a label.
type plug struct {
	place
	label
	row    ovsdb.UUID
	ofport uint32
	// left says that its VM has been here and moved on, so it is no destination.
	left bool
	// confirmed is the VM whose flows the switches have confirmed for this port.
	confirmed string
}

// binder is the indexes from labels to plugs and VMs, and the VMs to look at again.
type binder struct {
	plugsByID  map[string][]*plug // the oldest first
	plugsByMAC map[location.MAC][]*plug
	// vmsByMAC has the VMs that may be bound, of every network.
	vmsByMAC map[location.MAC][]string

	dirty map[string]bool
	// gone is the places whose interface has gone since their VMs were last looked at.
	gone map[place]bool
	// refused is why VMs are not bound, as it was logged.
	refused map[string]string
}

func newBinder() binder {
	return binder{
		plugsByID: map[string][]*plug{}, plugsByMAC: map[location.MAC][]*plug{}, vmsByMAC: map[location.MAC][]string{},
		dirty: map[string]bool{}, gone: map[place]bool{}, refused: map[string]string{},
	}
}

// list adds a value to an index or takes it out. The zero key is not indexed.
func list[K, V comparable](index map[K][]V, key K, value V, add bool) {
	var none K
	values := slices.DeleteFunc(index[key], func(v V) bool { return v == value })
	if add && key != none {
		values = append(values, value)
	}
	if index[key] = values; len(values) == 0 {
		delete(index, key)
	}
}

// bindable reports whether a VM's place is for Locus to find.
func bindable(vm *location.VM) bool {
	return vm != nil && !vm.Learned && !vm.VTEP.IsValid() && (vm.Bound || vm.Port == "")
}

func (m *Manager) index(vm *location.VM, add bool) {
	if bindable(vm) {
		list(m.vmsByMAC, vm.MAC, vm.Name, add)
	}
}

func (m *Manager) plugAt(at place) *plug {
	if b := m.bridges[at.firstHop]; b != nil {
		return b.plugs[at.port]
	}
	return nil
}

func (m *Manager) portsWithIfaceID(vm string) (ports []location.Attachment) {
	for _, p := range m.plugsByID[vm] {
		ports = append(ports, location.Attachment{Switch: p.firstHop, Port: p.port})
	}
	return ports
}

// replug follows a bridge's interfaces from one report to the next. old is nil for the first.
func (m *Manager) replug(state engine.State, old, b *bridge) {
	first := old == nil
	if first {
		old = &bridge{}
	}
	b.plugs = map[string]*plug{}
	for name, member := range b.members {
		l, p := labelOf(member), old.plugs[name]
		if l == (label{}) {
			continue
		}
		if p == nil || p.label != l || p.row != member.UUID {
			p = &plug{place: place{b.name, name}, label: l, row: member.UUID, left: member.ExternalIDs[installedKey] == "false"}
			m.listPlug(p, true)
		}
		if p.ofport != ofport(member) {
			p.ofport, p.confirmed = ofport(member), ""
			m.touch(p.label)
		} else if old.server != b.server {
			m.touch(p.label)
		}
		b.plugs[name] = p
	}
	for name, p := range old.plugs {
		if b.plugs[name] != p {
			m.listPlug(p, false)
		}
	}
	for _, seat := range state.SeatsOn(b.name) {
		port := seat.At().Port
		_, had := old.members[port]
		_, has := b.members[port]
		if !bindable(seat.VM) || port == "" {
			continue
		}
		if (first || had) && !has || old.plugs[port] != nil && b.plugs[port] == nil {
			m.gone[place{b.name, port}], m.dirty[seat.VM.Name] = true, true
		} else if old.plugs[port] != b.plugs[port] {
			m.dirty[seat.VM.Name] = true
		}
	}
}

func (m *Manager) listPlug(p *plug, add bool) {
	list(m.plugsByID, p.id, p, add)
	list(m.plugsByMAC, p.mac, p, add)
	m.touch(p.label)
}

// touch has every VM that a label may name looked at again.
func (m *Manager) touch(l label) {
	m.dirty[l.id] = true
	for _, name := range m.vmsByMAC[l.mac] {
		m.dirty[name] = true
	}
}

func (m *Manager) vmChanged(state engine.State, change location.Change[location.VM]) {
	m.index(change.Old, false)
	name := change.Versions()[0].Name
	vm := state.VM(name)
	m.index(vm, true)
	for _, version := range change.Versions() {
		if len(m.plugsByID[name])+len(m.plugsByMAC[version.MAC]) > 0 {
			m.touch(label{name, version.MAC})
		}
		for _, seat := range version.Seats() {
			if p := m.plugAt(placeOf(seat.At())); p != nil {
				p.left = vm != nil && p.seated(state) == nil
			}
		}
	}
}

// seated returns the VM on the plug's port that its label fits, or nil.
func (p *plug) seated(state engine.State) *location.VM {
	named := state.VM(p.id)
	for _, seat := range state.SeatsAt(p.firstHop, p.port) {
		if vm := seat.VM; vm == named || named == nil && vm.MAC == p.mac && !vm.Learned {
			return vm
		}
	}
	return nil
}

// owners returns the VMs that a plug may be for. More than one makes it ambiguous.
func (m *Manager) owners(state engine.State, p *plug) []string {
	if vm := cmp.Or(state.VM(p.id), p.seated(state)); vm != nil {
		return []string{vm.Name}
	}
	// Both ends of a migration have one label.
	for _, twin := range m.plugsByID[p.id] {
		if vm := twin.seated(state); vm != nil && twin.label == p.label {
			return []string{vm.Name}
		}
	}
	// A VM that was registered with a switch and no port is looked for on that switch alone.
	var here, anywhere []string
	for _, name := range m.vmsByMAC[p.mac] {
		switch vm := state.VM(name); {
		case !bindable(vm):
		case vm.Bound || vm.Switch == "":
			anywhere = append(anywhere, name)
		case vm.Switch == p.firstHop:
			here = append(here, name)
		}
	}
	if len(here) > 0 {
		return here
	}
	return anywhere
}
