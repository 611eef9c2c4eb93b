package e2e

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

const (
	noiseInterval = 40 * time.Millisecond
	noisePerEvent = 6
)

// Every frame names the network that it may come out in, and its probe. Probe 0 is background traffic.
var stampPattern = regexp.MustCompile(`<(t\d)(n\d) probe (\d+)>`)

func stamp(n *modelNetwork, probe int) string { return fmt.Sprintf("<%s probe %d>", n, probe) }

// traffic is the frames of a storm.
type traffic struct {
	noise atomic.Pointer[[]func() error]
	// told has every MAC that a VM of any tenant was lately given for an address.
	told map[netip.Addr][]net.HardwareAddr
	// resolved and probes are those of the check under way. If it is exact, no probe may go astray.
	resolved map[question]net.HardwareAddr
	probes   map[int]*probeFrame
	exact    bool

	lastProbe, proven, blamed, wellChecks, overheard int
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
	// mtu is what its sender was told, if it was too large.
	mtu int
}

// publish makes the background traffic follow the model, and sends some at once. A VM also sends to MACs
// that are stale or were given to other tenants, to VMs that are gone, and by a router that may not be there.
func (s *storm) publish() {
	var sends []func() error
	for _, from := range s.vmsThat((*modelVM).registered) {
		for _, to := range s.vmsThat(func(vm *modelVM) bool {
			return vm.network == from.network || vm.network.tenant == from.network.tenant && vm.host == from.host
		}) {
			v6 := rand.IntN(2) == 0
			at, source, target := from.at, from.peer(v6), to.peer(v6)
			switch told, routers := s.told[target.IP], s.told[from.network.ip(1, v6)]; {
			case to == from:
				target = everyone(target.IP)
			case to.network != from.network && len(routers) == 0:
				continue
			case to.network != from.network:
				target.MAC = routers[0]
			case rand.IntN(len(told)+1) > 0:
				target.MAC = told[rand.IntN(len(told))]
			}
			sends = append(sends, func() error { return at.send(craft.Datagram(source, target, stamp(to.network, 0))) })
		}
	}
	s.noise.Store(&sends)
	for range noisePerEvent {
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

// listen judges every frame that has come out of the fabric since the last call.
func (s *storm) listen() {
	for _, o := range s.outlets {
		for _, frame := range slices.DeleteFunc(o.Drain(), isProbe) {
			vlan, packet := 0, frame.Decode()
			if tag, ok := packet.Layer(layers.LayerTypeDot1Q).(*layers.Dot1Q); ok {
				vlan = int(tag.VLANIdentifier)
			}
			if i := slices.Index(modelVLANs, vlan); i >= 0 {
				s.judge(o.jacks[i], frame, packet)
			} else {
				s.t.Fatalf("%s got a frame on a VLAN that no VM has: %q\n%s", o.name, frame.Data, packet)
			}
		}
	}
}

func (s *storm) judge(j *jack, frame lab.Frame, packet gopacket.Packet) {
	if target, a, ok := answerIn(frame); ok {
		s.remember(question{j, frame.Dst().String(), target}, a.mac)
	}
	m := stampPattern.FindStringSubmatch(string(frame.Data))
	if m == nil {
		return
	}
	// An error about a routed packet returns to the tenant's other network.
	mtu, isError := icmpErrorIn(packet)
	if here := j.network.String(); m[1] != here[:len(m[1])] || m[1]+m[2] != here && !isError {
		s.t.Fatalf("%s crossed networks: it came out at %s, which is %s's, at %s\n%s", m[0], j, j.network, frame.Time.Format("15:04:05.000"), packet)
	}
	id, _ := strconv.Atoi(m[3]) // the pattern admits digits only
	switch p := s.probes[id]; {
	case p == nil:
		s.overheard++
	case isError:
		p.mtu = mtu
	case slices.Contains(p.may, j) && !slices.Contains(p.seen, j) && bytes.Equal(frame.Dst(), p.to):
		p.seen = append(p.seen, j)
	case s.exact:
		s.t.Fatalf("%s came out at %s for %s. It may come once for %s at each of %v, and was seen at %v", p.what, j, frame.Dst(), p.to, p.may, p.seen)
	}
}

// icmpErrorIn reports whether a packet is an ICMP error, with its MTU if it says that another was too big.
func icmpErrorIn(packet gopacket.Packet) (mtu int, is bool) {
	icmp, ok := packet.Layer(layers.LayerTypeICMPv6).(*layers.ICMPv6)
	if ok && icmp.TypeCode.Type() == layers.ICMPv6TypePacketTooBig {
		mtu = int(binary.BigEndian.Uint32(icmp.Payload))
	}
	return mtu, ok && icmp.TypeCode.Type() < layers.ICMPv6TypeEchoRequest || packet.Layer(layers.LayerTypeICMPv4) != nil
}

func (s *storm) remember(q question, mac net.HardwareAddr) {
	const kept = 6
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
