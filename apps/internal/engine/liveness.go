package engine

import (
	"slices"

	"github.com/locus-sdn/locus/controller"
)

// dead reports whether a switch has lost its control connection and all of its
// links. Either alone is no failure: its VMs still run and reach each other.
func (s State) dead(name string) bool {
	bridge := s.Topology.Switch(name)
	return !bridge.Connected() && isolated(bridge)
}

func isolated(bridge *controller.Switch) bool {
	return len(bridge.Linked()) > 0 && !slices.ContainsFunc(bridge.Linked(), func(p *controller.Port) bool { return p.Up })
}

// portsOfTheDead returns the ports of the switches that events may have killed or revived.
func (s State) portsOfTheDead(events controller.Events) (ports []controller.LinkEnd) {
	suspects := map[string]bool{}
	for _, name := range events.Switches {
		suspects[name] = isolated(s.Topology.Switch(name))
	}
	for _, link := range events.Links {
		for _, name := range []string{link.A.Switch, link.B.Switch} {
			suspects[name] = suspects[name] || !s.Topology.Switch(name).Connected()
		}
	}
	for name, suspect := range suspects {
		if suspect {
			for port := range s.Topology.Switch(name).Ports() {
				ports = append(ports, controller.LinkEnd{Switch: name, Port: port.Name})
			}
		}
	}
	return ports
}
