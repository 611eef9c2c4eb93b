package e2e

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

const (
	noiseInterval = 10 * time.Millisecond
	// probeRetry is how long a probe has before it is sent again.
	probeRetry = 500 * time.Millisecond
)

// Every frame names its tenant and its probe. Probe 0 is background traffic.
var stampPattern = regexp.MustCompile(`<tenant (\d+) probe (\d+)>`)

func stamp(tenant, probe int) string { return fmt.Sprintf("<tenant %d probe %d>", tenant, probe) }

// traffic is the frames of a storm.
type traffic struct {
	noise atomic.Pointer[[]func() error]
	// told has every MAC that a VM of any tenant was lately given for an address.
	told map[netip.Addr][]net.HardwareAddr
	// resolved and probes are those of the check under way.
	resolved map[question]net.HardwareAddr
	probes   map[int]*probeFrame

	lastProbe, proven, overheard int
}

type question struct {
	at     *jack
	asker  string // its MAC
	target netip.Addr
}

// probeFrame may come out once at each of its jacks, and nowhere else.
type probeFrame struct {
	what string
	// to is the destination MAC that it must have then.
	to   net.HardwareAddr
	may  []*jack
	seen []*jack
}

// publish makes the background traffic follow the model, and sends some at once. A VM also
// sends to MACs that are stale or were given to other tenants, and to VMs that are gone.
func (s *storm) publish() {
	var sends []func() error
	for _, from := range s.vmsThat(func(vm *modelVM) bool { return vm.at != nil }) {
		at := from.at
		for _, to := range s.vmsThat(func(vm *modelVM) bool { return vm.tenant == from.tenant }) {
			v6 := rand.IntN(2) == 0
			target := to.peer(v6)
			if told := s.told[target.IP]; to == from {
				target = everyone(target.IP)
			} else if i := rand.IntN(len(told) + 1); i < len(told) {
				target.MAC = told[i]
			}
			frame := craft.Datagram(from.peer(v6), target, stamp(from.tenant, 0))
			sends = append(sends, func() error { return at.send(frame) })
		}
	}
	s.noise.Store(&sends)
	for range modelHosts * modelTenants {
		check(s.t, s.makeNoise())
	}
}

func (s *storm) makeNoise() error {
	if sends := *s.noise.Load(); len(sends) > 0 {
		return sends[rand.IntN(len(sends))]()
	}
	return nil
}

func (s *storm) startNoise() (stop func()) {
	ctx, cancel := context.WithCancel(s.t.Context())
	var running sync.WaitGroup
	running.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(noiseInterval) {
			if err := s.makeNoise(); err != nil {
				s.t.Error(err)
				return
			}
		}
	})
	return func() { cancel(); running.Wait() }
}

func (s *storm) announce(vm *modelVM) {
	check(s.t, vm.at.send(craft.Mark(craft.Announce(vm.peer(false)), stamp(vm.tenant, 0))))
}

// listen judges every frame that has come out of the fabric since the last call.
func (s *storm) listen() {
	for _, o := range s.outlets {
		for _, frame := range slices.DeleteFunc(o.Drain(), isProbe) {
			vlan := 0
			if tag, ok := frame.Decode().Layer(layers.LayerTypeDot1Q).(*layers.Dot1Q); ok {
				vlan = int(tag.VLANIdentifier)
			}
			i := slices.Index(modelVLANs, vlan)
			if i < 0 {
				s.t.Fatalf("%s got a frame on a VLAN that no VM has: %q\n%s", o.name, frame.Data, frame.Decode())
			}
			s.judge(o.jacks[i], frame)
		}
	}
}

func (s *storm) judge(j *jack, frame lab.Frame) {
	if target, a, ok := answerIn(frame); ok {
		s.remember(question{j, frame.Dst().String(), target}, a.mac)
	}
	m := stampPattern.FindSubmatch(frame.Data)
	if m == nil {
		return
	}
	if string(m[1]) != strconv.Itoa(j.tenant) {
		s.t.Fatalf("%s crossed tenants: it came out at %s, which is tenant %d's, at %s\n%s", m[0], j, j.tenant, frame.Time.Format("15:04:05.000"), frame.Decode())
	}
	id, _ := strconv.Atoi(string(m[2])) // the pattern admits digits only
	switch p := s.probes[id]; {
	case p == nil:
		s.overheard++
	case !slices.Contains(p.may, j) || slices.Contains(p.seen, j) || !bytes.Equal(frame.Dst(), p.to):
		s.t.Fatalf("%s came out at %s for %s. It may come once for %s at each of %v, and was seen at %v\n%s", p.what, j, frame.Dst(), p.to, p.may, p.seen, s.situation())
	default:
		p.seen = append(p.seen, j)
	}
}

func (s *storm) remember(q question, mac net.HardwareAddr) {
	const kept = 2 * modelTenants
	if s.told == nil {
		s.told = map[netip.Addr][]net.HardwareAddr{}
	}
	if told := s.told[q.target]; !slices.ContainsFunc(told, func(old net.HardwareAddr) bool { return bytes.Equal(old, mac) }) {
		s.told[q.target] = append(told[max(0, len(told)-kept):], mac)
	}
	if s.resolved != nil {
		s.resolved[q] = mac
	}
}

