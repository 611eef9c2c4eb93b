package e2e

import (
	"maps"
	"net/http"
	"slices"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// stormShapes are the values of -fault.fabric. In each, hv1 and hv2 hang under the pair tor1 and tor2.
var stormShapes = map[string]func() stormShape{
	"racks":     racksShape,
	"districts": districtsShape,
	"uplinks":   uplinksShape,
}

// stormShape is a way to join the model's first hops.
type stormShape struct {
	topology lab.Topology
	// settings are those of some switches, beside their role and the pair.
	settings map[string]lab.Object
	// uplinks are the switches that are cabled to one ordinary Ethernet segment.
	uplinks []string
	// mostCuts is how many links may fail at once. It leaves no doubt which part of the fabric is the largest.
	mostCuts int
	// errors returns those that the doctor may give for the links that have failed, beside "cut off".
	// While there are harmful ones, no frame is sure to cross a link.
	errors func(*model) (harmful, harmless []symptom)
}

func racksShape() stormShape {
	return stormShape{topology: lab.PairedRack(), mostCuts: 3, errors: func(*model) (_, _ []symptom) { return nil, nil }}
}

// districtsShape has the pair in a district under two boundaries, and tor3 in one under a single boundary.
func districtsShape() stormShape {
	const boundary lab.Role = "boundary"
	t := lab.LeafSpine(0, 3, 1)
	t.Switches = append(t.Switches, lab.SwitchSpec{Name: "core1", Role: lab.Core})
	t.Links = append(t.Links, lab.LinkSpec{A: "hv1", B: "tor2"}, lab.LinkSpec{A: "hv2", B: "tor1"})
	settings := map[string]lab.Object{"east1": {"peer": "east2"}, "east2": {"peer": "east1"}, "west1": {}, "tor1": {}, "tor2": {}, "tor3": {}}
	for _, b := range [][]string{{"east1", "tor1", "tor2"}, {"east2", "tor1", "tor2"}, {"west1", "tor3"}} {
		t.Switches, t.Links = append(t.Switches, lab.SwitchSpec{Name: b[0], Role: boundary}), append(t.Links, lab.LinkSpec{A: b[0], B: "core1"})
		for _, name := range b {
			if settings[name]["district"] = b[0][:len("east")]; name != b[0] {
				t.Links = append(t.Links, lab.LinkSpec{A: name, B: b[0]})
			}
		}
	}
	return stormShape{topology: t, settings: settings, mostCuts: 3, errors: func(m *model) (harmful, harmless []symptom) {
		within := func(tor string) map[string]bool {
			return m.reached(m.switchNamed(tor), func(sw *lab.Switch) bool { return settings[sw.Name]["district"] == settings[tor]["district"] })
		}
		for _, tor := range []string{"tor1", "tor2", "tor3"} {
			if len(within(tor)) == 1 {
				harmless = append(harmless, switchError(tor, "leads to the boundary"))
			}
		}
		if one, other := within("tor1"), within("tor2"); len(one) > 1 && len(other) > 1 && !one["tor2"] {
			harmful = []symptom{switchError("tor1", "is split"), switchError("tor2", "is split")}
		}
		return harmful, harmless
	}}
}

// uplinksShape has no core. The three ToRs and hv3 have uplinks, and the pair has a link.
func uplinksShape() stormShape {
	t := lab.LeafSpine(0, 3, 1)
	t.Links = append(t.Links[:2], lab.LinkSpec{A: "hv1", B: "tor2"}, lab.LinkSpec{A: "hv2", B: "tor1"}, lab.LinkSpec{A: "tor1", B: "tor2"})
	return stormShape{topology: t, uplinks: []string{"tor1", "tor2", "tor3", "hv3"}, mostCuts: 2, errors: func(m *model) (harmful, harmless []symptom) {
		for _, k := range m.links {
			switch {
			case !m.cut(k):
			case k.B.Switch.Unmanaged:
				harmless = append(harmless, switchError(k.A.Switch.Name, "uplink"))
			case k.A.Switch.Role == lab.ToR:
				// Only this link carries the detour to a hypervisor that has lost one of the two.
				noPeer := []symptom{switchError("tor1", "its peer"), switchError("tor2", "its peer")}
				if harmless = append(harmless, noPeer...); slices.ContainsFunc(m.links, func(k *lab.Link) bool { return m.cut(k) && k.A.Switch.Role == lab.Hypervisor }) {
					harmful = noPeer
				}
			}
		}
		return harmful, harmless
	}}
}

// build makes the fabric, and the model of its switches and links.
func (s *storm) build(shape stormShape) {
	topology := shape.topology
	// A machine has one VTEP. tor3 shares its OVS with all that are no first hops.
	for _, name := range []string{"hv1", "hv2", "hv3", "tor1"} {
		topology.RunAlone(name)
	}
	for _, sw := range topology.Switches {
		body := lab.Object{"role": sw.Role}
		if peer := map[string]string{"tor1": "tor2", "tor2": "tor1"}[sw.Name]; peer != "" {
			body["peer"] = peer
		}
		if slices.Contains(shape.uplinks, sw.Name) {
			body["uplink"] = "up-" + sw.Name
		}
		maps.Copy(body, shape.settings[sw.Name])
		s.write(http.MethodPut, "/v1/switches/"+sw.Name, body)
	}
	check(s.t, s.Add(topology))
	s.model = model{shape: shape, switches: s.Switches(), links: s.Links(), routed: map[string]bool{}}
	for _, sw := range s.switches {
		// Adoption sets this too. It only shortens the wait after each restart of Locus.
		vsctl(s.t, sw.OVS, "set Controller "+sw.Name+" max_backoff=1000")
	}
	if len(shape.uplinks) > 0 {
		s.addSegment(shape.uplinks)
	}
	s.await(s.sameLinks)
}

// addSegment cables switches to a Linux bridge, which the model takes for a core.
func (s *storm) addSegment(names []string) {
	segment, err := s.NewSegment()
	check(s.t, err)
	core := &lab.Switch{SwitchSpec: lab.SwitchSpec{Name: "segment", Role: lab.Core, Unmanaged: true}}
	for _, name := range names {
		sw, port := s.Switch(name), "up-"+name
		check(s.t, segment.Cable(sw, port))
		s.links = append(s.links, &lab.Link{
			A: lab.Port{Interface: lab.Interface{NS: sw.OVS.NS, Name: port}, Switch: sw}, B: lab.Port{Interface: segment.Wire(port), Switch: core},
		})
	}
}

// reached returns the switches that whole links lead to from one, among those that within takes, or all. No path leads through a hypervisor.
func (m *model) reached(from *lab.Switch, within func(*lab.Switch) bool) map[string]bool {
	found := map[string]bool{from.Name: true}
	for next := []*lab.Switch{from}; len(next) > 0; next = next[1:] {
		for _, k := range m.links {
			far := map[*lab.Switch]*lab.Switch{k.A.Switch: k.B.Switch, k.B.Switch: k.A.Switch}[next[0]]
			if far == nil || m.cut(k) || found[far.Name] || within != nil && !within(far) {
				continue
			}
			if found[far.Name] = true; far.Role != lab.Hypervisor {
				next = append(next, far)
			}
		}
	}
	return found
}

// mainland is the part of the fabric that hangs together with the most switches that are not under a ToR.
func (m *model) mainland() (largest map[string]bool) {
	most := 0
	for _, k := range m.links {
		part, size := m.reached(k.B.Switch, nil), 0
		for name := range part {
			if name == "segment" || m.switchNamed(name).Role != lab.Hypervisor || slices.Contains(m.shape.uplinks, name) {
				size++
			}
		}
		if size > most {
			largest, most = part, size
		}
	}
	return largest
}
