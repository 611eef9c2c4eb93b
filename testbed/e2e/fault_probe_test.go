package e2e

import (
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// probeRetry is how long a probe has before it is sent again.
const probeRetry = 500 * time.Millisecond

// trip is a packet that should reach a VM.
type trip struct {
	from, to *modelVM
	// target is the destination as it should arrive, and via the address that the sender resolves.
	target craft.Peer
	via    netip.Addr
	// size is that of the IP packet, or 0 for a small one.
	size int
	// causes are what may stop it. If it does not arrive, the doctor must have one of them.
	causes []symptom
}

// tripTo takes IPv4 and IPv6, and small and full-size packets, by turns.
func (m *model) tripTo(from, to *modelVM) trip {
	turn := m.burst + from.host + 2*to.host
	t := trip{from: from, to: to, target: to.peer(turn%2 == 0), causes: m.obstacles(from, to)}
	if t.via = t.target.IP; turn%3 == 0 {
		t.size = lab.HostMTU
	}
	return t
}

// goal is something that must come about, unless the doctor has one of its causes. Its done may send what comes next, and try begins again.
type goal struct {
	what   func() string
	try    func()
	done   func() bool
	causes []symptom
}

// sendProbe sends a datagram that may come out in a network.
func (s *storm) sendProbe(at *jack, from, to craft.Peer, in *modelNetwork, size int, p *probeFrame) *probeFrame {
	const headers4, headers6 = 28, 48
	s.lastProbe++
	s.probes[s.lastProbe] = p
	if size -= headers4; to.IP.Is6() {
		size -= headers6 - headers4
	}
	check(s.t, at.send(craft.Datagram(from, to, fmt.Sprintf("%-*s", max(size, 0), stamp(in, s.lastProbe)))))
	return p
}

// unicast resolves an address as a host would, sends to the answer, and heeds the MTU that it is told.
func (s *storm) unicast(t trip) goal {
	const leastIPv6MTU = 1280
	asker := t.from.peer(t.via.Is6())
	q := question{t.from.at, asker.MAC.String(), t.via}
	what := fmt.Sprintf("unicast from %s to %s (%s by %s)", t.from, t.to, t.target.IP, t.via)
	for _, o := range s.outages {
		if o.narrows != nil && t.size > 0 && t.via.Is6() {
			t.causes = append(t.causes, narrowErrors(o.narrows)...)
		}
		if o.squeezes != "" && t.size > 0 && (t.from.network.format == lab.VXLAN || t.to.network.format == lab.VXLAN) {
			t.causes = append(t.causes, switchError(o.squeezes, "underlay"))
		}
	}
	var sent []*probeFrame
	ask := func() {
		check(s.t, t.from.at.send(craft.Mark(craft.Ask(asker, craft.Peer{IP: t.via}), stamp(t.from.network, 0))))
	}
	return goal{func() string { return fmt.Sprintf("%s, of %d bytes, after %d answers", what, t.size, len(sent)) }, ask, func() bool {
		for _, p := range sent {
			if mtu := max(p.mtu, leastIPv6MTU); p.mtu > 0 && mtu < t.size {
				t.size = mtu
				ask()
			}
		}
		if mac := s.resolved[q]; mac != nil {
			sent = append(sent, s.sendProbe(t.from.at, asker, craft.Peer{MAC: mac, IP: t.target.IP}, t.to.network, t.size,
				&probeFrame{what: what, to: t.target.MAC, may: []*jack{t.to.at}}))
		}
		return slices.ContainsFunc(sent, func(p *probeFrame) bool { return len(p.seen) > 0 })
	}, t.causes}
}

// toMany sends to a broadcast or group address, which must reach some VMs and no others.
func (s *storm) toMany(from *modelVM, all craft.Peer, members []*modelVM) goal {
	var may, must []*jack
	for _, to := range slices.DeleteFunc(members, func(vm *modelVM) bool { return s.sealed(from, vm) }) {
		if may = append(may, to.at); !s.apart(from, to) && len(s.obstacles(from, to)) == 0 {
			must = append(must, to.at)
		}
	}
	what := fmt.Sprintf("a frame for %s from %s to %v", all.IP, from, must)
	var sent []*probeFrame
	return goal{what: func() string { return fmt.Sprintf("%s, last seen at %v", what, sent[max(0, len(sent)-2)].seen) }, try: func() {
		sent = append(sent, s.sendProbe(from.at, from.peer(all.IP.Is6()), all, from.network, 0, &probeFrame{what: what, to: all.MAC, may: may}))
	}, done: func() bool {
		return slices.ContainsFunc(sent, func(p *probeFrame) bool {
			return !slices.ContainsFunc(must, func(j *jack) bool { return !slices.Contains(p.seen, j) })
		})
	}}
}

// sendForbidden sends the frames that must come out nowhere.
func (s *storm) sendForbidden(from *modelVM) {
	for _, j := range from.left {
		if j != from.at && j != from.to {
			s.sendProbe(j, from.peer(false), craft.Broadcast, from.network, 0, &probeFrame{what: fmt.Sprintf("a frame from %s, sent where it was before", from)})
		}
	}
	for _, to := range s.vmsThat(func(vm *modelVM) bool { return from.registered() && vm.network == from.network }) {
		if v6 := (s.burst+to.host)%2 == 0; !to.registered() || s.sealed(from, to) {
			s.sendProbe(from.at, from.peer(v6), to.peer(v6), from.network, 0, &probeFrame{what: fmt.Sprintf("a frame from %s to %s", from, to)})
		}
	}
}

func (s *storm) goals() (goals []goal) {
	for _, from := range s.vmsThat((*modelVM).registered) {
		goals = append(goals, s.toMany(from, everyone(from.peer((s.burst+from.host)%2 == 0).IP), s.others(from)))
		for _, to := range s.others(from) {
			if !s.apart(from, to) {
				goals = append(goals, s.unicast(s.tripTo(from, to)))
			}
		}
	}
	for _, part := range s.parts {
		if part.goals != nil {
			goals = append(goals, part.goals()...)
		}
	}
	return goals
}

// probe tries every pair of each network, and asks the doctor. A packet must arrive unless the model has an outage in
// its way, and then it must arrive or the doctor must name that. It is exact once the fabric agrees with the model.
// Before that, switches may be stopped and flows on their way, so a frame may go astray within its network.
func (s *storm) probe(exact bool) {
	s.t.Helper()
	s.listen()
	s.resolved, s.probes, s.exact = map[question]net.HardwareAddr{}, map[int]*probeFrame{}, exact
	defer func() { s.resolved, s.probes = nil, nil }()
	for _, vm := range s.vmsThat(func(*modelVM) bool { return exact }) {
		s.sendForbidden(vm)
	}
	goals := s.goals()
	s.proven += len(goals)
	var tried time.Time
	var doubt string
	advance := func() {
		s.listen()
		// A frame that a narrow cable refuses takes the rest of its batch with it, so none may always follow the same one.
		rand.Shuffle(len(goals), func(i, j int) { goals[i], goals[j] = goals[j], goals[i] })
		goals = slices.DeleteFunc(goals, func(g goal) bool { return g.done() })
		clear(s.resolved)
	}
	missing := func(findings diagnosis, need func(goal) bool) error {
		var lost []string
		for _, g := range goals {
			if need(g) && !findings.hasAny(g.causes...) {
				lost = append(lost, fmt.Sprintf("%s; the doctor may say %q", g.what(), g.causes))
			}
		}
		if len(lost) > 0 {
			return fmt.Errorf("these do not arrive:\n%s", strings.Join(lost, "\n"))
		}
		return nil
	}
	s.await(func() error {
		if advance(); time.Since(tried) > probeRetry {
			if !exact {
				_ = s.partsAgree() // for what the guests repeat
			}
			for _, g := range goals {
				g.try()
			}
			tried = time.Now()
		}
		if err := missing(nil, func(g goal) bool { return len(g.causes) == 0 }); err != nil {
			return err
		}
		findings, err := s.findings()
		if err == nil {
			err = s.review(findings, exact)
		}
		if advance(); err == nil {
			err = missing(findings, func(goal) bool { return true })
		} else if testing.Verbose() && err.Error() != doubt {
			doubt = err.Error()
			s.t.Logf("the doctor is asked again: %.250s", doubt)
		}
		return err
	})
	s.proven, s.blamed = s.proven-len(goals), s.blamed+len(goals)
	if len(s.outages) == 0 {
		s.wellChecks++
	}
}