func (s *storm) sendProbe(from *modelVM, at *jack, to craft.Peer, p *probeFrame) *probeFrame {
	s.lastProbe++
	s.probes[s.lastProbe] = p
	check(s.t, at.send(craft.Datagram(from.peer(to.IP.Is6()), to, stamp(from.tenant, s.lastProbe))))
	return p
}

// goal is something that must come about. Its done may send what comes next, and try begins again.
type goal struct {
	what func() string
	try  func()
	done func() bool
}

// unicast resolves an address as a host would, and sends to the answer.
func (s *storm) unicast(from, to *modelVM, v6 bool) goal {
	asker, target := from.peer(v6), to.peer(v6)
	q := question{from.at, asker.MAC.String(), target.IP}
	what := fmt.Sprintf("unicast from %s to %s (%s)", from, to, target.IP)
	var sent []*probeFrame
	return goal{func() string { return fmt.Sprintf("%s, after %d answers", what, len(sent)) }, func() {
		check(s.t, from.at.send(craft.Mark(craft.Ask(asker, craft.Peer{IP: target.IP}), stamp(from.tenant, 0))))
	}, func() bool {
		if mac := s.resolved[q]; mac != nil {
			delete(s.resolved, q)
			sent = append(sent, s.sendProbe(from, from.at, craft.Peer{MAC: mac, IP: target.IP}, &probeFrame{what: what, to: target.MAC, may: []*jack{to.at}}))
		}
		return slices.ContainsFunc(sent, func(p *probeFrame) bool { return len(p.seen) > 0 })
	}}
}

func (s *storm) broadcast(from *modelVM, v6 bool) goal {
	var may, must []*jack
	for _, to := range s.vmsThat(func(vm *modelVM) bool { return vm.tenant == from.tenant && vm.at != nil && vm.at != from.at }) {
		if may = append(may, to.at); s.connects(from, to) {
			must = append(must, to.at)
		}
	}
	all, what := everyone(from.peer(v6).IP), fmt.Sprintf("broadcast from %s to %v", from, must)
	var sent []*probeFrame
	return goal{func() string { return fmt.Sprintf("%s, last seen at %v", what, sent[max(0, len(sent)-2)].seen) }, func() {
		sent = append(sent, s.sendProbe(from, from.at, all, &probeFrame{what: what, to: all.MAC, may: may}))
	}, func() bool {
		return slices.ContainsFunc(sent, func(p *probeFrame) bool {
			return !slices.ContainsFunc(must, func(j *jack) bool { return !slices.Contains(p.seen, j) })
		})
	}}
}

// probe tries every pair of each tenant, in IPv4 and IPv6 by turns. Frames that must come out nowhere go first.
func (s *storm) probe() {
	s.listen()
	s.resolved, s.probes = map[question]net.HardwareAddr{}, map[int]*probeFrame{}
	defer func() { s.resolved, s.probes = nil, nil }()
	var goals []goal
	for _, from := range s.vms {
		if j := from.left; j != nil && j != from.at && j != from.to {
			s.sendProbe(from, j, craft.Broadcast, &probeFrame{what: fmt.Sprintf("a frame from %s, sent where it was before", from)})
		}
		if from.at == nil {
			continue
		}
		goals = append(goals, s.broadcast(from, (s.burst+from.host)%2 == 0))
		for _, to := range s.vms {
			v6 := (s.burst+from.host+to.host)%2 == 0
			if s.connects(from, to) {
				goals = append(goals, s.unicast(from, to, v6))
			} else if to.tenant == from.tenant && to.at == nil {
				s.sendProbe(from, from.at, to.peer(v6), &probeFrame{what: fmt.Sprintf("a frame from %s to the deleted %s", from, to.name())})
			}
		}
	}
	s.proven += len(goals)
	var tried time.Time
	eventually(s.t, func() error {
		s.listen()
		if goals = slices.DeleteFunc(goals, func(g goal) bool { return g.done() }); len(goals) == 0 {
			return nil
		}
		var missing []string
		again := time.Since(tried) > probeRetry
		for _, g := range goals {
			if again {
				g.try()
				tried = time.Now()
			}
			missing = append(missing, g.what())
		}
		return fmt.Errorf("these do not arrive:\n%s\n%s", strings.Join(missing, "\n"), s.situation())
	})
}

func (s *storm) situation() string {
	text := fmt.Sprint("formats: ", s.formats, "; routed: ", s.routed, "; cut:")
	for _, k := range s.links {
		if s.cut[k] {
			text += " " + k.A.Name
		}
	}
	for _, vm := range s.vmsThat(func(vm *modelVM) bool { return vm.at != nil }) {
		if text += "\n" + vm.String(); vm.to != nil {
			text += " going to " + vm.to.String()
		}
	}
	return text
}
