package e2e

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// step is one thing that a guest does, and what each guest's programs saw of it.
type step struct {
	action  string
	outcome []string
}

// witnesses writes down who gets what.
type witnesses struct {
	mu    sync.Mutex
	steps []step
	// reference is the same steps on a bridge. It says how much to wait for.
	reference []step
	// practice has who got each datagram that is not compared.
	practice map[string]string
	// waited is the time spent on what never came.
	waited time.Duration
}

const witnessPort = 7000

// listen notes each datagram that a guest's sockets get: its source, its size and how far it came.
func (w *witnesses) listen(t *testing.T, h *lab.Host, as string, groups ...netip.Addr) {
	t.Helper()
	conn, err := h.ListenUDP(netip.AddrPortFrom(netip.IPv6Unspecified(), witnessPort))
	check(t, err)
	t.Cleanup(func() { conn.Close() })
	raw, err := conn.SyscallConn()
	check(t, err)
	index := interfaceIndex(t, h)
	check(t, raw.Control(func(handle uintptr) {
		fd := int(handle)
		err = errors.Join(unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_RECVTTL, 1), unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_RECVHOPLIMIT, 1))
		for _, group := range groups {
			if group.Is4() {
				err = errors.Join(err, unix.SetsockoptIPMreqn(fd, unix.IPPROTO_IP, unix.IP_ADD_MEMBERSHIP, &unix.IPMreqn{Multiaddr: group.As4(), Ifindex: int32(index)}))
			} else {
				err = errors.Join(err, unix.SetsockoptIPv6Mreq(fd, unix.IPPROTO_IPV6, unix.IPV6_JOIN_GROUP, &unix.IPv6Mreq{Multiaddr: group.As16(), Interface: uint32(index)}))
			}
		}
	}))
	check(t, err)
	go func() {
		data, control := make([]byte, 1<<14), make([]byte, 128)
		for {
			n, controlBytes, _, from, err := conn.ReadMsgUDPAddrPort(data, control)
			if err != nil {
				return
			}
			var hops uint32
			if messages, _ := unix.ParseSocketControlMessage(control[:controlBytes]); len(messages) > 0 {
				hops = binary.NativeEndian.Uint32(messages[0].Data)
			}
			label, _, _ := strings.Cut(string(data[:n]), " ")
			w.saw(label, as, fmt.Sprintf("%d bytes from %s, ttl %d", n, from.Addr().Unmap().WithZone(""), hops))
		}
	}()
}

func interfaceIndex(t *testing.T, h *lab.Host) (index int) {
	t.Helper()
	check(t, h.WithLink(lab.HostInterface, func(link netlink.Link) error { index = link.Attrs().Index; return nil }))
	return index
}

// saw notes what a guest got of the step whose number is the label.
func (w *witnesses) saw(label, who, what string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	i, err := strconv.Atoi(label)
	if err != nil {
		w.practice[label] = who
		return
	}
	// Twin hears a broadcast twice. Whether the fragments of both copies make one datagram or two is a race.
	if line := who + ": " + what; who != "twin" || !slices.Contains(w.steps[i].outcome, line) || !strings.Contains(w.steps[i].action, "fragments") {
		w.steps[i].outcome = append(w.steps[i].outcome, line)
	}
}

// do takes one step, and waits until at least some guests have seen it, or as many as did on the bridge.
// What comes later, or to others, shows in the transcript.
func (w *witnesses) do(t *testing.T, action string, least int, act func(label string)) {
	t.Helper()
	w.mu.Lock()
	i := len(w.steps)
	w.steps = append(w.steps, step{action: action})
	w.mu.Unlock()
	if w.reference != nil {
		least = len(w.reference[i].outcome)
	}
	act(strconv.Itoa(i))
	w.await(t, func() error {
		if got := w.steps[i].outcome; len(got) < least {
			return fmt.Errorf("step %d, %s: want it seen %d times, got %q", i, action, least, got)
		}
		return nil
	})
}

func (w *witnesses) await(t *testing.T, try func() error) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), *bridgeWait)
	defer cancel()
	err := lab.Poll(ctx, func() error {
		w.mu.Lock()
		defer w.mu.Unlock()
		return try()
	})
	if err == nil {
		return
	}
	t.Error(err)
	// A few failures show more than one does.
	if w.waited += *bridgeWait; w.waited >= lab.Patience {
		t.FailNow()
	}
}

// endpoint is one address of a guest.
type endpoint struct {
	*lab.Host
	ip netip.Addr
}

func (e endpoint) emit(t *testing.T, to netip.Addr, label string, size int) {
	t.Helper()
	scoped := func(address netip.Addr) netip.Addr {
		if address.Is6() && (address.IsLinkLocalUnicast() || address.IsMulticast()) {
			return address.WithZone(strconv.Itoa(interfaceIndex(t, e.Host)))
		}
		return address
	}
	conn, err := e.ListenUDP(netip.AddrPortFrom(scoped(e.ip), 0))
	check(t, err)
	defer conn.Close()
	_, err = conn.WriteToUDP(fmt.Appendf(nil, "%-*s", size, label+" "), net.UDPAddrFromAddrPort(netip.AddrPortFrom(scoped(to), witnessPort)))
	check(t, err)
}

// send is a step in which a guest sends one datagram, once.
func (w *witnesses) send(t *testing.T, from endpoint, to netip.Addr, size int) {
	t.Helper()
	action := fmt.Sprintf("%s sends %d bytes from %s to %s", from.Name, size, from.ip, to)
	if size > lab.HostMTU {
		action += " in fragments"
	}
	w.do(t, action, 1, func(label string) { from.emit(t, to, label, size) })
}

// converge repeats a datagram until it gets to an address's new holder. An announcement takes its time on any switch.
func (w *witnesses) converge(t *testing.T, from endpoint, to netip.Addr, holder string) {
	t.Helper()
	label := fmt.Sprint("practice", marks.Add(1))
	w.await(t, func() error {
		if w.practice[label] == holder {
			return nil
		}
		from.emit(t, to, label, 0)
		return fmt.Errorf("what %s sends to %s gets to %q, and not to %s", from.Name, to, w.practice[label], holder)
	})
}

func (w *witnesses) transcript() []step {
	w.mu.Lock()
	defer w.mu.Unlock()
	steps := slices.Clone(w.steps)
	for i := range steps {
		steps[i].outcome = slices.Sorted(slices.Values(steps[i].outcome))
	}
	return steps
}
