package location

import (
	"cmp"
	"fmt"
	"iter"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"
)

// RedirectTime is the least time for which a ToR sends a VM's frames after it.
const RedirectTime = 10 * time.Second

// Vacancy is a location that a VM has left, while switches may still send to
// it. Its ToR redirects what comes for a VM that moved. And its delegate is
// kept from other networks, or a late frame could reach another tenant.
//
// One with only a Network and a FirstHop is a departure: that switch no longer
// hosts the network, but may not know it yet.
type Vacancy struct {
	VM       string `json:"vm"`
	Network  uint32 `json:"network"`
	FirstHop string `json:"first_hop"`
	// Location, Translated, IPs and OwnsSuffix are as the VM had them.
	Location   MAC          `json:"location"`
	Translated bool         `json:"translated,omitempty"`
	IPs        []netip.Addr `json:"ips,omitempty"`
	OwnsSuffix bool         `json:"owns_suffix,omitempty"`
	// Inner marks a rack's address in a district, which no VM was given. The district's own is a vacancy apart.
	Inner bool `json:"inner,omitempty"`
	// Until is the earliest end of the redirection, in Unix milliseconds. 0 is no redirection.
	Until int64 `json:"until,omitempty"`
}

// Redirects reports whether the VM moved, as opposed to giving up its addresses.
func (v *Vacancy) Redirects() bool { return v.Until != 0 }

func (v *Vacancy) key() string {
	return fmt.Sprintf("%s %d %s", v.Location, v.Network, cmp.Or(v.VM, v.FirstHop))
}

func compareVacancies(a, b *Vacancy) int {
	switch {
	case a == b:
		return 0
	case a == nil:
		return -1
	case b == nil:
		return 1
	}
	return cmp.Or(cmp.Compare(a.Network, b.Network), strings.Compare(a.VM, b.VM),
		cmp.Compare(a.Location.Uint64(), b.Location.Uint64()))
}

func (d *Directory) indexVacancy(v *Vacancy, add bool) {
	second := time.UnixMilli(v.Until).Unix()
	if d.ending[second] == nil {
		d.ending[second] = map[*Vacancy]bool{}
	}
	if put(d.ending[second], v, true, add); len(d.ending[second]) == 0 {
		delete(d.ending, second)
	}
	if v.Translated {
		d.indexDelegate(lease{v.Location, v.IPs, v.OwnsSuffix, holder{v.VM, v}}, add)
	}
	if v.Redirects() {
		listVacancy(d.vacated, PrefixOf(v.Location), v, add)
		listVacancy(d.left, v.VM, v, add)
		listVacancy(d.leftIn, v.Network, v, add)
	}
}

func listVacancy[K comparable](index map[K][]*Vacancy, key K, v *Vacancy, add bool) {
	list := index[key]
	edit(&list, add, v, compareVacancies)
	put(index, key, list, len(list) > 0)
}

// vacate leaves a vacancy if switches that still know old would misdeliver. next is nil for a deletion.
func (tx *Tx) vacate(old, next *VM) {
	tx.vacateReservation(old, next)
	if old.Location.IsZero() || old.Unmanaged() {
		return
	}
	stays := next != nil && next.Network == old.Network
	moved := stays && !next.Location.IsZero() && PrefixOf(next.Location) != PrefixOf(old.Location) &&
		PrefixOf(next.Location).isTunnel() == PrefixOf(old.Location).isTunnel()
	keepsIPs := stays && next.Translated && slices.Equal(next.OwnIPs(), old.OwnIPs())
	if moved || old.Translated && (!keepsIPs || next.Location != old.Location) {
		tx.leave(old, old.Location, moved)
	}
	if outer := old.OuterLocation(); old.Translated && outer != old.Location && (!keepsIPs || next.OuterLocation() != outer) {
		tx.leave(old, outer, moved && next.OuterLocation() != outer)
	}
}

// leave records a vacancy at one of a VM's former addresses.
func (tx *Tx) leave(old *VM, at MAC, moved bool) {
	v := &Vacancy{
		VM: old.Name, Network: tx.Network(old.Network).ID, FirstHop: old.Switch,
		Location: at, Inner: at != old.OuterLocation(), Translated: old.Translated, IPs: slices.Clone(old.OwnIPs()), OwnsSuffix: old.OwnsSuffix(),
	}
	if moved {
		v.Until = tx.now.Add(RedirectTime).UnixMilli()
	}
	if earlier := tx.vacancies.items[v.key()]; earlier != nil && earlier.Translated {
		// Suffix 0 is also the location of a VM that has no delegate.
		if !v.Translated {
			v.IPs, v.OwnsSuffix = nil, false
		}
		v.Translated, v.OwnsSuffix = true, v.OwnsSuffix || earlier.OwnsSuffix
		for _, ip := range earlier.IPs {
			if !slices.Contains(v.IPs, ip) {
				v.IPs = append(v.IPs, ip)
			}
		}
	}
	tx.vacancies.set(v.key(), v)
}

// Vacancies yields every vacancy, in no order.
func (d *Directory) Vacancies() iter.Seq[*Vacancy] { return maps.Values(d.vacancies.items) }

// VacanciesDue yields those that need not redirect after a time, in no order.
// It does not visit the others, so a wave of moves does not slow each write.
func (d *Directory) VacanciesDue(now time.Time) iter.Seq[*Vacancy] {
	return func(yield func(*Vacancy) bool) {
		for second, vacancies := range d.ending {
			if second > now.Unix() {
				continue
			}
			for v := range vacancies {
				if v.Until <= now.UnixMilli() && !yield(v) {
					return
				}
			}
		}
	}
}

// Redirections returns the vacancies that redirect at a location, in order of network.
func (d *Directory) Redirections(location Prefix) []*Vacancy { return d.vacated[location] }

// RedirectionsIn returns those of one network, in order of VM.
func (d *Directory) RedirectionsIn(location Prefix, network *Network) []*Vacancy {
	return span(d.vacated[location], func(v *Vacancy) int { return cmp.Compare(v.Network, network.ID) })
}

// RedirectionsOf returns those that one VM left.
func (d *Directory) RedirectionsOf(location Prefix, vm *VM) []*Vacancy {
	if len(d.vacated[location]) == 0 {
		return nil
	}
	return span(d.RedirectionsIn(location, d.Network(vm.Network)), func(v *Vacancy) int { return strings.Compare(v.VM, vm.Name) })
}

// VacanciesOf returns the vacancies that redirect to a VM, at any location.
func (d *Directory) VacanciesOf(vm string) []*Vacancy { return d.left[vm] }

// VacanciesIn returns the vacancies that redirect in a network, at any location.
func (d *Directory) VacanciesIn(network *Network) []*Vacancy { return d.leftIn[network.ID] }

// Depart records that a first hop no longer hosts a network.
func (tx *Tx) Depart(firstHop string, network *Network) {
	v := &Vacancy{Network: network.ID, FirstHop: firstHop}
	tx.vacancies.set(v.key(), v)
}

// Release ends a vacancy. The caller knows that no switch sends to it any more.
// A delegate that redirects only stops doing so, since its ToR has yet to learn of that.
func (tx *Tx) Release(v *Vacancy) {
	var rest *Vacancy
	if v.Translated && v.Redirects() {
		rest = new(*v)
		rest.Until = 0
	}
	tx.vacancies.set(v.key(), rest)
}
