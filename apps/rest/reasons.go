package rest

import (
	"maps"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

// cutOff follows why VMs that are up cannot be reached. That changes with links and with other VMs, far from their own ports.
type cutOff struct {
	// switches are the first hops that are off the fabric's largest island.
	switches []string
	// reasons has an entry for each network and first hop whose VMs have one.
	reasons map[string]map[string]string
}

// survey looks at the whole fabric, and gives changed the VMs whose reason is new.
func (c *cutOff) survey(s engine.State, changed func(*location.VM)) {
	networks := map[string]bool{}
	for name := range c.reasons {
		networks[name] = true
	}
	c.switches = nil
	for bridge := range s.Topology.Switches() {
		if s.Topology.Island(s.Entrance(bridge.Name)) == 1 {
			continue
		}
		c.switches = append(c.switches, bridge.Name)
		for name := range s.NetworksOn(bridge.Name) {
			networks[name] = true
		}
	}
	for name := range networks {
		c.review(s, name, changed)
	}
}

// review is survey for one network, while the links stay as they are.
func (c *cutOff) review(s engine.State, network string, changed func(*location.VM)) {
	before, now := c.reasons[network], map[string]string{}
	if n := s.Network(network); n != nil && n.Mode != location.VXLAN {
		for _, name := range c.switches {
			seats := s.SeatsIn(name, network)
			if i := slices.IndexFunc(seats, func(seat location.Seat) bool { return !seat.Arriving && s.Up(seat.VM) }); i >= 0 {
				now[name] = s.WhyUnreachable(seats[i].VM)
			}
		}
	}
	maps.DeleteFunc(now, func(_, reason string) bool { return reason == "" })
	for _, names := range []map[string]string{before, now} {
		for name := range names {
			if before[name] == now[name] {
				continue
			}
			for _, seat := range s.SeatsIn(name, network) {
				changed(seat.VM)
			}
		}
	}
	if delete(c.reasons, network); len(now) > 0 {
		c.reasons[network] = now
	}
}

func (c *cutOff) directoryChanged(s engine.State, changes location.Changes, changed func(*location.VM)) {
	if len(changes.Switches) > 0 {
		c.survey(s, changed)
		return
	}
	networks := map[string]bool{}
	for _, change := range changes.Networks {
		networks[change.Versions()[0].Name] = true
	}
	for _, change := range changes.VMs {
		for _, vm := range change.Versions() {
			networks[vm.Network] = true
		}
	}
	for name := range networks {
		c.review(s, name, changed)
	}
}

func (c *cutOff) topologyChanged(s engine.State, events controller.Events, changed func(*location.VM)) {
	for _, name := range events.Switches {
		for _, seat := range s.SeatsOn(name) {
			// What it waits for depends on whether its switch is known.
			if !s.Up(seat.VM) {
				changed(seat.VM)
			}
		}
	}
	if len(events.Links)+len(events.Switches) > 0 {
		c.survey(s, changed)
		return
	}
	networks := map[string]bool{}
	for vm := range s.VMsAffected(events) {
		networks[vm.Network] = true
	}
	for name := range networks {
		c.review(s, name, changed)
	}
}
