package e2e

import (
	"errors"
	"fmt"
	"slices"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// linkEvents are faults of cables and ports.
func linkEvents(s *storm) stormPart {
	onWholeLink := func(do func(*lab.Link) string) func() string {
		return func() string {
			whole := slices.DeleteFunc(slices.Clone(s.links), s.cut)
			if len(s.links)-len(whole) == s.shape.mostCuts {
				return ""
			}
			return do(oneOf(s.Rand, whole))
		}
	}
	return stormPart{agrees: s.sameLinks, kinds: []eventKind{
		{"cut", 10, onWholeLink(func(k *lab.Link) string {
			return s.inflict(&outage{what: k.A.Name + " is cut", cuts: k, mend: k.Restore}, k.Cut)
		})},
		{"silence", 1, onWholeLink(func(k *lab.Link) string {
			return s.inflict(&outage{what: k.A.Name + " is silent", cuts: k, mend: k.Unsilence}, k.Silence)
		})},
		{"remove-link-port", 5, onWholeLink(func(k *lab.Link) string {
			end := oneOf(s.Rand, []lab.Port{k.A, k.B})
			if end.Switch.Unmanaged {
				end = k.A
			}
			return s.removePort(&outage{cuts: k}, end.Switch, end.Name)
		})},
		{"remove-vm-port", 4, s.unplug},
		{"narrow", 4, s.narrow},
	}}
}

// removePort completes an outage in which a port is off its bridge. settings are those of its interface.
func (s *storm) removePort(o *outage, sw *lab.Switch, port string, settings ...string) string {
	run := func(args ...string) error {
		if s.stopped(sw.Name) {
			args = append([]string{"--no-wait"}, args...)
		}
		_, err := sw.OVS.Vsctl(args...)
		return err
	}
	if len(settings) > 0 {
		settings = append([]string{"--", "set", "Interface", port}, settings...)
	}
	o.what = fmt.Sprintf("port %s of %s is removed", port, sw.Name)
	o.mend = func() error { return run(append([]string{"add-port", sw.Bridge, port}, settings...)...) }
	return s.inflict(o, func() error { return run("del-port", sw.Bridge, port) })
}

func (s *storm) unplug() string {
	at := oneOf(s.Rand, s.outlets)
	if slices.ContainsFunc(s.vms, func(vm *modelVM) bool {
		return vm.to != nil && vm.to.outlet == at || (vm.to != nil || vm.announcing) && vm.at.outlet == at
	}) {
		return ""
	}
	at.doubtful = true
	return s.removePort(&outage{unplugs: at}, s.Switch(at.hop), at.name)
}

// narrow leaves a link no room for a header, less than that, or too little for IPv6. Only the last may lose a packet.
func (s *storm) narrow() string {
	const tooNarrow = 1200
	k, mtu := oneOf(s.Rand, s.links), oneOf(s.Rand, []int{lab.HostMTU, 1400, tooNarrow})
	o := &outage{what: k.A.Name + " is narrow", mend: func() error { return k.SetMTU(lab.FabricMTU) }}
	if mtu == tooNarrow && k.B.Switch.Unmanaged {
		return ""
	} else if mtu == tooNarrow {
		o.narrows = k
		o.shows = func() []symptom {
			if s.cut(k) || s.stopped(k.A.Switch.Name) || s.stopped(k.B.Switch.Name) {
				return nil
			}
			return narrowErrors(k)
		}
	}
	if s.inflict(o, func() error { return k.SetMTU(mtu) }) == "" {
		return ""
	}
	return fmt.Sprint(k.A.Name, " to ", mtu)
}

func narrowErrors(k *lab.Link) []symptom {
	return []symptom{switchError(k.A.Switch.Name, "IPv6"), switchError(k.B.Switch.Name, "IPv6")}
}

func (s *storm) sameLinks() error {
	links, err := s.ctl.Links()
	for _, k := range s.links {
		if k.B.Switch.Unmanaged {
			err = errors.Join(err, s.sameUplink(k))
		} else if up := slices.ContainsFunc(links, func(l lab.LinkStatus) bool { return l.Is(k) && l.Up }); err == nil && up == s.cut(k) {
			err = fmt.Errorf("the link of %s is up=%v: %v", k.A.Name, up, links)
		}
	}
	return err
}

func (s *storm) sameUplink(k *lab.Link) error {
	var shown struct {
		State string `json:"uplink_state"`
	}
	err := s.ctl.Get("/v1/switches/"+k.A.Switch.Name, &shown)
	if err == nil && shown.State == "up" == s.cut(k) {
		err = fmt.Errorf("the uplink of %s is %q", k.A.Switch.Name, shown.State)
	}
	return err
}
