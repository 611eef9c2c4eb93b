// Package stale finds what an earlier topology left behind: switches that have
// gone for good, and VMs whose port now leads to something else. The doctor
// reports them, and Prune removes them.
//
// It may import the other packages of apps/internal and what they import, and the API's types.
package stale

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/controller"
)

const (
	// rebootTime is how long a switch may be away because its machine is.
	rebootTime = 10 * time.Minute
	// redialTime is enough for one whose machine is up: Open vSwitch calls again within 8 seconds.
	redialTime = 15 * time.Second
)

// Absence is what is known of a switch that has lost its connection.
type Absence struct {
	// Attached says that its server's database is connected, that its uplink answers, or that a chain of
	// links, up or down, joins it to a switch that is. So it is part of today's fabric.
	Attached bool
	// Away is how long it has been gone, and Patience how long it may be and still come back.
	Away, Patience time.Duration
}

// ForGood reports whether the switch is not expected back.
func (a Absence) ForGood() bool { return !a.Attached && a.Away > a.Patience }

// Absences returns, by name, the switches that were once connected and are not now.
// A patience of 0 is chosen for each switch.
func Absences(s engine.State, patience time.Duration) map[string]Absence {
	attached, hostsUp := map[string]bool{}, map[string]bool{}
	var reached []*controller.Switch
	for bridge := range s.Topology.Switches() {
		if managed := s.Managed(bridge.Name); bridge.Connected() || managed != nil && managed.Connected {
			attached[bridge.Name], hostsUp[bridge.Host], reached = true, true, append(reached, bridge)
		} else if s.AnswersOnUplink(bridge.Name) {
			attached[bridge.Name], reached = true, append(reached, bridge)
		}
	}
	for i := 0; i < len(reached); i++ {
		for _, port := range reached[i].Linked() {
			if far := port.Far.Switch; !attached[far] {
				attached[far], reached = true, append(reached, s.Topology.Switch(far))
			}
		}
	}

	absences := map[string]Absence{}
	for bridge := range s.Topology.Switches() {
		sw := s.Switch(bridge.Name)
		if bridge.Connected() || sw == nil {
			continue
		}
		usual := rebootTime
		host, _ := netip.ParseAddr(bridge.Host) // what is no address is not loopback
		// A VTEP or a border has no links to speak for it, and an adopted bridge is a server's.
		if (host.IsLoopback() || hostsUp[bridge.Host]) && !sw.VTEP.IsValid() && sw.Border == nil && !sw.Adopted() {
			usual = redialTime
		}
		absences[sw.Name] = Absence{attached[sw.Name], bridge.Away(), cmp.Or(patience, usual)}
	}
	return absences
}
