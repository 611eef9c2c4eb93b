package e2e

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// startLocus starts one server, on a file or on three members of etcd.
func (s *storm) startLocus(flags ...string) {
	var err error
	if !*faultEtcd {
		s.ctl, err = s.StartController(lab.ControllerSpec{Flags: flags})
		check(s.t, err)
		return
	}
	s.etcd, err = s.StartEtcdCluster()
	check(s.t, err)
	for _, c := range slices.Backward(s.etcd.Controllers) {
		check(s.t, c.Stop())
	}
	s.ctl = s.etcd.Controllers[0]
	s.ctl.Flags = append(s.ctl.Flags, flags...)
	check(s.t, s.ctl.Start())
}

// storeEvents give Locus the wrong store, and make etcd fail.
func storeEvents(s *storm) stormPart {
	part := stormPart{kinds: []eventKind{{"wrong-store", 1, s.wrongStore}}}
	if s.etcd == nil {
		return part
	}
	const what = "etcd is sick"
	for _, fault := range lab.EtcdFaults {
		part.kinds = append(part.kinds, eventKind{"etcd-member-" + string(fault), 1, func() string {
			member := oneOf(s.Rand, s.etcd.Members)
			o := &outage{what: what, brief: true, shows: func() []symptom {
				return []symptom{{api.SeverityWarning, "etcd member http://" + member.Address() + ":23790", ""}}
			}}
			if s.inflict(o, func() (err error) { o.mend, err = s.etcd.Fail(fault, member, nil); return err }) == "" {
				return ""
			}
			return member.Address()
		}})
	}
	signalMost := func(sig syscall.Signal) error {
		for _, member := range s.etcd.Members[1:] {
			member.Signal(sig)
		}
		return nil
	}
	part.kinds = append(part.kinds, eventKind{"etcd-quorum", 1, func() string {
		return s.inflict(&outage{what: what, blocksAPI: true, mend: func() error { return signalMost(syscall.SIGCONT) }}, func() error {
			defer s.await(func() error {
				if s.ctl.Get("/readyz", nil) == nil {
					return errors.New("Locus is ready, though etcd has no quorum")
				}
				return nil
			})
			return signalMost(syscall.SIGSTOP)
		})
	}})
	return part
}

// wrongStore starts Locus on an empty store, which must leave alone each switch that has flows.
func (s *storm) wrongStore() string {
	return s.replaceLocus(&outage{what: "Locus has an empty store"}, func() error {
		s.ctl.Data, s.ctl.Flags = filepath.Join(s.Dir, fmt.Sprint("typo", len(s.history))), nil
		check(s.t, s.ctl.Launch())
		s.await(func() error {
			findings, err := s.findings()
			for _, sw := range s.switches {
				want := symptom{api.SeverityError, fmt.Sprintf("bridge %s at 127.0.0.1", sw.Bridge), "another store"}
				if err == nil && !s.stopped(sw.Name) && !s.blank[sw.OVS] && !findings.hasAny(want) {
					err = fmt.Errorf("on the wrong store the doctor has no finding like %q:\n%s", want, findings)
				}
			}
			return err
		})
		return nil
	})
}
