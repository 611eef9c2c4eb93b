package adopt

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
)

// startGrace is how long servers may take to call after Locus starts.
const startGrace = 20 * time.Second

// binding is where a VM is and where it is going. Either may be nowhere.
type binding struct{ at, to place }

func (b binding) String() string {
	switch {
	case b.at == place{}:
		return "unbound"
	case b.to == place{}:
		return "bound to " + b.at.String()
	}
	return fmt.Sprintf("bound to %s, and expected at %s", b.at, b.to)
}

func bindingOf(vm *location.VM) (b binding) {
	if vm.Bound {
		b.at = placeOf(&vm.Attachment)
	}
	if vm.Destination != nil {
		b.to = placeOf(vm.Destination)
	}
	return b
}

// bind gives the VMs that are due for a look the places that their interfaces have, in one transaction.
func (m *Manager) bind(u *engine.Update) {
	if len(m.dirty) == 0 {
		return
	}
	dirty, gone := m.dirty, m.gone
	m.dirty, m.gone = map[string]bool{}, map[place]bool{}
	moves, refusals := map[string]binding{}, map[string]error{}
	for name := range dirty {
		if vm := u.VM(name); bindable(vm) {
			var want binding
			if want, refusals[name] = m.decide(u.State, vm, gone); want != bindingOf(vm) {
				moves[name] = want
			}
		}
	}
	if len(moves) > 0 {
		err := u.Write(func(tx *location.Tx) error {
			// A VM may be refused a port that one after it leaves, so there are two rounds.
			names := slices.Sorted(maps.Keys(moves))
			failed := slices.DeleteFunc(names, func(name string) bool { return move(tx, name, moves[name]) == nil })
			for _, name := range failed {
				refusals[name] = move(tx, name, moves[name])
			}
			return nil
		})
		for name, to := range moves {
			if refusals[name] = cmp.Or(err, refusals[name]); refusals[name] == nil {
				m.log.WithField("vm", name).Info(to)
			}
		}
		if err != nil {
			maps.Copy(m.gone, gone)
		}
	}
	for name := range dirty {
		if err := refusals[name]; err == nil {
			delete(m.refused, name)
		} else if m.refused[name] != err.Error() {
			m.refused[name] = err.Error()
			m.log.WithField("vm", name).Warn("interface not bound: ", err)
		}
	}
}

// retry looks again at the VMs that were refused, since what was in their way may be anything.
func (m *Manager) retry(e *engine.Engine) {
	var due bool
	if e.Read(func(engine.State) { due = len(m.refused) > 0 }); due {
		locked(e, func(u *engine.Update) {
			for name := range m.refused {
				m.dirty[name] = true
			}
			m.bind(u)
		})
	}
}

// decide returns the binding that a VM should have, and why an interface that may be its own is passed over.
func (m *Manager) decide(state engine.State, vm *location.VM, gone map[place]bool) (binding, error) {
	b := bindingOf(vm)
	lost := func(at place) bool {
		if p := m.plugAt(at); p != nil {
			return !slices.Contains(m.owners(state, p), vm.Name)
		}
		return gone[at]
	}
	if lost(b.to) {
		b.to = place{}
	}
	if lost(b.at) {
		b = binding{at: b.to}
	}
	others, err := m.candidates(state, vm, b)
	if b.at == (place{}) && len(others) > 0 {
		first := max(0, slices.IndexFunc(others, func(p *plug) bool { return !p.left }))
		b.at = others[first].place
		others = slices.Delete(others, first, first+1)
	}
	others = slices.DeleteFunc(others, func(p *plug) bool { return p.left })
	if len(others) > 0 && b.to == (place{}) {
		if b.to = others[len(others)-1].place; m.dead(state, b.at) {
			b = binding{at: b.to}
		}
	}
	return b, err
}

// candidates returns the working interfaces of a VM beside those that it has, the oldest first.
func (m *Manager) candidates(state engine.State, vm *location.VM, has binding) (plugs []*plug, err error) {
	named := m.plugsByID[vm.Name]
	if len(named) == 0 {
		named = m.plugsByMAC[vm.MAC]
	}
	for _, p := range named {
		owners := m.owners(state, p)
		switch {
		case p.place == has.at || p.place == has.to || p.ofport == 0 || !slices.Contains(owners, vm.Name):
		case !vm.Bound && vm.Switch != "" && vm.Switch != p.firstHop:
		case !m.bridges[p.firstHop].server.connected:
		case len(owners) > 1:
			err = fmt.Errorf("the attached-mac %s of %s is ambiguous: VMs %q have it; set the interface's iface-id to its VM's name",
				p.mac, p.place, slices.Sorted(slices.Values(owners)))
		case state.Topology.Switch(p.firstHop).PortNamed(p.port).Linked():
			err = fmt.Errorf("%s is a fabric link", p.place)
		default:
			plugs = append(plugs, p)
		}
	}
	// Both ends of a migration have one iface-id. Interfaces that share only a MAC may be two tenants'.
	model := m.plugAt(has.at)
	if model == nil && len(plugs) > 0 {
		model = plugs[0]
	}
	for _, p := range plugs {
		if p.id != vm.Name && p != model && (p.id != model.id || p.id == "" && has.at == (place{})) {
			return nil, fmt.Errorf("the attached-mac %s is ambiguous: %s and %s have it; set the right interface's iface-id to the VM's name",
				vm.MAC, model.place, p.place)
		}
	}
	return plugs, err
}

// dead reports whether nothing can be running at a place, so that there is no migration to wait for.
func (m *Manager) dead(state engine.State, at place) bool {
	b := m.bridges[at.firstHop]
	if b != nil && b.server.connected {
		member, present := b.members[at.port]
		return !present || ofport(member) == 0
	}
	return !state.Topology.Switch(at.firstHop).Connected() && (b != nil || time.Since(m.started) > startGrace)
}

// move gives a VM a binding.
func move(tx *location.Tx, name string, want binding) error {
	vm := tx.VM(name)
	has := bindingOf(vm)
	at, atErr := location.ParseAttachment(want.at.firstHop, want.at.port, int(vm.VLAN))
	to, toErr := location.ParseAttachment(want.to.firstHop, want.to.port, int(vm.VLAN))
	err := errors.Join(atErr, toErr)
	switch {
	case err != nil || want.at == has.at:
	case want.at == has.to && vm.Bound && vm.Destination != nil:
		err = tx.FinishMove(name)
	default:
		vm = vm.Edit()
		vm.Attachment, vm.Destination, vm.Bound = at, nil, at.Port != ""
		err = tx.SetVM(vm)
	}
	if vm = tx.VM(name); err != nil || bindingOf(vm).to == want.to {
		return err
	}
	if want.to == (place{}) {
		to = vm.Attachment
	}
	return tx.PrepareMove(name, to)
}
