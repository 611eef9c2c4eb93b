package sarp

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/frame"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/ofproto"
)

// redirectLife is how long a border with no cache remembers where a host went, to redirect its frames.
const redirectLife = 10 * time.Second

// visit is a frame at the border that carries its VLAN.
type visit struct {
	*border
	u    *engine.Update
	p    *engine.Punt
	vlan uint16
	// inside says that it came from the site.
	inside bool
}

func (a *app) punt(e *engine.Engine, p *engine.Punt) bool {
	_, _ = e.Update(func(u *engine.Update) error {
		switch b := a.borderAt(u.Site(p.At.Switch)); {
		case b == nil || p.Source.IsZero() || p.Source.IsMulticast():
		case p.Why == borderHeartbeat:
			b.hearBeat(p.Source)
		case b.Has(p.At.VLAN) && b.site.Duties[p.At.VLAN].Carrier == b.Self.Name:
			visit{b, u, p, p.At.VLAN, p.At.Port == b.SitePort}.handle()
		}
		return nil
	})
	return true
}

func isHost(ip netip.Addr) bool { return location.IsHostIP(ip) && !ip.Is4In6() }

func (v visit) handle() {
	p := v.p
	if !v.inside && p.Kind != frame.Other {
		v.meet(p.Source, p.At.Port)
	}
	// A border asks in IPv6 from the link-local address of its MAC.
	fromBorder := !v.inside && p.SenderIP == location.LinkLocal(p.Source)
	if at := (address{v.vlan, p.SenderIP}); isHost(at.ip) && !fromBorder && !p.SenderMAC.IsZero() && !p.SenderMAC.IsMulticast() {
		if v.inside {
			v.learnLocal(at)
		} else {
			v.learnRemote(at)
		}
		v.resume(at)
	}
	switch {
	case p.Why == borderStray:
		v.steer()
	case v.inside && p.Kind == frame.Other:
		v.askSender()
	case !v.inside && p.Kind == frame.Request:
		// If the host is there, its answer is about to pass.
		v.local(address{v.vlan, p.TargetIP}).doubt()
	}
}

// local returns the host at an address if it is at this site, or nil.
func (b *border) local(at address) *host {
	if h := b.app.hosts.get(at); h != nil && h.Site == b.site.name {
		return h
	}
	return nil
}

func (b *border) isBorder(mac ofproto.MAC) bool {
	return b.site.Neighbors[mac] != nil || siteOf(b.State, mac) != ""
}

// claimed returns the message's binding. Only an advertisement says whether its sender is a router.
func (v visit) claimed(before binding) binding {
	if v.p.Kind == frame.Reply {
		return binding{v.p.SenderMAC, v.p.Router}
	}
	return binding{v.p.SenderMAC, before.Router}
}

func (v visit) learnLocal(at address) {
	old := v.app.hosts.get(at)
	before := cmp.Or(old, &host{Home: v.site.name})
	h := &host{binding: v.claimed(before.binding), Site: v.site.name, Home: before.Home, seen: time.Now()}
	arrived := before.Site != h.Site
	switch {
	case v.isBorder(h.MAC), arrived && v.site.hosts >= maxHosts:
		return
	case !arrived && old.binding == h.binding:
		*old = *h
		return
	}
	// A host that had to be asked may have come from a site that still counts on it.
	moved := old != nil || v.site.remotes.get(at) != nil || v.p.Destination == v.MAC
	v.app.place(v.u, at, h)
	if !arrived || !moved {
		return
	}
	now := binding{v.standsAs(v.vlan), h.Router}
	if !v.p.Announces() {
		v.toInterconnect(v.vlan, frame.Announcement(now.MAC, at.ip, now.Router).Bytes())
	}
	if old != nil {
		v.app.carrier(v.State, v.app.sites[old.Site], v.vlan).announceDeparture(at, now)
	}
}

// announceDeparture tells a site where its host went. The host's own word came
// while the flows still sent everything about its address to its old MAC.
func (b *border) announceDeparture(at address, to binding) {
	if b != nil {
		b.toSite(at.vlan, frame.Announcement(to.MAC, at.ip, to.Router).Bytes())
	}
}

func (v visit) learnRemote(at address) {
	// A border that redirects a frame names another border in its answer.
	hearsay := v.p.SenderMAC != v.p.Source
	h, old := v.app.hosts.get(at), v.site.remotes.get(at)
	switch owner := siteOf(v.State, v.p.SenderMAC); {
	case owner == v.site.name:
		v.site.uncache(v.u, at)
		if h == nil {
			v.ask(at, nil)
		}
		return
	case owner != "":
		// That site's own border reports the host.
		return
	case h != nil && (hearsay || h.Site != v.site.name):
		h.doubt()
		return
	}
	to := v.claimed(cmp.Or(old, &remote{}).binding)
	v.meet(to.MAC, "")
	life := seconds(master(v.State, v.site.name, v.vlan).CacheSeconds)
	wanted := h != nil || old != nil || v.site.questions[at] != nil
	if life == 0 && wanted {
		life = redirectLife
	}
	if h != nil {
		v.app.forget(v.u, at)
		v.announceDeparture(at, to)
	}
	if life > 0 && (wanted || v.site.active[v.vlan] > 0 || !v.p.Destination.IsMulticast()) {
		v.site.cache(v.u, at, to, life, cmp.Or(v.Self.Capacity, maxRemotes))
	}
}

// meet notes another site's border, and the port that leads to it unless that is "".
func (v visit) meet(mac ofproto.MAC, port string) {
	n := v.site.Neighbors[mac]
	if n == nil {
		if len(v.site.Neighbors) >= maxNeighbors {
			return
		}
		n = &neighbor{Ports: map[string]string{}, VLANs: map[uint16]bool{}}
		v.site.Neighbors[mac] = n
	}
	n.seen, port = time.Now(), cmp.Or(port, n.Ports[v.Self.Name])
	if !n.VLANs[v.vlan] || n.Ports[v.Self.Name] != port {
		n.VLANs[v.vlan], n.Ports[v.Self.Name], v.app.unsavedSites[v.site.name] = true, port, true
		v.site.touch(v.u, siteObject)
	}
}
