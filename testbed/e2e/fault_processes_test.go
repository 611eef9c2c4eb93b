package e2e

import (
	"syscall"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// processEvents kill Locus, and kill or hang an ovs-vswitchd.
func processEvents(s *storm) stormPart {
	signal := func(o *lab.OVS, sig syscall.Signal) func() error {
		return func() error { o.Vswitchd.Signal(sig); return nil }
	}
	onOVS := func(do func(hop string, o *outage) string) func() string {
		return func() string {
			hop := oneOf(s.Rand, modelHops)
			if s.stopped(hop) {
				return ""
			}
			ovs := s.Switch(hop).OVS
			check(s.t, ovs.Vswitchd.Exited())
			return do(hop, &outage{brief: true, stops: ovs, shows: func() (errors []symptom) {
				for _, sw := range s.switches {
					if sw.OVS == ovs {
						errors = append(errors, switchError(sw.Name, ""))
					}
				}
				return errors
			}})
		}
	}
	return stormPart{kinds: []eventKind{
		{"kill-controller", 3, func() string {
			return s.replaceLocus(&outage{what: "Locus is killed"}, func() error { return nil })
		}},
		{"kill-vswitchd", 4, onOVS(func(hop string, o *outage) string {
			o.what, o.mend, s.blank[o.stops] = "the OVS of "+hop+" is killed", o.stops.Restart, true
			return s.inflict(o, func() error { o.stops.Vswitchd.Kill(); return nil })
		})},
		{"hang-vswitchd", 4, onOVS(func(hop string, o *outage) string {
			o.what, o.mend = "the OVS of "+hop+" hangs", signal(o.stops, syscall.SIGCONT)
			return s.inflict(o, signal(o.stops, syscall.SIGSTOP))
		})},
	}}
}

// replaceLocus completes an outage in which Locus is killed and then something else happens. It ends with Locus as it was.
func (s *storm) replaceLocus(o *outage, then func() error) string {
	if s.suffers(func(o *outage) bool { return o.blocksAPI }) {
		return ""
	}
	data, flags := s.ctl.Data, s.ctl.Flags
	o.blocksAPI, o.mend = true, func() error {
		s.ctl.Kill()
		s.ctl.Data, s.ctl.Flags = data, flags
		return s.ctl.Launch()
	}
	check(s.t, s.ctl.Exited())
	s.ctl.Kill()
	return s.inflict(o, then)
}
