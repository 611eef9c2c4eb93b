package lab

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// Namespace is a network namespace with no name: only this process and the
// processes inside keep it alive.
type Namespace struct {
	lab *Lab

	mu     sync.RWMutex // keeps handle from being closed, and its number reused, during a call
	handle netns.NsHandle
}

// NewNamespace makes a namespace with only its loopback. Each setting is a
// sysctl such as "net/ipv4/ip_forward=1".
func (l *Lab) NewNamespace(settings ...string) (*Namespace, error) {
	ns := &Namespace{lab: l}
	create := func() (err error) { ns.handle, err = netns.New(); return err }
	if err := onThread(create, func() error { return nil }); err != nil {
		return nil, fmt.Errorf("making a network namespace: %w", err)
	}
	err := l.onClose(func() {
		ns.mu.Lock()
		defer ns.mu.Unlock()
		ns.handle.Close()
	})
	if err != nil {
		return nil, err
	}
	if err := ns.Sysctl(settings...); err != nil {
		return nil, err
	}
	return ns, ns.SetUp("lo", true)
}

// newSwitchNamespace turns IPv6 off, or the kernel would speak on every switch port.
func (l *Lab) newSwitchNamespace() (*Namespace, error) {
	return l.NewNamespace("net/ipv6/conf/default/disable_ipv6=1")
}

// onThread runs enter and fn on one thread, and then returns the thread to its
// namespace. The thread must live on, because its end would kill the processes it started.
func onThread(enter, fn func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	home, err := netns.Get()
	if err != nil {
		return err
	}
	defer func() {
		if err := netns.Set(home); err != nil {
			panic(fmt.Sprintf("a thread is stuck in a lab namespace: %v", err))
		}
		home.Close()
	}()
	if err := enter(); err != nil {
		return err
	}
	return fn()
}

// Do runs fn inside the namespace. Sockets that fn opens and processes that it
// starts stay there; goroutines that it starts do not.
func (ns *Namespace) Do(fn func() error) error {
	return onThread(func() error { return ns.withHandle(netns.Set) }, fn)
}

func (ns *Namespace) withHandle(fn func(netns.NsHandle) error) error {
	ns.mu.RLock()
	defer ns.mu.RUnlock()
	if !ns.handle.IsOpen() {
		return errClosed
	}
	return fn(ns.handle)
}

// Path names the namespace for `nsenter --net=`, while this process lives.
func (ns *Namespace) Path() string {
	ns.mu.RLock()
	defer ns.mu.RUnlock()
	return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), int(ns.handle))
}

// Sysctl applies settings of the form "net/ipv4/ip_forward=1".
func (ns *Namespace) Sysctl(settings ...string) error {
	return ns.Do(func() error {
		for _, setting := range settings {
			key, value, _ := strings.Cut(setting, "=")
			if err := os.WriteFile("/proc/sys/"+key, []byte(value), 0); err != nil {
				return err
			}
		}
		return nil
	})
}

// Dial connects from inside the namespace. The address must be numeric.
func (ns *Namespace) Dial(ctx context.Context, network, address string) (conn net.Conn, err error) {
	err = ns.Do(func() error {
		conn, err = new(net.Dialer).DialContext(ctx, network, address)
		return err
	})
	return conn, err
}

// Listen opens a TCP listener inside the namespace.
func (ns *Namespace) Listen(address string) (listener net.Listener, err error) {
	err = ns.bind(func() error {
		var config net.ListenConfig
		config.SetMultipathTCP(false)
		listener, err = config.Listen(context.Background(), "tcp", address)
		return err
	})
	return listener, err
}

// ListenUDP opens a UDP socket inside the namespace.
func (ns *Namespace) ListenUDP(address netip.AddrPort) (conn *net.UDPConn, err error) {
	err = ns.bind(func() error {
		conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(address))
		return err
	})
	return conn, err
}

// bind runs fn inside the namespace until its address is free.
// A closed socket keeps its address while a child that is being started still has a copy of it.
func (ns *Namespace) bind(fn func() error) error {
	for deadline := time.Now().Add(5 * time.Second); ; time.Sleep(10 * time.Millisecond) {
		if err := ns.Do(fn); !errors.Is(err, syscall.EADDRINUSE) || time.Now().After(deadline) {
			return err
		}
	}
}

// WithLink runs fn inside the namespace, on one of its interfaces.
func (ns *Namespace) WithLink(name string, fn func(netlink.Link) error) error {
	return ns.Do(func() error {
		link, err := netlink.LinkByName(name)
		if err == nil {
			err = fn(link)
		}
		if err != nil {
			return fmt.Errorf("interface %s: %w", name, err)
		}
		return nil
	})
}

// SetUp brings an interface up or down.
func (ns *Namespace) SetUp(name string, up bool) error {
	if up {
		return ns.WithLink(name, netlink.LinkSetUp)
	}
	return ns.WithLink(name, netlink.LinkSetDown)
}

// Interface is a network interface in a namespace.
type Interface struct {
	NS   *Namespace
	Name string
}

// Veth joins two new interfaces and brings them up. A nil mac leaves a's address random.
func Veth(a, b Interface, mtu int, mac net.HardwareAddr) error {
	for _, end := range []Interface{a, b} {
		if len(end.Name) >= unix.IFNAMSIZ {
			return fmt.Errorf("interface name %q is longer than %d bytes", end.Name, unix.IFNAMSIZ-1)
		}
	}
	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.MTU, attrs.HardwareAddr = a.Name, mtu, mac
	veth := netlink.NewVeth(attrs)
	veth.PeerName = b.Name
	err := a.NS.Do(func() error {
		return b.NS.withHandle(func(peer netns.NsHandle) error {
			veth.PeerNamespace = netlink.NsFd(peer)
			return netlink.LinkAdd(veth)
		})
	})
	if err != nil {
		return fmt.Errorf("making veth %s to %s: %w", a.Name, b.Name, err)
	}
	if err := a.NS.SetUp(a.Name, true); err != nil {
		return err
	}
	return b.NS.SetUp(b.Name, true)
}
