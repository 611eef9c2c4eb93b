package multicast

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
)

// heard takes an IGMP or MLD message. The flows have passed it to the routers already.
func (a *app) heard(e *engine.Engine, punt *engine.Punt) {
	m := parse(punt.Frame)
	switch {
	case !snoops(punt.Network):
	case m.query || m.unknown:
		e.Read(func(s engine.State) { relay(s, punt, m) })
	case punt.Sender != nil && len(m.records) > 0:
		_, _ = e.Update(func(u *engine.Update) error {
			if vm := u.VM(punt.Sender.Name); vm != nil && vm.Network == punt.Network.Name {
				a.report(u, vm, m.records)
			}
			return nil
		})
	}
}

func (a *app) report(u *engine.Update, vm *location.VM, records []record) {
	n, now := a.networks[u.Network(vm.Network).ID], time.Now()
	if n == nil {
		return
	}
	changed := map[uint32]bool{}
	for _, r := range records {
		concerned := []*location.VM{vm}
		if r.change == v2Leave {
			// Of such hosts on one wire only one reports, and another may be the last to leave.
			concerned = onWire(u.State, vm)
		}
		for _, vm := range concerned {
			a.apply(u, n, vm, r, now)
			changed[vm.ID] = true
		}
	}
	for id := range changed {
		if m := a.members[id]; m != nil {
			a.schedule(m, now)
		}
	}
}

// onWire returns the VMs that share a VM's port and VLAN, and the VM itself.
func onWire(s engine.State, vm *location.VM) []*location.VM {
	vms := []*location.VM{vm}
	for _, seat := range s.SeatsAt(vm.Switch, vm.Port) {
		if !seat.Arriving && seat.VM != vm && seat.VM.VLAN == vm.VLAN && seat.VM.Network == vm.Network {
			vms = append(vms, seat.VM)
		}
	}
	return vms
}

func (a *app) apply(u *engine.Update, n *network, vm *location.VM, r record, now time.Time) {
	f, known := &filter{}, false
	if m := a.members[vm.ID]; m != nil && m.filters[r.group] != nil {
		*f, known = *m.filters[r.group], true
		f.sources = maps.Clone(f.sources)
	}
	ask := f.apply(r, now)
	switch wanted := f.interest(); {
	case wanted.none() && !known:
		return
	case !known && a.joinedAt(u.State, vm) >= a.cap:
		a.refusals.note(u.State, vm, r.group, portFull)
		return
	case n.audiences+n.lacks(r.group, wanted) > maxAudiences || !a.ids.has(n.lacks(r.group, wanted)):
		if n.groups[r.group] == nil {
			a.refusals.note(u.State, vm, r.group, networkFull)
			return
		}
		// Every source is better than none.
		f, ask = interest{Exclude: true}.fresh(now), false
	}
	a.set(u, a.member(vm.ID, n), r.group, f)
	if ask {
		send(u.State, vm, f.queries(r.group, now, lastMemberTime))
	}
}

// joinedAt counts the memberships behind a VM's port.
func (a *app) joinedAt(s engine.State, vm *location.VM) (count int) {
	for _, seat := range s.SeatsAt(vm.Switch, vm.Port) {
		if m := a.members[seat.VM.ID]; m != nil && !seat.Arriving {
			count += len(m.filters)
		}
	}
	return count
}

// lacks counts the audiences that an interest in a group would add.
func (n *network) lacks(address netip.Addr, wanted interest) (count int) {
	g := n.groups[address]
	if g == nil {
		return 1 + len(wanted.Sources)
	}
	for _, source := range wanted.Sources {
		if g.named[source] == 0 {
			count++
		}
	}
	return count
}

func (a *app) member(id uint32, n *network) *member {
	if a.members[id] == nil {
		a.members[id] = &member{id: id, network: n, filters: map[netip.Addr]*filter{}}
	}
	return a.members[id]
}

