package distribution

import (
	"context"
	"slices"
	"time"

	"github.com/locus-sdn/locus/apps/distribution/policy"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/frame"
	"github.com/locus-sdn/locus/apps/location"
)

// move is the stale entries of one VM. The engine keeps the VM's vacancies while there are any.
type move struct {
	// from is the location that each stale entry names.
	from map[policy.Switch]whereabouts
	// until is when the first of those vacancies is due, in Unix milliseconds.
	until int64
}

// whereabouts is a VM's location, and its district's.
type whereabouts struct {
	rack     location.MAC
	district location.Prefix
}

// leaveStale lets the holders keep a VM's old location, if the policy wants that
// and frames sent there are sure to be redirected. It reports whether it did.
func (a *app) leaveStale(old, vm *location.VM) bool {
	u := a.update
	left := location.PrefixOf(old.Location)
	if redirector := u.SwitchAt(left); a.policy.Push != policy.Nobody || len(vm.Shared) > 0 ||
		redirector == nil || !u.Topology.Switch(redirector.Name).Connected() {
		return false
	}
	vacancies := u.RedirectionsOf(left, vm)
	i := slices.IndexFunc(vacancies, func(v *location.Vacancy) bool { return v.Location == old.Location })
	if i < 0 || location.PrefixOf(vm.Location) == left {
		return false
	}
	id := policy.VM(vm.ID)
	a.tables.Move(id)
	for at := range a.tables.Holders(id) {
		m := a.moved[vm.ID]
		if m == nil {
			m = &move{from: map[policy.Switch]whereabouts{}, until: vacancies[i].Until}
			a.moved[vm.ID] = m
		}
		if _, stale := m.from[at]; !stale {
			m.from[at] = whereabouts{old.Location, old.DistrictLocation}
		}
	}
	return true
}

// correct follows the copy of a redirected frame.
func (a *app) correct(e *engine.Engine, punt *engine.Punt) {
	stale := func(s engine.State) (senders []policy.Switch, id policy.VM) {
		vm := s.VMByMAC(punt.Network.Name, punt.Destination)
		if vm == nil || !a.HasStale(vm) {
			return nil, 0
		}
		source, _ := frame.Addresses(punt.Frame)
		if sender := s.Behind(punt.Network, punt.Source, source); sender != nil {
			for _, seat := range sender.Seats() {
				if at, open := a.table(seat.At().Switch); open && a.tables.Stale(at, policy.VM(vm.ID)) {
					senders = append(senders, at)
				}
			}
		}
		return senders, policy.VM(vm.ID)
	}
	// Copies come until the correction has reached the sender, so look before taking the write lock.
	var senders []policy.Switch
	if e.Read(func(s engine.State) { senders, _ = stale(s) }); len(senders) == 0 {
		return
	}
	a.change(e, func(u *engine.Update) {
		senders, id := stale(u.State)
		for _, at := range senders {
			a.tables.Correct(at, id)
		}
	})
}

// run corrects the stale entries that no frame has used by the time their vacancy is due.
func (a *app) run(ctx context.Context, e *engine.Engine) {
	if a.policy.Push != policy.Nobody {
		return
	}
	due := func() (ids []policy.VM) {
		now := time.Now().UnixMilli()
		for id, m := range a.moved {
			if m.until <= now {
				ids = append(ids, policy.VM(id))
			}
		}
		return ids
	}
	engine.Every(ctx, time.Second, func() {
		var found bool
		if e.Read(func(engine.State) { found = len(due()) > 0 }); found {
			a.change(e, func(*engine.Update) {
				for _, id := range due() {
					a.tables.Expire(id)
				}
			})
		}
	})
}

// change runs an update of the tables alone, which cannot fail.
func (a *app) change(e *engine.Engine, do func(*engine.Update)) {
	_, _ = e.Update(func(u *engine.Update) error {
		a.update = u
		do(u)
		return nil
	})
}
