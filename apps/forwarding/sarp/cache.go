package sarp

import (
	"container/list"
	"hash/crc32"
	"iter"
	"net/netip"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// What one site holds at most. A border's capacity replaces maxRemotes.
const (
	maxHosts     = 1 << 16
	maxRemotes   = 1 << 16
	maxNeighbors = 1024
	maxQuestions = 1024
)

const (
	// blockBits is the size of a block: addresses that are summarized and rebuilt together.
	blockBits = 8
	// Blocks are hashed onto this many objects.
	blockObjects = 1 << 20
)

// address is an IP in a VLAN.
type address struct {
	vlan uint16
	ip   netip.Addr
}

func (a address) object() controller.Object {
	ip := a.ip.As16()
	return kind.Object(1 + crc32.Update(uint32(a.vlan), crc32.IEEETable, ip[:len(ip)-blockBits/8])%blockObjects)
}

// table maps addresses to entries, grouped by the object that has their flows.
type table[T any] map[controller.Object]map[address]T

func (t table[T]) get(at address) T { return t[at.object()][at] }

func (t table[T]) put(at address, entry T) {
	object := at.object()
	if t[object] == nil {
		t[object] = map[address]T{}
	}
	t[object][at] = entry
}

func (t table[T]) remove(at address) {
	object := at.object()
	if delete(t[object], at); len(t[object]) == 0 {
		delete(t, object)
	}
}

func (t table[T]) all() iter.Seq2[address, T] {
	return func(yield func(address, T) bool) {
		for _, block := range t {
			for at, entry := range block {
				if !yield(at, entry) {
					return
				}
			}
		}
	}
}

// binding is what ARP or ND should say of an address.
type binding struct {
	MAC    ofproto.MAC `json:"mac"`
	Router bool        `json:"router,omitempty"`
}

// host is a local host of a site.
type host struct {
	binding
	Site string `json:"site"`
	// Home is the site where it was first seen. It stays in that site's summaries.
	Home string `json:"home"`

	seen    time.Time
	doubted bool
	probes  int // unanswered
}

// remote is a host behind a border of another controller.
type remote struct {
	binding
	expires time.Time
	place   *list.Element
}

// neighbor is another site's border.
type neighbor struct {
	// Ports has the interconnect port on which each border of this site last heard it.
	Ports map[string]string `json:"ports"`
	VLANs map[uint16]bool   `json:"vlans"`
	seen  time.Time
}

// site is what the borders of a site share. The exported fields are stored.
type site struct {
	Duties    map[uint16]duty           `json:"duties"`
	Neighbors map[ofproto.MAC]*neighbor `json:"neighbors"`

	name      string
	hosts     int
	active    map[uint16]int // hosts by VLAN
	remotes   table[*remote]
	byAge     list.List // the addresses of remotes, oldest first
	questions map[address]*question
	pulses    map[string]pulse // by border
	// announcements is how many are still due for each VLAN that changed its carrier.
	announcements map[uint16]int
}

// site returns a site's state, which it makes if there is none.
func (a *app) site(name string) *site {
	if a.sites[name] == nil {
		a.sites[name] = &site{
			Duties: map[uint16]duty{}, Neighbors: map[ofproto.MAC]*neighbor{},
			name: name, active: map[uint16]int{}, remotes: table[*remote]{}, questions: map[address]*question{},
			pulses: map[string]pulse{}, announcements: map[uint16]int{},
		}
	}
	return a.sites[name]
}

func (s *site) touch(u *engine.Update, object controller.Object) {
	for _, sw := range u.Borders(s.name) {
		u.Change.Touch(sw.Name, object)
	}
}

func (s *site) touchAll(u *engine.Update) {
	for _, sw := range u.Borders(s.name) {
		u.Change.TouchAll(sw.Name)
	}
}

// count adds to a VLAN's hosts, and reports whether that made it active or inactive.
func (s *site) count(vlan uint16, more int) bool {
	before := s.active[vlan]
	s.hosts += more
	s.active[vlan] += more
	return before == 0 || s.active[vlan] == 0
}

// place puts a host at an address, or with nil takes it away.
func (a *app) place(u *engine.Update, at address, h *host) {
	if h != nil && a.sites[h.Site].count(at.vlan, 1) {
		a.sites[h.Site].touchAll(u)
	}
	if old := a.hosts.get(at); old != nil && a.sites[old.Site].count(at.vlan, -1) {
		a.sites[old.Site].touchAll(u)
	}
	if h == nil {
		a.hosts.remove(at)
	} else {
		a.hosts.put(at, h)
	}
	a.unsavedHosts[at] = true
	for _, s := range a.sites {
		s.uncache(u, at)
		if s.active[at.vlan] > 0 {
			s.touch(u, at.object())
		}
	}
}

func (a *app) forget(u *engine.Update, at address) { a.place(u, at, nil) }

// cache notes a remote host. Beyond the limit, the one that was heard longest ago goes.
func (s *site) cache(u *engine.Update, at address, to binding, life time.Duration, limit int) {
	r := s.remotes.get(at)
	if r == nil {
		r = &remote{place: s.byAge.PushBack(at)}
		s.remotes.put(at, r)
	}
	if r.binding != to {
		s.touch(u, at.object())
	}
	r.binding, r.expires = to, time.Now().Add(life)
	s.byAge.MoveToBack(r.place)
	for s.byAge.Len() > limit {
		s.uncache(u, s.byAge.Front().Value.(address))
	}
}

func (s *site) uncache(u *engine.Update, at address) {
	if r := s.remotes.get(at); r != nil {
		s.byAge.Remove(r.place)
		s.remotes.remove(at)
		s.touch(u, at.object())
	}
}