// set gives a member its filter for a group, and has the flows, the store and the events follow.
func (a *app) set(u *engine.Update, m *member, address netip.Addr, f *filter) {
	if !a.enter(m, address, f) {
		return
	}
	a.store.note(storedMember{m.id})
	if network := u.NetworkByID(m.network.id); network != nil {
		a.objects.TouchIn(u, network, key{m.network.id, address}.String())
	}
	if vm := u.VMByID(m.id); vm != nil {
		u.StatusChanged("vm", vm.Name)
	}
}

// enter keeps a filter, or drops one that wants nothing. It reports whether the member's interest has changed.
func (a *app) enter(m *member, address netip.Addr, f *filter) bool {
	n, wanted := m.network, f.interest()
	if m.filters[address] = f; wanted.none() {
		if delete(m.filters, address); len(m.filters) == 0 {
			m.stop()
			delete(a.members, m.id)
		}
	}
	g := n.groups[address]
	if g == nil {
		g = &group{members: map[uint32]interest{}, named: map[netip.Addr]int{}, audiences: map[netip.Addr]uint32{}}
	}
	before := g.members[m.id]
	if before.equal(wanted) {
		return false
	}
	count := func(i interest, by int) {
		if i.none() {
			return
		}
		for _, source := range append([]netip.Addr{{}}, i.Sources...) {
			g.named[source] += by
			a.followCount(n, address, g, source)
		}
	}
	count(wanted, 1)
	count(before, -1)
	if g.members[m.id], n.groups[address] = wanted, g; wanted.none() {
		if delete(g.members, m.id); len(g.members) == 0 {
			delete(n.groups, address)
		}
	}
	return true
}

// followCount gives a source its audience when the first member names it, and takes it back after the last.
func (a *app) followCount(n *network, address netip.Addr, g *group, source netip.Addr) {
	at := storedAudience{key{n.id, address}, source}
	switch id := g.audiences[source]; {
	case g.named[source] == 0:
		delete(g.named, source)
		delete(g.audiences, source)
		delete(a.ids.taken, id)
		n.audiences--
	case id != 0:
		return
	case a.store.audiences[at] != 0:
		g.audiences[source] = a.store.audiences[at]
		n.audiences++
		delete(a.store.audiences, at)
		return
	default:
		g.audiences[source] = a.ids.take()
		n.audiences++
	}
	a.store.note(at)
}

// ids hands out the ids of audiences in rotation, so that a switch which missed a change does not take a new one for an old.
type ids struct {
	taken map[uint32]bool
	last  uint32
}

func (i *ids) has(count int) bool { return len(i.taken)+count < routersBase }

func (i *ids) take() uint32 {
	for {
		if i.last = i.last%(routersBase-1) + 1; !i.taken[i.last] {
			i.taken[i.last] = true
			return i.last
		}
	}
}

func (m *member) groups() []netip.Addr {
	return slices.SortedFunc(maps.Keys(m.filters), netip.Addr.Compare)
}

func (m *member) stop() {
	if m.timer != nil {
		m.timer.Stop()
	}
}

// schedule sets a member's one timer to the first of its filters'.
func (a *app) schedule(m *member, now time.Time) {
	m.stop()
	e := a.engine
	if e == nil {
		return
	}
	var first time.Time
	for _, f := range m.filters {
		first = earlier(first, f.next(now))
	}
	m.timer = time.AfterFunc(first.Sub(now), e.Guarded(func() {
		_, _ = e.Update(func(u *engine.Update) error {
			if a.engine != nil && a.members[m.id] == m {
				a.age(u, m)
			}
			return nil
		})
	}))
}

// age ends what a member no longer reports. While its switch is cut off from Locus it could not, so it keeps all.
func (a *app) age(u *engine.Update, m *member) {
	now, vm := time.Now(), u.VMByID(m.id)
	bridge := u.Topology.Switch(vm.Switch)
	for _, address := range m.groups() {
		f := m.filters[address]
		if bridge != nil && !bridge.Connected() {
			f.renew(now)
		}
		f.expire(now)
		a.set(u, m, address, f)
		send(u.State, vm, f.queries(address, now, lastMemberInterval))
	}
	if len(m.filters) > 0 {
		a.schedule(m, now)
	}
}

func (a *app) forget(u *engine.Update, m *member) {
	for _, address := range m.groups() {
		a.set(u, m, address, &filter{})
	}
}
