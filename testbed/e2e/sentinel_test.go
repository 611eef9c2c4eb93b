package e2e

import (
	"bytes"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// To show that a frame did not arrive, a test sends a sentinel after it along the
// same way, and waits for that. Unlike a pause, this holds on a machine of any speed.

var (
	markPattern = regexp.MustCompile(`<mark \d+>`)
	sentMu      sync.Mutex
	sentByMark  = map[string][]sending{}
)

type sending struct {
	wire  wire
	frame []byte
}

// Send is the tap's, and remembers the marked frames for sendAgain.
func (w wire) Send(frames ...[]byte) error {
	sentMu.Lock()
	for _, frame := range frames {
		if mark := markPattern.Find(frame); mark != nil {
			sentByMark[string(mark)] = append(sentByMark[string(mark)], sending{w, slices.Clone(frame)})
		}
	}
	sentMu.Unlock()
	return w.Tap.Send(frames...)
}

// sendAgain repeats the frames with a mark as sentinels, and waits until each of
// want has got copies of them.
func sendAgain(t *testing.T, mark string, copies int, want ...wire) {
	t.Helper()
	sentMu.Lock()
	sent := slices.DeleteFunc(slices.Clone(sentByMark[markPattern.FindString(mark)]), func(s sending) bool { return !bytes.Contains(s.frame, []byte(mark)) })
	sentMu.Unlock()
	if len(sent) == 0 || len(want) == 0 {
		t.Fatalf("no sentinel can follow %s: no wire sent it, or none is to get it", mark)
	}
	// Two 16-bit words change places, which leaves every checksum right.
	twin := mark[2:4] + mark[:2] + mark[4:]
	for _, s := range sent {
		check(t, s.wire.Send(bytes.ReplaceAll(s.frame, []byte(mark), []byte(twin))))
	}
	for _, w := range want {
		eventually(t, func() error {
			if got := len(marked(twin, w)); got < copies {
				return fmt.Errorf("%s got %d of %d sentinels after %s", w.name, got, copies, mark)
			}
			return nil
		})
	}
}

// noneArrived fails if a marked frame has reached any of the wires. Call it once a sentinel has arrived.
func noneArrived(t *testing.T, mark string, wires ...wire) {
	t.Helper()
	for _, w := range wires {
		if frames := marked(mark, w); len(frames) > 0 {
			t.Errorf("%s got %d frames that it should not, such as %q\n%s", w.name, len(frames), frames[0].Data, frames[0].Decode())
		}
	}
}

// throughController sends sentinels from one VM to another of its network: an
// announcement of own, which queues behind the port's other frames for the controller, and then a ping.
func throughController(t *testing.T, from *lab.Host, own netip.Addr, witness *lab.Host) {
	t.Helper()
	w := tapHost(t, witness)
	check(t, tapHost(t, from).Send(craft.Announce(craft.Peer{MAC: from.MAC, IP: own})))
	eventually(t, func() error {
		if !slices.ContainsFunc(received(w), func(f lab.Frame) bool { return f.Dst()[0]&1 != 0 && bytes.Contains(f.Data, own.AsSlice()) }) {
			return fmt.Errorf("%s was not told of %s", witness.Name, own)
		}
		return nil
	})
	reaches(t, from, witness.IPv4())
}

// ignored sends requests from a VM, and fails on any answer about target. The witness is another VM of its network.
func ignored(t *testing.T, from, witness *lab.Host, target netip.Addr, requests ...[]byte) {
	t.Helper()
	w := tapHost(t, from)
	check(t, w.Send(requests...))
	own := from.IPv4() // in the other version, so that no request can be taken for the sentinel
	if target.Is4() {
		own = from.IPv6()
	}
	throughController(t, from, own, witness)
	if answers := w.answers(target); len(answers) > 0 {
		t.Errorf("%s was told that %s is at %s", from.Name, target, answers[0].mac)
	}
}

// reachesOnly fails if a ping to one of others is answered before later pings to witness are.
func reachesOnly(t *testing.T, from *lab.Host, witness netip.Addr, others ...netip.Addr) {
	t.Helper()
	unreachable(t, from, others, func() { pingsThrough(t, from, witness) })
}

// pingsThrough is a sentinel for a first ping, which takes up to three round trips: each side resolves the other, and then the echo.
func pingsThrough(t *testing.T, from *lab.Host, to netip.Addr) {
	t.Helper()
	reaches(t, from, to, to, to)
}

// unreachable fails if a ping to one of others is answered before the sentinel returns.
// That is for a host that reaches no one: other hosts send it, through the same switches.
func unreachable(t *testing.T, from *lab.Host, others []netip.Addr, sentinel func()) {
	t.Helper()
	w := tapHost(t, from)
	for _, address := range others {
		_ = from.Ping(address, 20*time.Millisecond) // the tap shows the answer, however late
	}
	sentinel()
	for _, f := range received(w) {
		packet := f.Decode()
		v4, _ := packet.Layer(layers.LayerTypeICMPv4).(*layers.ICMPv4)
		v6, _ := packet.Layer(layers.LayerTypeICMPv6).(*layers.ICMPv6)
		if v4 != nil && v4.TypeCode.Type() == layers.ICMPv4TypeEchoReply || v6 != nil && v6.TypeCode.Type() == layers.ICMPv6TypeEchoReply {
			if source, _ := netip.AddrFromSlice(packet.NetworkLayer().NetworkFlow().Src().Raw()); slices.Contains(others, source) {
				t.Errorf("%s reaches %s", from.Name, source)
			}
		}
	}
}
