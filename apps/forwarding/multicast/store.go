package multicast

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
)

// The app's records are JSON, named "vm/ID" and "audience/NETWORK/GROUP/SOURCE".
// They let a controller that restarts compute the flows that its switches hold. Timers start afresh.
const recordKind = "multicast"

// stored is something that has a record.
type stored interface {
	name() string
	// value returns nil if it is gone.
	value(*app, engine.State) any
}

type storedMember struct{ id uint32 }

// memberRecord has the network and the MAC, because it is written after the directory, and a VM's id is used again.
type memberRecord struct {
	Network uint32                  `json:"network"`
	MAC     location.MAC            `json:"mac"`
	Groups  map[netip.Addr]interest `json:"groups"`
}

func (s storedMember) name() string { return fmt.Sprint("vm/", s.id) }

func (s storedMember) value(a *app, state engine.State) any {
	m := a.members[s.id]
	if m == nil {
		return nil
	}
	r := memberRecord{m.network.id, state.VMByID(m.id).MAC, map[netip.Addr]interest{}}
	for address, f := range m.filters {
		r.Groups[address] = f.interest()
	}
	return r
}

// storedAudience has its id as its record.
type storedAudience struct {
	key
	source netip.Addr
}

func (s storedAudience) name() string {
	source, _ := s.source.MarshalText() // it cannot fail, and gives nothing for the zero address
	return fmt.Sprintf("audience/%s/%s", s.key, source)
}

func (s storedAudience) value(a *app, _ engine.State) any {
	if n := a.networks[s.network]; n != nil && n.groups[s.group] != nil && n.groups[s.group].audiences[s.source] != 0 {
		return n.groups[s.group].audiences[s.source]
	}
	return nil
}

// store is what was read at start, until it is restored, and what has yet to be written.
type store struct {
	members   map[uint32]memberRecord
	audiences map[storedAudience]uint32

	unsaved map[stored]bool
	wake    chan struct{}
	failing bool
}

func newStore() store {
	return store{
		members: map[uint32]memberRecord{}, audiences: map[storedAudience]uint32{}, unsaved: map[stored]bool{}, wake: make(chan struct{}, 1),
	}
}

func (s *store) note(item stored) {
	s.unsaved[item] = true
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

func (s *store) recall(name string, data []byte) error {
	if err := s.decode(name, data); err != nil {
		return fmt.Errorf("record %q of %s is damaged: %w", name, recordKind, err)
	}
	return nil
}

func (s *store) decode(name string, data []byte) error {
	switch parts := strings.Split(name, "/"); {
	case len(parts) == 2 && parts[0] == "vm":
		var r memberRecord
		id, err := strconv.ParseUint(parts[1], 10, 32)
		err = errors.Join(err, json.Unmarshal(data, &r))
		s.members[uint32(id)] = r
		return err
	case len(parts) == 4 && parts[0] == "audience":
		var id uint32
		var source netip.Addr
		k, err := parseKey(parts[1] + "/" + parts[2])
		if err = errors.Join(err, source.UnmarshalText([]byte(parts[3])), json.Unmarshal(data, &id)); err == nil && (id == 0 || id >= routersBase) {
			err = fmt.Errorf("%d is no audience's id", id)
		}
		s.audiences[storedAudience{k, source}] = id
		return err
	}
	return errors.New("its name is unknown")
}

// restore enters the stored memberships whose VMs are still there, and has the other records deleted.
func (a *app) restore(s engine.State) {
	for _, id := range a.store.audiences {
		a.ids.taken[id], a.ids.last = true, max(a.ids.last, id)
	}
	now := time.Now()
	for _, id := range slices.Sorted(maps.Keys(a.store.members)) {
		r, vm := a.store.members[id], s.VMByID(id)
		if vm == nil || vm.MAC != r.MAC || vm.Unmanaged() || a.of(s, vm) == nil || a.of(s, vm).id != r.Network {
			a.store.note(storedMember{id})
			continue
		}
		for _, address := range slices.SortedFunc(maps.Keys(r.Groups), netip.Addr.Compare) {
			a.enter(a.member(id, a.of(s, vm)), address, r.Groups[address].fresh(now))
		}
	}
	for unused, id := range a.store.audiences {
		delete(a.ids.taken, id)
		a.store.note(unused)
	}
	a.store.members, a.store.audiences = nil, nil
}

// save stores what has changed. It does not hold the lock while the disk works.
func (a *app) save(e *engine.Engine) {
	var due bool
	if e.Read(func(engine.State) { due = len(a.store.unsaved) > 0 }); !due {
		return
	}
	var records []location.Record
	var items map[stored]bool
	_, _ = e.Update(func(u *engine.Update) error {
		items, a.store.unsaved = a.store.unsaved, map[stored]bool{}
		for item := range items {
			r := location.Record{Kind: recordKind, Name: item.name()}
			if value := item.value(a, u.State); value != nil {
				r.Data, _ = json.Marshal(value) // these have nothing that cannot be encoded
			}
			records = append(records, r)
		}
		return nil
	})
	slices.SortFunc(records, func(a, b location.Record) int { return strings.Compare(a.Name, b.Name) })
	err := e.Store(records)
	if err != nil && !a.store.failing {
		e.Log.WithError(err).Error("multicast memberships were not stored; a restart would have to ask for them again")
	}
	if a.store.failing = err != nil; a.store.failing {
		_, _ = e.Update(func(*engine.Update) error {
			maps.Copy(a.store.unsaved, items)
			return nil
		})
	}
}
