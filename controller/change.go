package controller

import (
	"errors"
	"time"

	"github.com/locus-sdn/locus/ofproto"
)

// Change is the write access that [Controller.Update] gives.
type Change struct {
	*Topology
	controller *Controller
	touched    map[*session]struct{}
	events     Events
	ticket     *Ticket
	ended      chan struct{}
}

// Ticket waits for the update to end, and returns its ticket. Call it from another goroutine.
func (ch *Change) Ticket() *Ticket {
	<-ch.ended
	return ch.ticket
}

func (ch *Change) session(name string) *session {
	sw := ch.Switch(name)
	if !sw.Connected() {
		return nil // it is read back in full when it connects
	}
	ch.touched[sw.session] = struct{}{}
	return sw.session
}

// Touch says that an object's flows on a switch may have changed.
func (ch *Change) Touch(name string, object Object) {
	if s := ch.session(name); s != nil && !s.work.all {
		if s.work.objects == nil {
			s.work.objects = map[Object]struct{}{}
		}
		s.work.objects[object] = struct{}{}
	}
}

// TouchAll says that any flow of a switch may have changed.
func (ch *Change) TouchAll(name string) {
	if s := ch.session(name); s != nil {
		s.work.all, s.work.objects = true, nil
	}
}

// Reconsider drops the links of a switch that the Program no longer permits,
// and looks for those that it now does. Call it when a switch changes its role.
func (ch *Change) Reconsider(name string) {
	sw := ch.Switch(name)
	for p := range sw.Ports() {
		if p.Linked() && !ch.controller.program.MayLink(name, p.Far.Switch) {
			ch.unlink(sw, p)
		}
	}
	ch.reroute()
	if sw.Connected() {
		sw.session.probeSoon()
	}
}

var errForgotten = errors.New("its name was taken away")

// Forget removes a switch and its links. If it is connected it is admitted anew.
func (ch *Change) Forget(name string) {
	sw := ch.Switch(name)
	if sw == nil {
		return
	}
	ch.setPorts(sw, nil)
	if sw.Connected() {
		sw.session.evict(errForgotten)
	}
	delete(ch.switches, name)
	ch.events.Switches = append(ch.events.Switches, name)
	ch.controller.memory.mark(name)
	ch.reroute()
}

func (ch *Change) reroute() { ch.paths = &paths{transit: ch.controller.program.Transit} }

// setPorts replaces all the ports of a switch.
func (ch *Change) setPorts(sw *Switch, ports []ofproto.Port) {
	present, named := map[uint32]bool{}, map[string]int{}
	for _, p := range ports {
		present[p.Number] = true
		named[p.Name]++
	}
	for _, p := range ports {
		ch.setPort(sw, p, func() bool { return named[p.Name] > 1 })
	}
	for number, p := range sw.ports {
		if !present[number] {
			ch.deletePort(sw, p)
		}
	}
}

func (ch *Change) setPort(sw *Switch, reported ofproto.Port, hasTwin func() bool) {
	if reported.Number > lastPort {
		return
	}
	reported.Name = ch.nameOf(sw, reported, hasTwin)
	p := sw.ports[reported.Number]
	if reported.Muted && (p == nil || !p.Muted) {
		ch.controller.log.WithField("switch", sw.Name).Warn(sw.mutedWarning(reported))
	}
	// A new MAC is a new interface, which may lead elsewhere.
	if p != nil && (p.Name != reported.Name || p.MAC != reported.MAC) {
		ch.deletePort(sw, p)
		p = nil
	}
	if p == nil {
		if renumbered := sw.byName[reported.Name]; renumbered != nil {
			ch.deletePort(sw, renumbered)
		}
		p = &Port{Port: reported, appeared: time.Now()}
		sw.addPort(p)
		ch.portChanged(sw, p)
		return
	}
	if p.Port != reported {
		p.Port = reported
		if p.Linked() && !p.usable() {
			ch.setLinkUp(sw, p, false)
		}
		ch.portChanged(sw, p)
	}
}

// lastPort is the highest number of an ordinary Open vSwitch port.
const lastPort = 0xfeff

func (ch *Change) deletePort(sw *Switch, p *Port) {
	ch.unlink(sw, p)
	delete(sw.ports, p.Number)
	delete(sw.byName, p.Name)
	ch.controller.discovery.forget(End{sw.Name, p.Number})
	ch.portChanged(sw, p)
}

func (ch *Change) portChanged(sw *Switch, p *Port) {
	ch.events.Ports = append(ch.events.Ports, LinkEnd{sw.Name, p.Name})
	ch.Touch(sw.Name, PortKind.Object(p.Number))
	ch.controller.memory.mark(sw.Name)
}

// PortKind is the one Kind that the controller knows: an object for each port
// number, which it touches when that port changes.
const PortKind Kind = 1<<kindBits - 1

// link joins two ports, in place of any links that they had. The link is down.
func (ch *Change) link(a, b End) {
	near, far := ch.port(a), ch.port(b)
	ch.unlink(ch.Switch(a.Switch), near)
	ch.unlink(ch.Switch(b.Switch), far)
	ch.Switch(a.Switch).setFar(near, b)
	ch.Switch(b.Switch).setFar(far, a)
	ch.ForgetLink(LinkEnd{a.Switch, near.Name})
	ch.ForgetLink(LinkEnd{b.Switch, far.Name})
}

func (ch *Change) unlink(sw *Switch, p *Port) {
	if !p.Linked() {
		return
	}
	other, far := ch.Switch(p.Far.Switch), ch.port(p.Far)
	p.Up, far.Up, p.Narrow, far.Narrow, p.MTU, far.MTU = false, false, false, false, 0, 0
	ch.linkChanged(sw, p)
	sw.former[p.Name], other.former[far.Name] = LinkEnd{other.Name, far.Name}, LinkEnd{sw.Name, p.Name}
	sw.setFar(p, End{})
	other.setFar(far, End{})
}

func (ch *Change) setLinkUp(sw *Switch, p *Port, up bool) {
	if p.Up != up {
		p.Up, ch.port(p.Far).Up = up, up
		ch.linkChanged(sw, p)
	}
}

func (ch *Change) linkChanged(sw *Switch, p *Port) {
	link := ch.LinkAt(sw, p)
	ch.events.Links = append(ch.events.Links, link)
	for _, end := range []End{{sw.Name, p.Number}, p.Far} {
		ch.controller.memory.mark(end.Switch)
		if !p.Up {
			ch.controller.discovery.resetHeard(end)
			ch.Switch(end.Switch).awaited = false
		}
	}
	for _, end := range []*Switch{sw, ch.Switch(p.Far.Switch)} {
		if end.Connected() {
			end.session.inspectSoon()
		}
	}
	if transit := ch.controller.program.Transit; transit(sw.Name) && transit(p.Far.Switch) {
		ch.reroute()
	}
	ch.controller.log.WithFields(linkFields(link)).WithField("up", link.Up).WithField("mtu", link.MTU).Info("link changed")
}
