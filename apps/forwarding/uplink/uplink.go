// Package uplink carries the fabric over ordinary learning switches, the segment.
// A switch with an uplink sends there what no link leads to, and takes from there
// what is for a location that it reaches. Keepalives hold its few addresses in
// the segment's tables, and probes tell which uplinks reach each other, and with what MTU.
//
// It may import the packages of apps/internal and what they import, internal/gauge, and no other app.
package uplink

import (
	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/internal/zone"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

type app struct {
	from, to, member, refresh, keepalive *controller.Table
	answered                             *Reason
	survey                               *survey
}

// App returns the app.
func App() engine.App { return engine.App{Name: "uplink", Setup: setup} }

func setup(r *engine.Registry) {
	a := &app{
		from:      r.Table(FromVM, "from-uplink", "takes from the segment what is for a location that the switch reaches"),
		to:        r.Table(FromVM, "to-uplink", "sends a frame to the segment, from an address that has no lane"),
		member:    r.Table(FromVM, "uplink-member", "sends a frame out of the chosen port of the uplink"),
		refresh:   r.Table(FromVM, "uplink-refresh", "decides whether a frame's destination is due for a keepalive"),
		keepalive: r.Table(FromVM, "uplink-keepalive", "turns a copy of a frame into a keepalive from its destination"),
		survey:    newSurvey(),
	}
	a.answered = r.Punt("uplink-probe", "it answers a probe of the uplink", a.survey.heard)
	a.answered.Routine = true

	r.Links(a.flows)
	r.Reserve((*location.Directory).IsUplink)
	r.Settle(settle)
	r.Observe(a.directoryChanged)
	r.Topology(a.topologyChanged)
	r.Run(keepAlive)
	r.Run(a.survey.run)
	r.Warn(warnings)
	r.Check(examine)
	r.Trace(engine.Tracer{Carries: carries})
}

// ports returns those of an uplink's ports that exist, the preferred one first.
// A VM's port is never one: frames from an uplink are trusted.
func ports(s engine.State, name string, uplink *location.Uplink) (found []*controller.Port) {
	for _, member := range uplink.Ports() {
		if port := s.Topology.Switch(name).PortNamed(member); port != nil && len(s.SeatsAt(name, member)) == 0 {
			found = append(found, port)
		}
	}
	return found
}

// activePort returns the first of them that is live, or nil.
func activePort(s engine.State, name string, uplink *location.Uplink) *controller.Port {
	for _, port := range ports(s, name, uplink) {
		if port.Live && !port.Down {
			return port
		}
	}
	return nil
}

// send has a switch put a frame on the segment. Like the wire, it may lose it.
func send(s engine.State, sw *location.Switch, frame []byte) {
	if port := activePort(s, sw.Name, sw.Uplink); port != nil {
		s.PacketOut(sw.Name, ofproto.PortController, frame, ofproto.Output{Port: port.Number})
	}
}

// locations says at which uplink the segment finds each location.
type locations struct {
	speakers map[location.Prefix]*location.Switch
	// behind has the locations of each speaker, and lost those that have none. Both are in order of their switches' ids.
	behind map[string][]location.Prefix
	lost   []location.Prefix
}

var locationsOf = engine.OfFabric(func(s engine.State) *locations {
	l := &locations{speakers: map[location.Prefix]*location.Switch{}, behind: map[string][]location.Prefix{}}
	for _, tor := range zone.Owners(s) {
		speaker := s.Exit(tor.Name)
		if peer := s.PeerOf(tor); speaker == nil && peer != nil {
			speaker = s.Exit(peer.Name)
		}
		if speaker == nil {
			l.lost = append(l.lost, tor.Prefix)
			continue
		}
		l.speakers[tor.Prefix], l.behind[speaker.Name] = speaker, append(l.behind[speaker.Name], tor.Prefix)
	}
	return l
})
