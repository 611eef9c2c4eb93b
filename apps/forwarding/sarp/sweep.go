package sarp

import (
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
)

const (
	// A host is gone after this many probes, a second apart.
	maxProbes = 3
	// trustedFor keeps a busy host from being probed at each request for it.
	trustedFor   = time.Second
	questionLife = time.Second
	// neighborLife may pass under steady traffic. The next frame then strays, and the border asks again.
	neighborLife = 10 * time.Minute
)

// doubt has a host probed unless it speaks first. The host may be nil.
func (h *host) doubt() {
	if h != nil && time.Since(h.seen) > trustedFor {
		h.doubted = true
	}
}

// sweep runs each second. It ends what has expired, and checks on silent hosts.
func (a *app) sweep(u *engine.Update) {
	now := time.Now()
	for _, s := range a.sites {
		for at, r := range s.remotes.all() {
			if now.After(r.expires) {
				s.uncache(u, at)
			}
		}
		for at, q := range s.questions {
			if now.Sub(q.asked) > questionLife {
				delete(s.questions, at)
			}
		}
		for mac, n := range s.Neighbors {
			if now.Sub(n.seen) > neighborLife {
				delete(s.Neighbors, mac)
				a.unsavedSites[s.name] = true
				s.touch(u, siteObject)
			}
		}
		for vlan, due := range s.announcements {
			if s.announcements[vlan]--; due == 1 {
				delete(s.announcements, vlan)
			}
			a.announce(u.State, s, vlan)
		}
	}
	a.probeHosts(u, now)
}

func (a *app) probeHosts(u *engine.Update, now time.Time) {
	type segment struct {
		site string
		vlan uint16
	}
	type prober struct {
		*border
		patience time.Duration
	}
	probers, sent := map[segment]prober{}, map[string]uint32{}
	for at, h := range a.hosts.all() {
		p, found := probers[segment{h.Site, at.vlan}]
		if !found {
			if settings := master(u.State, h.Site, at.vlan); settings != nil {
				p = prober{a.carrier(u.State, a.sites[h.Site], at.vlan), seconds(settings.ProbeSeconds)}
			}
			probers[segment{h.Site, at.vlan}] = p
		}
		switch {
		case p.border == nil || !h.doubted && now.Sub(h.seen) < p.patience:
		case h.probes >= maxProbes:
			a.forget(u, at)
		case sent[h.Site] <= p.PortRate/2: // the answers must fit through the site port's meter
			sent[h.Site]++
			h.probes++
			p.probe(at, h.MAC)
		}
	}
}
