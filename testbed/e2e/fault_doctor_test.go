package e2e

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// symptom is a finding that the model expects: one of this severity or an error, with this text in its problem.
type symptom struct{ severity, subject, problem string }

func switchError(name, problem string) symptom {
	return symptom{api.SeverityError, "switch " + name, problem}
}

func (w symptom) is(f api.Finding) bool {
	return (f.Severity == w.severity || f.Severity == api.SeverityError) && strings.Contains(f.Problem, w.problem) &&
		(f.Subject == w.subject || strings.HasPrefix(f.Subject, w.subject+" and "))
}

type diagnosis []api.Finding

func (d diagnosis) hasAny(of ...symptom) bool {
	return slices.ContainsFunc(of, func(w symptom) bool { return slices.ContainsFunc(d, w.is) })
}

func (d diagnosis) String() (text string) {
	for _, f := range d {
		if f.Severity != api.SeverityNotice {
			text += fmt.Sprintf("%s: %s: %s\n", f.Severity, f.Subject, f.Problem)
		}
	}
	return text
}

func (s *storm) findings() (diagnosis, error) { return lab.List[api.Finding](s.ctl, "/v1/doctor") }

// adrift returns the errors of which one should tell that a first hop has lost its way to the others of a network.
func (m *model) adrift(n *modelNetwork, hop string) (causes []symptom) {
	if n.format == lab.VXLAN {
		if m.suffers(func(o *outage) bool { return o.isolates == hop }) {
			causes = append(causes, switchError(hop, ""))
		}
		return causes
	}
	if mainland := m.mainland(); !mainland[hop] {
		for _, name := range slices.Sorted(maps.Keys(m.reached(m.switchNamed(hop), nil))) {
			if !mainland[name] {
				causes = append(causes, switchError(name, "cut off"), switchError(name, "no link"), switchError(name, "uplink"))
			}
		}
	}
	harmful, _ := m.shape.errors(m)
	return append(causes, harmful...)
}

// between returns what may keep a network's frames from crossing between two first hops, as the findings that would say so.
// With none, they must cross. A switch that has stopped keeps its carriers, so no path avoids it.
func (m *model) between(n *modelNetwork, a, b string) (causes []symptom) {
	for _, sw := range m.switches {
		transit := a != b && n.format != lab.VXLAN && sw.Role != lab.Hypervisor
		if (sw.Name == a || sw.Name == b || transit) && m.stopped(sw.Name) {
			causes = append(causes, switchError(sw.Name, ""))
		}
	}
	if a == b {
		return causes
	}
	return slices.Concat(causes, m.adrift(n, a), m.adrift(n, b))
}

// absence is the finding for a VM whose port has gone. It is a warning, because that is also how a VM is shut off.
func (m *model) absence(vms ...*modelVM) (causes []symptom) {
	for _, vm := range vms {
		if m.unplugged(vm.at.outlet) {
			causes = append(causes, symptom{api.SeverityWarning, "vm " + vm.name(), "pending"})
			if m.stopped(vm.at.hop) {
				causes = append(causes, switchError(vm.at.hop, ""))
			}
		}
	}
	return causes
}

// obstacles is between for two VMs of a network.
func (m *model) obstacles(from, to *modelVM) []symptom {
	return append(m.absence(from, to), m.between(from.network, from.at.hop, to.at.hop)...)
}

// review fails if the doctor misses an outage. If exact, it also fails for an error that no outage accounts for.
func (m *model) review(d diagnosis, exact bool) error {
	harmful, harmless := m.shape.errors(m)
	fair := slices.Concat(harmful, harmless)
	for _, o := range m.outages {
		for _, subject := range o.blames {
			fair = append(fair, symptom{subject: subject})
		}
		if o.shows == nil {
			continue
		}
		for _, want := range o.shows() {
			if fair = append(fair, want); !d.hasAny(want) {
				return fmt.Errorf("%s, and the doctor has no finding like %q", o.what, want)
			}
		}
	}
	for _, n := range m.networks {
		for _, hop := range m.hopsOf(n) {
			fair = append(fair, m.adrift(n, hop)...)
		}
	}
	for _, f := range d {
		if exact && f.Severity == api.SeverityError && !slices.ContainsFunc(fair, func(w symptom) bool { return w.is(f) }) {
			return fmt.Errorf("the doctor has an error that the model has no cause for: %s: %s", f.Subject, f.Problem)
		}
	}
	return nil
}
