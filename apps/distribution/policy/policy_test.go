package policy

import (
	"iter"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
)

type place struct {
	at      Switch
	network Network
}

// places is a Directory that searches for everything.
type places map[VM]place

func (p places) NetworkOf(vm VM) Network { return p[vm].network }
func (p places) Homes(vm VM) []Switch    { return []Switch{p[vm].at} }
func (p places) VMs() iter.Seq[VM]       { return maps.Keys(p) }

func (p places) Members(n Network) iter.Seq[VM] {
	return slices.Values(slices.DeleteFunc(slices.Sorted(p.VMs()), func(vm VM) bool { return p[vm].network != n }))
}

func (p places) FirstHops(n Network) (hops []Switch) {
	for vm := range p.Members(n) {
		hops = append(hops, p[vm].at)
	}
	slices.Sort(hops)
	return slices.Compact(hops)
}

func (p places) Hosted(at Switch) iter.Seq[Network] {
	hosted := map[Network]bool{}
	for _, place := range p {
		if place.at == at {
			hosted[place.network] = true
		}
	}
	return maps.Keys(hosted)
}

// TestAudiences has VM 0 on switch 0 ask for VM 1. Switch 2 hosts their network too, and switch 3 does not.
func TestAudiences(t *testing.T) {
	want := map[string][4][]VM{
		"sal-push":     {{1, 2}, {0, 2}, {0, 1}, {}},
		"push":         {{1, 2, 3}, {0, 2, 3}, {0, 1, 3}, {0, 1, 2}},
		"sal-pull":     {{1}, {0}, {0}, {}},
		"pull":         {{1}, {0}, {0}, {0}},
		"central":      {{1}, {}, {}, {}},
		"sal-edge":     {{1}, {0}, {}, {}},
		"pull-refresh": {{1}, {}, {}, {}},
		"pull-target":  {{1}, {0}, {}, {}},
	}
	for _, p := range append(All(), Baselines()...) {
		tables := New(p, places{0: {0, 0}, 1: {1, 0}, 2: {2, 0}, 3: {3, 1}})
		for at := range Switch(4) {
			tables.Open(at, 0)
		}
		tables.Resolve(0, 0, 1)
		for at, entries := range want[p.Name] {
			if got := tables.Entries(Switch(at)); !slices.Equal(got, entries) {
				t.Errorf("%s: switch %d holds %v, want %v", p.Name, at, got, entries)
			}
		}
	}
}

func TestStale(t *testing.T) {
	where := places{0: {0, 0}, 1: {1, 0}, 2: {2, 0}}
	tables := New(Baselines()[0], where)
	for at := range Switch(3) {
		tables.Open(at, 0)
	}
	got := []Outcome{tables.Resolve(0, 0, 1)}
	for _, event := range []func(){func() {}, func() { tables.Expire(1) }, func() { tables.Resolve(1, 1, 0) }} {
		tables.Move(1)
		event()
		got = append(got, tables.Resolve(0, 0, 1))
	}
	if want := []Outcome{Miss, StaleHit, Hit, Hit}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	if _, counted := tables.Usage(0); counted != (Counters{Messages: 6, Writes: 4, Misses: 1, Corrections: 3}) {
		t.Errorf("counted %+v", counted)
	}
}

// TestRandomEvents holds the tables against plain lists that follow Changed.
func TestRandomEvents(t *testing.T) {
	switches := []Switch{0, 1, 2, 63, 64, 200}
	for seed, p := range append(All(), Baselines()...) {
		random, where, lists := rand.New(rand.NewPCG(uint64(seed), 0)), places{}, map[Switch][]VM{}
		tables := New(p, where)
		evictions := map[Switch]uint64{}
		tables.Changed = func(at Switch, vm VM) {
			i := slices.Index(lists[at], vm)
			if _, counted := tables.Usage(at); counted.Evictions > evictions[at] && i != 0 {
				t.Fatalf("%s: switch %d evicted %d from %v", p.Name, at, vm, lists[at])
			} else {
				evictions[at] = counted.Evictions
			}
			if !tables.Holds(at, vm) {
				lists[at] = slices.Delete(lists[at], i, i+1)
			} else if i < 0 {
				lists[at] = append(lists[at], vm)
			}
		}
		capacity := func(at Switch) int { return int(at % 5) }
		hosts := func(p place) bool { return slices.Contains(where.FirstHops(p.network), p.at) }

		for range 1000 {
			vm, other := VM(random.IntN(20)), VM(random.IntN(20))
			old, exists := where[vm]
			next := place{switches[random.IntN(len(switches))], Network(vm % 3)}
			joins := !hosts(next)
			switch _, known := where[other]; {
			case !exists:
				where[vm] = next
				tables.Update(vm)
			case known && other%3 == vm%3:
				tables.Resolve(old.at, vm, other)
			case other%2 == 0:
				where[vm] = next
				tables.Move(vm)
			case other%5 == 0:
				delete(where, vm)
				tables.Remove(vm)
			}
			if exists && !hosts(old) {
				tables.Leave(old.at, old.network)
			}
			if !tables.IsOpen(next.at) {
				tables.Open(next.at, capacity(next.at))
			} else if joins && hosts(next) {
				tables.Join(next.at, next.network)
			}

			for _, at := range switches {
				entries := tables.Entries(at)
				if !slices.Equal(entries, lists[at]) || capacity(at) > 0 && len(entries) > capacity(at) {
					t.Fatalf("%s: switch %d holds %v, want %v", p.Name, at, entries, lists[at])
				}
				for id := range VM(20) {
					is, exists := where[id]
					remote, member := exists && is.at != at, hosts(place{at, is.network})
					may := remote && (member || p.HoldsForeign())
					must := remote && tables.IsOpen(at) && capacity(at) == 0 && (p.Push == Everyone || p.Push == Members && member)
					if held := tables.Holds(at, id); held && !may || !held && must || tables.Stale(at, id) && (!held || p.Push != Nobody) {
						t.Fatalf("%s: switch %d, VM %d at %v: held %v, stale %v", p.Name, at, id, is, held, tables.Stale(at, id))
					}
				}
			}
		}
	}
}
