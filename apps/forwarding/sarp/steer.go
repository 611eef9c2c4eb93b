package sarp

import (
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/frame"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/ofproto"
)

// question is an address that the border has asked for, and the last frame that waits for the answer.
type question struct {
	asked   time.Time
	waiting *engine.Punt
}

// steer finds the way for a frame that the flows could not place.
func (v visit) steer() {
	p := v.p
	if v.inside && v.passRouterMessage() {
		return
	}
	if v.inside && p.Announces() && p.Destination.IsMulticast() {
		v.toInterconnect(v.vlan, frame.Announcement(v.standsAs(v.vlan), p.SenderIP, p.Router).Bytes())
		return
	}
	_, target := endpoints(p)
	at := address{v.vlan, target}
	if !isHost(target) || v.inside && p.Kind == frame.Reply || target == location.LinkLocal(v.MAC) || target == location.LinkLocal(v.standsAs(v.vlan)) {
		return
	}
	if h := v.local(at); h != nil {
		v.deliver(at, h)
	} else if to, known := v.whereabouts(at); known {
		v.redirect(at, to)
	} else {
		v.ask(at, p)
	}
}

func (v visit) passRouterMessage() bool {
	data := disguiseRouterMessage(v.p.Frame, v.standsAs(v.vlan))
	if data != nil && (v.p.Destination.IsMulticast() || v.isBorder(v.p.Destination)) {
		v.askSender()
		v.toInterconnect(v.vlan, data)
	}
	return data != nil
}

// whereabouts returns the border of a host that is at another site.
func (b *border) whereabouts(at address) (to binding, known bool) {
	if h := b.app.hosts.get(at); h != nil {
		if there := master(b.State, h.Site, at.vlan); there != nil {
			return binding{there.MAC, h.Router}, true
		}
	}
	if r := b.site.remotes.get(at); r != nil {
		return r.binding, true
	}
	return to, false
}

// deliver handles a stray frame for a local host.
func (v visit) deliver(at address, h *host) {
	switch p := v.p; {
	case !v.inside:
		v.toSite(v.vlan, readdressed(p.Frame, p.Source, h.MAC))
	case v.isBorder(p.Destination):
		// The host has moved to the sender's site. With the sender's MAC as source, the site would learn that MAC here.
		if p.Kind == frame.Other {
			v.toSite(v.vlan, readdressed(p.Frame, v.MAC, h.MAC))
		}
		v.tell(at, h.binding, v.MAC)
	default:
		// The site has flooded it, or asks for the host: it may be gone.
		h.doubt()
	}
}

// redirect handles a stray frame for a host of another site.
func (v visit) redirect(at address, to binding) {
	own := v.standsAs(v.vlan)
	switch p := v.p; {
	case p.Kind != frame.Other:
	case v.inside:
		v.toInterconnect(v.vlan, readdressed(p.Frame, own, to.MAC))
	default:
		// Borders with stale entries could otherwise pass the frame around for ever.
		v.toInterconnect(v.vlan, readdressed(p.Frame, own, to.MAC), ofproto.DecTTL{})
	}
	if v.inside {
		v.tell(at, to, to.MAC)
	} else {
		v.tell(at, to, own)
	}
}

// tell corrects the sender's cache, in a frame from source.
func (v visit) tell(at address, to binding, source ofproto.MAC) {
	sender, _ := endpoints(v.p)
	if !isHost(sender) || sender == at.ip {
		return
	}
	m := frame.Message{Kind: frame.Reply, SenderMAC: to.MAC, SenderIP: at.ip, TargetIP: sender, Router: to.Router}
	if v.inside && v.p.Kind != frame.Request {
		// Hosts take a gratuitous ARP even just after another update. Across the interconnect it would not find the sender.
		m = frame.Announcement(to.MAC, at.ip, to.Router)
	}
	m.Source, m.Destination = source, v.p.Source
	if v.inside {
		v.toSite(v.vlan, m.Bytes())
	} else {
		v.toInterconnect(v.vlan, m.Bytes())
	}
}

// open returns the question about an address, or nil if there are too many, and whether it is new.
func (s *site) open(at address) (q *question, fresh bool) {
	if q = s.questions[at]; q == nil && len(s.questions) < maxQuestions {
		q, fresh = &question{asked: time.Now()}, true
		s.questions[at] = q
	}
	return q, fresh
}

// ask looks for an address on both sides, and keeps a frame for it if there is one.
func (v visit) ask(at address, waiting *engine.Punt) {
	q, fresh := v.site.open(at)
	if q != nil && waiting != nil {
		q.waiting = waiting
	}
	if fresh {
		v.toSite(v.vlan, inquiry(v.MAC, at.ip).Bytes())
		v.toInterconnect(v.vlan, inquiry(v.standsAs(v.vlan), at.ip).Bytes())
	}
}

// askSender asks the source of a packet whether the source IP is its own. A router's is not.
func (v visit) askSender() {
	sender, _ := endpoints(v.p)
	if at := (address{v.vlan, sender}); isHost(sender) && v.local(at) == nil {
		if _, fresh := v.site.open(at); fresh {
			v.probe(at, v.p.Source)
		}
	}
}

// probe asks one MAC of the site for an address.
func (b *border) probe(at address, mac ofproto.MAC) {
	m := inquiry(b.MAC, at.ip)
	m.Destination = mac
	b.toSite(at.vlan, m.Bytes())
}

// resume steers the frame that waited for an address, if that is known by now.
func (v visit) resume(at address) {
	q := v.site.questions[at]
	if _, known := v.whereabouts(at); q == nil || !known {
		return
	}
	delete(v.site.questions, at)
	if p := q.waiting; p != nil && p.At.Switch == v.Self.Name {
		visit{v.border, v.u, p, v.vlan, p.At.Port == v.SitePort}.steer()
	}
}
