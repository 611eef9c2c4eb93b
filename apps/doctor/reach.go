package doctor

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/controller"
)

// cableFix takes two switches, and then a port of each.
const cableFix = "check the cable, and on %s and %s run: ip link set dev %s up; ip link set dev %s up"

// checkReach proves from the links that the first hops of each network reach each other.
// It gives one finding for each hypervisor or island that is cut off.
func (r *report) checkReach(s engine.State) {
	islands := map[int][]string{}
	var firstHops []string
	for sw := range s.Switches() {
		island := s.Island(sw.Name)
		islands[island] = append(islands[island], sw.Name)
		if s.Topology.Switch(sw.Name) != nil && !r.gone[sw.Name] {
			firstHops = append(firstHops, sw.Name)
		}
	}
	slices.Sort(firstHops)
	reported := map[int]bool{}
	for _, name := range firstHops {
		tor := s.Entrance(name)
		island := s.Island(tor)
		if tor == "" && s.Topology.Switch(name).Connected() && wrappedNetwork(s, s.Switch(name)) != nil {
			r.addCut(s, "switch "+name, "it has no link to a ToR that works, so its VMs reach only each other", []string{name})
		}
		if island <= 1 || reported[island] {
			continue
		}
		for network := range s.NetworksOn(name) {
			if other := s.Unreached(name, s.Network(network)); other != "" && !r.gone[other] && s.HasUp(name, network) {
				reported[island] = true
				problem := fmt.Sprintf("it is cut off: no path of links leads to %s, so the VMs of network %s on %s and %s cannot reach each other",
					s.Entrance(other), network, name, other)
				r.addCut(s, engine.SomeSwitches(islands[island]), problem, islands[island])
				break
			}
		}
	}
}

// addCut reports some switches that are cut off, with the link that would join them to the rest.
func (r *report) addCut(s engine.State, subject, problem string, inside []string) {
	near, far, found := brokenLink(s, inside)
	if !found && r.addCutAtUplink(s, subject, problem, inside) {
		return
	}
	if !found {
		bridge := s.Topology.Switch(slices.Min(inside))
		r.Add(api.SeverityError, subject, problem, "add the interface that leads to the fabric; at %s run: ovs-vsctl add-port %s INTERFACE", bridge.Host, bridge.Bridge)
		return
	}
	link := fmt.Sprintf("%s:%s - %s:%s", near.Switch, near.Port, far.Switch, far.Port)
	for _, end := range []controller.LinkEnd{near, far} {
		if bridge := s.Topology.Switch(end.Switch); bridge.PortNamed(end.Port) == nil {
			r.Add(api.SeverityError, subject, fmt.Sprintf("%s; port %s of %s has gone, which had the link %s", problem, end.Port, end.Switch, link),
				"at %s run: ovs-vsctl add-port %s %s", bridge.Host, bridge.Bridge, end.Port)
			return
		}
		if seats := s.SeatsAt(end.Switch, end.Port); len(seats) > 0 {
			r.Add(api.SeverityError, subject, fmt.Sprintf("%s; VM %s has taken port %s of the link %s", problem, seats[0].VM.Name, end.Port, link),
				"move that VM, or run: locus vm rm %s", seats[0].VM.Name)
			return
		}
	}
	r.Add(api.SeverityError, subject, fmt.Sprintf("%s; the link %s is down", problem, link), cableFix, near.Switch, far.Switch, near.Port, far.Port)
}

// addCutAtUplink reports whether some switches that are cut off have an uplink. One that does not work is among its switch's warnings.
func (r *report) addCutAtUplink(s engine.State, subject, problem string, inside []string) bool {
	i := slices.IndexFunc(s.Uplinked(), func(sw *location.Switch) bool { return slices.Contains(inside, sw.Name) })
	if exit := s.Exit(inside[0]); exit != nil {
		r.Add(api.SeverityError, subject, fmt.Sprintf("%s; the uplink %q of %s does not reach one there either", problem, exit.Uplink.Name, exit.Name),
			"put the uplinks of both sides in one VLAN, and if the other side has none run: locus switch set TOR --uplink INTERFACE")
	}
	return i >= 0
}

// brokenLink returns a link, down or lost, from some switches to a ToR or a core outside them. It prefers one to the largest island.
func brokenLink(s engine.State, inside []string) (near, far controller.LinkEnd, found bool) {
	own, best := s.Island(inside[0]), 0
	for _, name := range slices.Sorted(slices.Values(inside)) {
		bridge := s.Topology.Switch(name)
		ends := maps.Collect(bridge.FormerLinks())
		for _, port := range bridge.Linked() {
			if !port.Up {
				ends[port.Name] = controller.LinkEnd{Switch: port.Far.Switch, Port: s.Topology.Switch(port.Far.Switch).Port(port.Far.Port).Name}
			}
		}
		for _, port := range slices.Sorted(maps.Keys(ends)) {
			if island := s.Island(ends[port].Switch); island != 0 && island != own && (best == 0 || island < best) {
				near, far, best = controller.LinkEnd{Switch: name, Port: port}, ends[port], island
			}
		}
	}
	return near, far, best != 0
}

// checkReplaced reports each disconnected switch whose bridge has come back with another dpid, as after
// its server was installed anew. It returns their names and those of the switches that are refused, and the refusals that are left to report.
func (r *report) checkReplaced(s engine.State, refusals []controller.Refusal) (explained map[string]bool, others []controller.Refusal) {
	type place struct{ host, bridge string }
	away, explained := map[place]*controller.Switch{}, map[string]bool{}
	for bridge := range s.Topology.Switches() {
		if !bridge.Connected() && s.Switch(bridge.Name) != nil {
			away[place{bridge.Host, bridge.Bridge}] = bridge
		}
	}
	succeeds := func(id controller.Identity, old *controller.Switch) bool {
		if old == nil || old.Connected() || id.DPID == 0 || old.DPID == id.DPID || id.MayBe(old.Name) != nil {
			return false
		}
		explained[old.Name] = true
		r.Add(api.SeverityError, "switch "+old.Name,
			fmt.Sprintf("it is disconnected, and bridge %s at %s has come with the new dpid %016x, as after a reinstall", id.Bridge, id.Host, id.DPID),
			"if that bridge replaces it, run: locus switch set %s --dpid %s", old.Name, location.FormatDPID(id.DPID))
		return true
	}
	for _, refusal := range refusals {
		// A refusal says why its own switch is away.
		if sw := s.SwitchByDPID(refusal.DPID); sw != nil && !s.Topology.Switch(sw.Name).Connected() {
			explained[sw.Name] = true
		} else if bridge := s.Topology.Switch(refusal.Bridge); bridge != nil && !bridge.Connected() && bridge.DPID == refusal.DPID {
			explained[bridge.Name] = true
		}
		if s.SwitchByDPID(refusal.DPID) != nil || !succeeds(refusal.Identity, away[place{refusal.Host, refusal.Bridge}]) && !succeeds(refusal.Identity, s.Topology.Switch(refusal.Bridge)) {
			others = append(others, refusal)
		}
	}
	for bridge := range s.Topology.Switches() {
		if sw := s.Switch(bridge.Name); bridge.Connected() && sw != nil && !sw.Declared {
			// An adopted bridge whose name is taken gets that name and its dpid.
			namesake := s.Topology.Switch(strings.TrimSuffix(bridge.Name, "-"+location.FormatDPID(bridge.DPID)))
			succeeds(bridge.Identity, cmp.Or(away[place{bridge.Host, bridge.Bridge}], namesake))
		}
	}
	return explained, others
}
