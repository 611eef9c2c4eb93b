package engine

import (
	"slices"

	"github.com/locus-sdn/locus/controller"
)

// dead reports whether a switch has lost its control connection and all of its
// links. Either alone is no failure: its VMs still run and reach each other.
func (s State) dead(name string) bool {
	bridge := s.Topology.Switch(name)
	return !bridge.Connected() && !bridge.Awaited() && s.isolated(name)
}

// isolated counts an uplink as a link.
func (s State) isolated(name string) bool {
	bridge := s.Topology.Switch(name)
	has := len(bridge.Linked()) > 0
	if sw := s.Switch(name); sw != nil && bridge != nil && sw.Uplink != nil {
		has = !sw.Uplink.Works()
	}
	return has && !slices.ContainsFunc(bridge.Linked(), func(p *controller.Port) bool { return p.Up })
}

// noteDead records which switches are dead, so that portsOfTheDead can tell what changes.
func (s State) noteDead() {
	s.engine.wasDead = map[string]bool{}
	for bridge := range s.Topology.Switches() {
		s.engine.wasDead[bridge.Name] = s.dead(bridge.Name)
	}
}

// portsOfTheDead returns the ports of the switches that events have killed or revived.
func (u *Update) portsOfTheDead(events controller.Events) (ports []controller.LinkEnd) {
	suspects := slices.Clone(events.Switches)
	for _, link := range events.Links {
		suspects = append(suspects, link.A.Switch, link.B.Switch)
	}
	for _, name := range suspects {
		if dead := u.dead(name); dead != u.engine.wasDead[name] {
			u.engine.wasDead[name] = dead
			for port := range u.Topology.Switch(name).Ports() {
				ports = append(ports, controller.LinkEnd{Switch: name, Port: port.Name})
			}
		}
	}
	return ports
}
