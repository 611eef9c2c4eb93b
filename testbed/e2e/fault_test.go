package e2e

import (
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

var (
	faultSeed   = flag.Uint64("fault.seed", 1, "the seed of TestFaults")
	faultEvents = flag.Int("fault.events", 80, "how many events TestFaults makes at least")
	faultBurst  = flag.Int("fault.burst", 50, "the most events between two checks of TestFaults")
	faultEtcd   = flag.Bool("fault.etcd", true, "whether TestFaults keeps the store in etcd, or else in a file")
	faultPolicy = flag.String("fault.distribution", "sal-push", "the distribution policy of TestFaults")
	faultFabric = flag.String("fault.fabric", "racks", "how TestFaults joins its first hops")
	faultHold   = flag.Duration("fault.hold", 0, "how long TestFaults keeps its lab after a failure")
)

// stormParts has one line for each file of events.
var stormParts = []func(*storm) stormPart{
	vmEvents,
	addressEvents,
	linkEvents,
	processEvents,
	storeEvents,
	tunnelEvents,
	gatewayEvents,
	userGroupEvents,
	multicastEvents,
}

// stormPart is some kinds of event, with their part of the model. Each function may be nil.
type stormPart struct {
	kinds []eventKind
	// vm and network add fields to a declaration.
	vm      func(*modelVM, lab.Object)
	network func(*modelNetwork, lab.Object)
	// apart reports whether two VMs of a network must not hear each other.
	apart func(a, b *modelVM) bool
	// goals are packets that should arrive, beside unicast and broadcast between the VMs of a network.
	goals func() []goal
	// hops are the first hops that it gives a network, beside those of its VMs.
	hops func(*modelNetwork) []string
	// agrees fails until the API shows its part of the model. Guests repeat here what Locus may have missed.
	agrees func() error
}

// eventKind is something that can happen. Its do returns what it did, or "" if it is not possible now.
type eventKind struct {
	name   string
	weight int
	do     func() string
}

// TestFaults makes bursts of seeded random changes and faults under traffic, and holds
// the fabric and the doctor against a model after each. It goes on until every kind of
// event has happened. A seed fixes the events, but not their timing.
func TestFaults(t *testing.T) {
	t.Parallel()
	s := newStorm(t)
	defer s.explainFailure()
	defer s.startNoise()()
	for done := false; !done; {
		s.nextBurst()
		began := time.Now()
		for range 1 + s.IntN(*faultBurst) {
			s.event()
			s.publish()
			s.listen()
		}
		done = len(s.history) >= *faultEvents && len(s.counts) == len(s.kinds)
		made := time.Since(began)

		s.mend(func(o *outage) bool { return o.blocksAPI })
		if slices.ContainsFunc(s.outages, func(o *outage) bool { return o.brief }) {
			s.probe(false)
			s.mend(func(o *outage) bool { return o.brief })
		}
		s.agree()
		s.probe(true)
		if len(s.outages) > 0 && (done || s.IntN(4) == 0) {
			s.mend(func(*outage) bool { return true })
			s.agree()
			s.probe(true)
		}
		if testing.Verbose() {
			t.Logf("burst %d: %d events are clean (%.1f s to make, %.1f s in all)", s.burst, len(s.history), made.Seconds(), time.Since(began).Seconds())
		}
	}
	t.Logf("seed %d: %d events: %v; probes delivered: %d, lost and explained by the doctor: %d; checks with no fault: %d; background frames delivered: %d",
		*faultSeed, len(s.history), s.counts, s.proven, s.blamed, s.wellChecks, s.overheard)
	if s.proven == 0 || s.overheard == 0 {
		t.Error("no traffic crossed the fabric")
	}
}

// storm is a fabric, its model, and what changes both.
type storm struct {
	*fabric
	*rand.Rand
	model
	traffic
	t *testing.T
	// etcd is nil if the store is a file.
	etcd    *lab.EtcdCluster
	kinds   []eventKind
	history []string
	counts  map[string]int
	// blank has the instances of OVS that have been killed in this burst, and so may have no flows.
	blank map[*lab.OVS]bool
}

func newStorm(t *testing.T) *storm {
	newShape := stormShapes[*faultFabric]
	if newShape == nil {
		t.Fatalf("-fault.fabric must be one of %v", slices.Sorted(maps.Keys(stormShapes)))
	}
	s := &storm{Rand: rand.New(rand.NewPCG(*faultSeed, 0)), t: t, counts: map[string]int{}, blank: map[*lab.OVS]bool{}}
	s.fabric = &fabric{Lab: labtest.New(t, lab.Options{Binary: labtest.Binary(t)})}
	s.startLocus("--port-rate", "10000", "--distribution", *faultPolicy)
	s.build(newShape())
	for _, hop := range modelHops {
		s.addOutlets(hop)
	}
	for _, newPart := range stormParts {
		part := newPart(s)
		s.parts, s.kinds = append(s.parts, part), append(s.kinds, part.kinds...)
	}
	s.kinds = append(s.kinds, eventKind{"mend", 30, s.mendOne})
	s.populate()
	s.agree()
	s.publish()
	return s
}

func (s *storm) addOutlets(hop string) {
	names := []string{hop + "-p0", hop + "-p1", hop + "-p2"}
	taps, err := s.Switch(hop).AddOutlets(names...)
	check(s.t, err)
	for i, name := range names {
		o := &outlet{Tap: taps[i], hop: hop, name: name}
		for _, vlan := range modelVLANs {
			o.jacks = append(o.jacks, &jack{outlet: o, vlan: vlan})
		}
		s.outlets = append(s.outlets, o)
	}
}

// event makes one event. A kind that has yet to happen is likelier, so that a short run has them all.
func (s *storm) event() {
	const untriedWeight = 60
	var lots []int
	for i, kind := range s.kinds {
		if s.counts[kind.name] == 0 {
			kind.weight = untriedWeight
		}
		lots = append(lots, slices.Repeat([]int{i}, kind.weight)...)
	}
	for {
		kind := s.kinds[oneOf(s.Rand, lots)]
		if what := kind.do(); what != "" {
			s.history = append(s.history, fmt.Sprintf("%s burst %d: %s %s", time.Now().Format("15:04:05.000"), s.burst, kind.name, what))
			s.counts[kind.name]++
			return
		}
	}
}

// inflict is the end of an event that makes an outage. cause brings it about, unless it is there already.
func (s *storm) inflict(o *outage, cause func() error) string {
	if s.suffers(func(other *outage) bool { return other.what == o.what }) {
		return ""
	}
	check(s.t, cause())
	s.outages = append(s.outages, o)
	return o.what
}

// mend ends some outages, the latest first.
func (s *storm) mend(which func(*outage) bool) {
	for i, o := range slices.Backward(slices.Clone(s.outages)) {
		if which(o) {
			s.outages = slices.Delete(s.outages, i, i+1)
			check(s.t, o.mend())
		}
	}
}

func (s *storm) mendOne() string {
	if len(s.outages) == 0 {
		return ""
	}
	chosen := oneOf(s.Rand, s.outages)
	s.mend(func(o *outage) bool { return o == chosen })
	return chosen.what
}

// write waits for the switches half of the time. One that dies or hangs meanwhile does not undo the write.
// It is repeated while no server leads, as the docs tell clients to.
func (s *storm) write(method, path string, body any) {
	s.t.Helper()
	s.mend(func(o *outage) bool { return o.blocksAPI })
	path = fmt.Sprint(path, "?wait=", s.IntN(2) == 0)
	if s.suffers(func(o *outage) bool { return o.stops != nil }) {
		path += "&timeout=20ms"
	}
	repeated := false
	s.await(func() error {
		err := s.ctl.Call(method, path, body, nil)
		switch refusal, ok := errors.AsType[*lab.Refusal](err); {
		case ok && refusal.Status == http.StatusGatewayTimeout, ok && refusal.Status == http.StatusNotFound && repeated && method == http.MethodDelete:
			return nil
		case ok && (refusal.Status != http.StatusServiceUnavailable || s.etcd == nil):
			check(s.t, err)
		}
		repeated = true
		return err
	})
}

// await is eventually for a machine of any speed. It gives up only after enough tries,
// and not while Locus and the switches are so starved that they hardly answer.
func (s *storm) await(try func() error) {
	s.t.Helper()
	const enoughTries, mostPeriods = 20, 15
	for period, tries := 1, 0; ; period++ {
		err := lab.Poll(s.t.Context(), func() error { tries++; return try() })
		if err == nil {
			return
		}
		s.checkAlive()
		if period == mostPeriods || tries >= enoughTries && !s.starved() {
			s.t.Fatal(err)
		}
		s.t.Logf("the machine is slow, so this gets more time: %.200s", err)
	}
}

// starved times a read of each running switch through Locus, which takes milliseconds on an idle machine.
func (s *storm) starved() bool {
	const brisk = 2 * time.Second
	began := time.Now()
	for _, sw := range s.switches {
		if !s.stopped(sw.Name) {
			_ = s.ctl.InSync(sw.Name) // only the time counts
		}
	}
	return time.Since(began) > brisk
}

// checkAlive fails if a process has ended by itself.
func (s *storm) checkAlive() {
	s.t.Helper()
	for _, sw := range s.switches {
		if !s.stopped(sw.Name) {
			check(s.t, sw.OVS.Vswitchd.Exited())
		}
	}
	if !s.suffers(func(o *outage) bool { return o.blocksAPI }) {
		check(s.t, s.ctl.Exited())
	}
}

// agree waits until the API shows the model, and the flows equal a fresh computation. Every switch must be running.
func (s *storm) agree() {
	s.t.Helper()
	s.checkAlive()
	s.await(func() error {
		if err := s.partsAgree(); err != nil {
			return err
		}
		for _, sw := range s.switches {
			if err := s.ctl.InSync(sw.Name); err != nil {
				return err
			}
		}
		return s.partsAgree()
	})
	s.settle()
	clear(s.blank)
	check(s.t, s.Settle())
	s.neverRepaired(s.t)
}

func (s *storm) partsAgree() (err error) {
	for _, part := range s.parts {
		if part.agrees != nil {
			err = errors.Join(err, part.agrees())
		}
	}
	return err
}

func (s *storm) explainFailure() {
	if !s.t.Failed() {
		return
	}
	findings, err := s.findings()
	s.t.Logf("seed %d failed after %d events. The last were:\n%s\n%s\nThe doctor says (%v):\n%s", *faultSeed, len(s.history),
		strings.Join(s.history[max(0, len(s.history)-2**faultBurst):], "\n"), s.situation(), err, findings)
	if *faultHold > 0 {
		s.t.Logf("process %d keeps the lab in %s. Try: nsenter --net=%s locus doctor", os.Getpid(), s.Dir, s.NS.Path())
		time.Sleep(*faultHold)
	}
}
