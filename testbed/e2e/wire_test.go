package e2e

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// quiet is how long a ping waits for its answer where a test repeats it anyway.
// It proves no absence: for that see sentinel_test.go.
const quiet = 200 * time.Millisecond

// fabricHeader is the size of the MPLS and the 802.1ah header.
const fabricHeader, nshHeader = 18, 38

const typePBB, typeNSH layers.EthernetType = 0x88e7, 0x894f

var marks atomic.Int64

// newMark returns text that no other frame has.
func newMark() string { return fmt.Sprintf("<mark %d>", marks.Add(1)) }

// wire is a tap that ends with its test.
type wire struct {
	*lab.Tap
	name string
}

func tap(t *testing.T, name string, i lab.Interface) wire {
	t.Helper()
	tap, err := i.Tap()
	check(t, err)
	t.Cleanup(tap.Close)
	return wire{tap, name}
}

func tapHost(t *testing.T, h *lab.Host) wire {
	t.Helper()
	return tap(t, h.Name, h.Interface())
}

func tapHosts(t *testing.T, hosts ...*lab.Host) []wire {
	t.Helper()
	var wires []wire
	for _, h := range hosts {
		wires = append(wires, tapHost(t, h))
	}
	return wires
}

// tapLink listens at to's end of a link, so that it receives what from sends.
func (f *fabric) tapLink(t *testing.T, from, to string) wire {
	t.Helper()
	return tap(t, from+" to "+to, f.Link(from, to).B.Interface)
}

// tapCores receives every frame that enters a core.
func (f *fabric) tapCores(t *testing.T) []wire {
	t.Helper()
	var wires []wire
	for _, k := range f.Links() {
		if k.B.Switch.Role == lab.Core {
			wires = append(wires, f.tapLink(t, k.A.Switch.Name, k.B.Switch.Name))
		}
	}
	return wires
}

// received is what came in on any of the wires, link probes excepted.
func received(wires ...wire) []lab.Frame {
	var frames []lab.Frame
	for _, w := range wires {
		frames = append(frames, w.Received()...)
	}
	return slices.DeleteFunc(frames, isProbe)
}

func isProbe(f lab.Frame) bool { return f.Type() == layers.EthernetTypeLinkLayerDiscovery }

// marked is what came in with a mark, except for the ICMP errors in which hosts quote it.
func marked(mark string, wires ...wire) []lab.Frame {
	return slices.DeleteFunc(received(wires...), func(f lab.Frame) bool {
		return !bytes.Contains(f.Data, []byte(mark)) || isUnreachable(unwrapped(f))
	})
}

func isUnreachable(f lab.Frame) bool {
	packet := f.Decode()
	if icmp, ok := packet.Layer(layers.LayerTypeICMPv4).(*layers.ICMPv4); ok {
		return icmp.TypeCode.Type() == layers.ICMPv4TypeDestinationUnreachable
	}
	icmp, ok := packet.Layer(layers.LayerTypeICMPv6).(*layers.ICMPv6)
	return ok && icmp.TypeCode.Type() == layers.ICMPv6TypeDestinationUnreachable
}

// arrives waits for a marked frame on any of the wires.
func arrives(t *testing.T, mark string, wires ...wire) (frame lab.Frame) {
	t.Helper()
	eventually(t, func() error {
		frames := marked(mark, wires...)
		if len(frames) == 0 {
			return fmt.Errorf("%s did not reach %s", mark, wires[0].name)
		}
		frame = frames[0]
		return nil
	})
	return frame
}

// delivered fails unless a marked frame reaches each of want exactly once, and none of others.
func delivered(t *testing.T, mark string, want []wire, others ...wire) {
	t.Helper()
	for _, w := range want {
		arrives(t, mark, w)
	}
	sendAgain(t, mark, 1, want...)
	noneArrived(t, mark, others...)
	for _, w := range want {
		if n := len(marked(mark, w)); n != 1 {
			t.Errorf("%s got %d copies of %s", w.name, n, mark)
		}
	}
}

// unwrapped is the frame inside a MAC-in-MAC frame, and any other frame itself.
func unwrapped(f lab.Frame) lab.Frame {
	switch f.Type() {
	case layers.EthernetTypeMPLSUnicast, typePBB:
		f.Data = f.Data[fabricHeader:]
	case typeNSH:
		f.Data = f.Data[nshHeader:]
	}
	return f
}

func peer(h *lab.Host, of family) craft.Peer { return craft.Peer{MAC: h.MAC, IP: of(h)} }

// toward addresses a frame to a host as a VM that has resolved it would.
func (f *fabric) toward(t *testing.T, h *lab.Host, of family) craft.Peer {
	t.Helper()
	return craft.Peer{MAC: f.answerFor(t, h), IP: of(h)}
}

// everyone is the destination that all hosts of an address's family listen to.
func everyone(like netip.Addr) craft.Peer {
	if like.Is4() {
		return craft.Broadcast
	}
	return craft.AllNodes
}

func unspecified(like netip.Addr) netip.Addr {
	if like.Is4() {
		return netip.IPv4Unspecified()
	}
	return netip.IPv6Unspecified()
}

// answer is an ARP reply or a neighbor advertisement.
type answer struct {
	mac    net.HardwareAddr
	router bool
}

// answers lists those that came in for target.
func (w wire) answers(target netip.Addr) []answer {
	var found []answer
	for _, frame := range w.Received() {
		if about, a, ok := answerIn(frame); ok && about == target {
			found = append(found, a)
		}
	}
	return found
}

// answerIn reads a frame as an answer about target.
func answerIn(frame lab.Frame) (target netip.Addr, a answer, ok bool) {
	packet := frame.Decode()
	if arp, isARP := packet.Layer(layers.LayerTypeARP).(*layers.ARP); isARP && arp.Operation == layers.ARPReply {
		target, ok = netip.AddrFromSlice(arp.SourceProtAddress)
		a = answer{mac: arp.SourceHwAddress}
	}
	if na, isNA := packet.Layer(layers.LayerTypeICMPv6NeighborAdvertisement).(*layers.ICMPv6NeighborAdvertisement); isNA {
		target, ok = netip.AddrFromSlice(na.TargetAddress)
		a = answer{mac: frame.Src(), router: na.Router()}
		for _, option := range na.Options {
			if option.Type == layers.ICMPv6OptTargetAddress {
				a.mac = option.Data
			}
		}
	}
	return target, a, ok
}

// answered sends one request from a host, and waits for the answer about target.
func answered(t *testing.T, from *lab.Host, request []byte, target netip.Addr) (first answer) {
	t.Helper()
	w := tapHost(t, from)
	check(t, w.Send(request))
	eventually(t, func() error {
		answers := w.answers(target)
		if len(answers) == 0 {
			return fmt.Errorf("%s got no answer for %s", from.Name, target)
		}
		first = answers[0]
		return nil
	})
	return first
}

// whoHas is a host's ordinary broadcast request for target.
func whoHas(from *lab.Host, target netip.Addr) []byte {
	own := from.IPv6()
	if target.Is4() {
		own = from.IPv4()
	}
	return craft.Ask(craft.Peer{MAC: from.MAC, IP: own}, craft.Peer{IP: target})
}

// vmPeer is a VM that has no host.
func vmPeer(t *testing.T, vm lab.VM) craft.Peer {
	t.Helper()
	mac, err := net.ParseMAC(vm.MAC)
	check(t, err)
	return craft.Peer{MAC: mac, IP: vm.IPs[0]}
}
