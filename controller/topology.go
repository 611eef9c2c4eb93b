package controller

import (
	"cmp"
	"iter"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/locus-sdn/locus/ofproto"
)

// Topology is the switches, their ports and the links between them. A switch
// that loses its connection stays as it last was, because it still forwards.
// Read it only under the controller's lock.
type Topology struct {
	switches map[string]*Switch
	paths    *paths
}

// Switch is a bridge that is connected, or once was.
type Switch struct {
	Name string
	Identity
	// MaxMeter is the highest meter id that the switch has. 0 means that it has none.
	MaxMeter uint32

	features []string
	left     time.Time // when it last had a connection, or was recalled
	ports    map[uint32]*Port
	byName   map[string]*Port
	linked   []*Port // in order of number
	// former has the far ends of the links that ports have lost, by port name.
	former  map[string]LinkEnd
	session *session
	awaited bool
	// cutNames says that the ports come from a store of format 1, in which a long name stands cut short, and that no one has given them in full since.
	cutNames bool
}

// Port is a port of a switch.
type Port struct {
	ofproto.Port
	// Far is the other end of the port's link. Its Switch is "" if there is no link.
	Far End
	// Up says that the link carries frames in both directions.
	Up bool
	// Narrow says that the link drops a full-size frame with a fabric header.
	Narrow bool
	// MTU is the largest packet that the link carries both ways in an untagged frame, or 0 until it is measured.
	MTU int

	appeared time.Time
}

// End is a port by number.
type End struct {
	Switch string `json:"switch"`
	Port   uint32 `json:"port"`
}

// LinkEnd is a port by name.
type LinkEnd struct{ Switch, Port string }

// Link is a cable between two switches. A sorts before B.
type Link struct {
	A, B       LinkEnd
	Up, Narrow bool
	MTU        int
}

func newSwitch(name string) *Switch {
	return &Switch{Name: name, left: time.Now(), ports: map[uint32]*Port{}, byName: map[string]*Port{}, former: map[string]LinkEnd{}}
}

// Switch returns the switch of that name, or nil if it never connected.
func (t *Topology) Switch(name string) *Switch { return t.switches[name] }

// Switches yields every switch, in no order.
func (t *Topology) Switches() iter.Seq[*Switch] { return maps.Values(t.switches) }

// The methods of Switch that look things up accept a nil Switch, which has nothing.

// Connected reports whether the switch has a control connection.
func (s *Switch) Connected() bool { return s != nil && s.session != nil }

// Supports reports whether the switch passed a [Trial].
func (s *Switch) Supports(feature string) bool {
	return s != nil && slices.Contains(s.features, feature)
}

// Port returns the port with that number, or nil.
func (s *Switch) Port(number uint32) *Port {
	if s == nil {
		return nil
	}
	return s.ports[number]
}

// PortNamed returns the port with that interface name, or nil.
func (s *Switch) PortNamed(name string) *Port {
	if s == nil {
		return nil
	}
	return s.byName[name]
}

// Ports yields every port but the bridge's own, in no order.
func (s *Switch) Ports() iter.Seq[*Port] {
	if s == nil {
		return func(func(*Port) bool) {}
	}
	return maps.Values(s.ports)
}

// Linked returns the ports that have a link, up or down, in order of number.
func (s *Switch) Linked() []*Port {
	if s == nil {
		return nil
	}
	return s.linked
}

// Linked reports whether the port has a link, up or down.
func (p *Port) Linked() bool { return p != nil && p.Far.Switch != "" }

func (p *Port) usable() bool { return p != nil && !p.Down && p.Live }

func (s *Switch) addPort(p *Port) {
	s.ports[p.Number], s.byName[p.Name] = p, p
	s.setFar(p, p.Far)
}

func (s *Switch) setFar(p *Port, far End) {
	p.Far = far
	i, listed := slices.BinarySearchFunc(s.linked, p.Number, func(q *Port, n uint32) int { return cmp.Compare(q.Number, n) })
	if p.Linked() && !listed {
		s.linked = slices.Insert(s.linked, i, p)
	} else if !p.Linked() && listed {
		s.linked = slices.Delete(s.linked, i, i+1)
	}
}

func (t *Topology) port(end End) *Port { return t.Switch(end.Switch).Port(end.Port) }

// LinkAt returns the link of a port that has one.
func (t *Topology) LinkAt(sw *Switch, p *Port) Link {
	far := t.port(p.Far)
	link := Link{LinkEnd{sw.Name, p.Name}, LinkEnd{p.Far.Switch, far.Name}, p.Up, p.Narrow || far.Narrow, p.MTU}
	if compareEnds(link.A, link.B) > 0 {
		link.A, link.B = link.B, link.A
	}
	return link
}

// Links returns every link once, in order.
func (t *Topology) Links() []Link {
	var links []Link
	for _, sw := range t.switches {
		for _, p := range sw.linked {
			if sw.Name < p.Far.Switch {
				links = append(links, t.LinkAt(sw, p))
			}
		}
	}
	slices.SortFunc(links, func(a, b Link) int { return compareEnds(a.A, b.A) })
	return links
}

func compareEnds(a, b LinkEnd) int {
	return cmp.Or(strings.Compare(a.Switch, b.Switch), strings.Compare(a.Port, b.Port))
}
