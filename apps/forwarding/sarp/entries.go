package sarp

import (
	"iter"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

// The kinds of cacheEntry.
const (
	// localEntry is a host of the border's own site.
	localEntry = "local"
	// remoteEntry is one host of another site.
	remoteEntry = "remote"
	// summaryEntry is contiguous addresses of another site under this controller.
	summaryEntry = "summary"
)

// cacheEntry is what a border knows of some addresses.
type cacheEntry struct {
	Kind   string
	VLAN   uint16
	Prefix netip.Prefix
	// MAC is a local host's own, and otherwise its border's.
	MAC    location.MAC
	Router bool
	// Site is set for the sites of this controller, and Expires for others.
	Site    string
	Expires time.Time
}

// blocks returns the objects that may have entries at a site.
func (a *app) blocks(s *site) []controller.Object {
	objects := slices.AppendSeq(slices.Collect(maps.Keys(a.hosts)), maps.Keys(s.remotes))
	slices.Sort(objects)
	return slices.Compact(objects)
}

// entries returns what a border holds of one object. Master and backup hold the same.
func (a *app) entries(state engine.State, self *location.BorderSettings, object controller.Object) (entries []cacheEntry) {
	s := a.sites[self.Site]
	caches := func(vlan uint16) bool {
		return self.Has(vlan) && s.active[vlan] > 0 && master(state, s.name, vlan).CacheSeconds > 0
	}
	exact := func(kind string, at address, to binding) cacheEntry {
		return cacheEntry{Kind: kind, VLAN: at.vlan, Prefix: netip.PrefixFrom(at.ip, at.ip.BitLen()), MAC: to.MAC, Router: to.Router}
	}
	for at, r := range s.remotes[object] {
		if caches(at.vlan) {
			entry := exact(remoteEntry, at, r.binding)
			entry.Expires = r.expires
			entries = append(entries, entry)
		}
	}

	type origin struct {
		site string
		vlan uint16
	}
	homes := map[origin][]span{}
	for at, h := range a.hosts[object] {
		entry := exact(localEntry, at, h.binding)
		entry.Site = h.Site
		// A summary cannot say where a host went, nor that it is a router.
		plain := h.Site == h.Home && !h.Router
		if h.Home != s.name && caches(at.vlan) {
			from := origin{h.Home, at.vlan}
			homes[from] = append(homes[from], span{entry.Prefix, plain})
		}
		if h.Site == s.name && self.Has(at.vlan) {
			entries = append(entries, entry)
		} else if there := master(state, h.Site, at.vlan); !plain && there != nil && caches(at.vlan) {
			entry.Kind, entry.MAC = remoteEntry, there.MAC
			entries = append(entries, entry)
		}
	}
	for from, spans := range homes {
		if there := master(state, from.site, from.vlan); there != nil {
			for _, prefix := range summarize(spans) {
				entries = append(entries, cacheEntry{Kind: summaryEntry, VLAN: from.vlan, Prefix: prefix, MAC: there.MAC, Site: from.site})
			}
		}
	}
	return entries
}

// span is a prefix, and whether any address in it relies on the summary.
type span struct {
	netip.Prefix
	needed bool
}

// summarize joins distinct addresses into the fewest prefixes that cover no
// others, and returns those that are needed. A prefix with a gap would answer
// for a silent host, which may be anywhere.
func summarize(addresses []span) (prefixes []netip.Prefix) {
	slices.SortFunc(addresses, func(a, b span) int { return a.Addr().Compare(b.Addr()) })
	var joined []span
	for _, next := range addresses {
		for len(joined) > 0 {
			last := joined[len(joined)-1]
			whole := netip.PrefixFrom(last.Addr(), last.Bits()-1).Masked()
			if last.Bits() != next.Bits() || !whole.Contains(next.Addr()) {
				break
			}
			joined, next = joined[:len(joined)-1], span{whole, last.needed || next.needed}
		}
		joined = append(joined, next)
	}
	for _, s := range joined {
		if s.needed {
			prefixes = append(prefixes, s.Prefix)
		}
	}
	return prefixes
}

// allEntries yields those of every block.
func (a *app) allEntries(state engine.State, self *location.BorderSettings) iter.Seq[cacheEntry] {
	return func(yield func(cacheEntry) bool) {
		if a.sites[self.Site] == nil {
			return
		}
		for _, object := range a.blocks(a.sites[self.Site]) {
			for _, entry := range a.entries(state, self, object) {
				if !yield(entry) {
					return
				}
			}
		}
	}
}
