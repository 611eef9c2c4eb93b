package uplink

import (
	"context"
	"fmt"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/pathmtu"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/controller"
)

const widen = "give the segment's ports an MTU of 1600, and on %s run: ip link set dev %s mtu 1600"

func warnings(s engine.State, bridge *controller.Switch) (all []string) {
	sw := s.Switch(bridge.Name)
	if sw == nil || sw.Uplink == nil {
		return nil
	}
	warn := func(format string, args ...any) { all = append(all, fmt.Sprintf(format, args...)) }
	uplink, name, port := sw.Uplink, engine.ShellWord(sw.Name), engine.ShellWord(sw.Uplink.Ports()[0])
	switch uplink.State {
	case location.UplinkMissing:
		warn("it has no port for its uplink %q; for a bond of Open vSwitch connect OVSDB or list the members, as in --uplink eth0,eth1, "+
			"and else at %s run: ovs-vsctl add-port %s %s", uplink.Name, bridge.Host, engine.ShellWord(bridge.Bridge), port)
	case location.UplinkDown:
		warn("its uplink %q is down; check the cable and any LACP, and on %s run: ip link set dev %s up", uplink.Name, name, port)
	case location.UplinkSilent:
		warn("its uplink %q has a carrier, but no probe crosses between it and %s; put both in one VLAN that passes any ethertype, "+
			"and to see what arrives, on %s run: tcpdump -eni %s ether proto %#x", uplink.Name, mainUplink(s), name, port, typeProbe)
	}
	if uplink.MTU > 0 && uplink.MTU < pathmtu.IPv6+pathmtu.LargestHeader(s) {
		warn("its uplink %q carries an MTU of %d, which leaves VMs less than the %d bytes that IPv6 needs; "+widen, uplink.Name, uplink.MTU, pathmtu.IPv6, name, port)
	}
	// Only a link carries the detour to a hypervisor that one ToR of the pair has lost.
	if peer := s.PeerOf(sw); peer != nil && s.Topology.Switch(peer.Name).Connected() && bridge.Probed() && s.Topology.Island(peer.Name) != s.Topology.Island(sw.Name) {
		warn("no link leads to its peer %s, so a hypervisor that loses its cable to one of them is cut off; cable the two together, and at %s run: ovs-vsctl add-port %s INTERFACE",
			peer.Name, bridge.Host, engine.ShellWord(bridge.Bridge))
	}
	return all
}

// mainUplink names an uplink of the main segment.
func mainUplink(s engine.State) string {
	for _, sw := range s.Uplinked() {
		if sw.Uplink.Works() && sw.Uplink.Segment == 0 {
			return fmt.Sprintf("the uplink %q of %s", sw.Uplink.Name, sw.Name)
		}
	}
	return "any other"
}

func examine(_ context.Context, e *engine.Engine, findings *engine.Findings) {
	e.Read(func(s engine.State) {
		var narrow []*location.Switch
		for _, sw := range s.Uplinked() {
			lostMembers(s, sw, findings)
			if room := sw.Uplink.MTU - pathmtu.LargestHeader(s); room >= pathmtu.IPv6 && room < pathmtu.Ethernet {
				narrow = append(narrow, sw)
			}
		}
		if len(narrow) == 0 {
			return
		}
		sw := slices.MinFunc(narrow, func(a, b *location.Switch) int { return a.Uplink.MTU - b.Uplink.MTU })
		subject := "switch " + sw.Name
		if len(narrow) > 1 {
			subject += fmt.Sprintf(" and %d more", len(narrow)-1)
		}
		findings.Add(api.SeverityNotice, subject,
			fmt.Sprintf("its uplink's MTU of %d leaves %d bytes beside the fabric header, so a larger packet needs the controller, to tell its sender or to fragment it",
				sw.Uplink.MTU, sw.Uplink.MTU-pathmtu.LargestHeader(s)),
			"give VMs their network's mtu, or "+widen, sw.Name, sw.Uplink.Ports()[0])
	})
}

// lostMembers reports the ports that a working uplink does without.
func lostMembers(s engine.State, sw *location.Switch, findings *engine.Findings) {
	if !sw.Uplink.Works() {
		return
	}
	bridge := s.Topology.Switch(sw.Name)
	for _, name := range sw.Uplink.Ports() {
		problem := fmt.Sprintf("member %q of its uplink is ", name)
		switch port, seats := bridge.PortNamed(name), s.SeatsAt(sw.Name, name); {
		case len(seats) > 0:
			findings.Add(api.SeverityWarning, "switch "+sw.Name, problem+"not used, because a VM is on it", "move that VM, or run: locus vm rm %s", seats[0].VM.Name)
		case port == nil:
			findings.Add(api.SeverityWarning, "switch "+sw.Name, problem+"missing", "on %s, see why: ovs-vsctl show", sw.Name)
		case port.Down || !port.Live:
			findings.Add(api.SeverityWarning, "switch "+sw.Name, problem+"down", "check the cable and any LACP, and on %s run: ip link set dev %s up", sw.Name, name)
		}
	}
}
