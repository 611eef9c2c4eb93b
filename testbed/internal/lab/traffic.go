package lab

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"time"

	"github.com/gopacket/gopacket/layers"
	"golang.org/x/sys/unix"
)

const (
	echoHeader  = 8
	smallPacket = 100
)

// pinger is an ICMP socket that never fragments. The kernel fills in the identifier and checksum.
type pinger struct {
	net.Conn
	request []byte
}

func (h *Host) newPinger(to netip.Addr, size int) (*pinger, error) {
	family, protocol, ipHeader, echo := unix.AF_INET, unix.IPPROTO_ICMP, 20, byte(layers.ICMPv4TypeEchoRequest)
	level, option := unix.IPPROTO_IP, unix.IP_MTU_DISCOVER
	if to.Is6() {
		family, protocol, ipHeader, echo = unix.AF_INET6, unix.IPPROTO_ICMPV6, 40, layers.ICMPv6TypeEchoRequest
		level, option = unix.IPPROTO_IPV6, unix.IPV6_MTU_DISCOVER
	}
	p := &pinger{request: make([]byte, max(size-ipHeader, echoHeader))}
	p.request[0] = echo
	err := h.Do(func() error {
		fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, protocol)
		if err != nil {
			return err
		}
		file := os.NewFile(uintptr(fd), "ping")
		defer file.Close()
		var peer unix.Sockaddr = &unix.SockaddrInet6{Addr: to.As16()}
		if to.Is4() {
			peer = &unix.SockaddrInet4{Addr: to.As4()}
		}
		err = errors.Join(unix.SetsockoptInt(fd, level, option, unix.IP_PMTUDISC_DO), unix.BindToDevice(fd, HostInterface), unix.Connect(fd, peer))
		if err == nil {
			p.Conn, err = net.FileConn(file)
		}
		return err
	})
	return p, err
}

func (p *pinger) send(sequence uint16) error {
	binary.BigEndian.PutUint16(p.request[6:], sequence)
	_, err := p.Write(p.request)
	return err
}

func (p *pinger) receive() (sequence uint16, err error) {
	reply := make([]byte, len(p.request)+1)
	n, err := p.Read(reply)
	if err == nil && n != len(p.request) {
		err = fmt.Errorf("a reply of %d bytes to a request of %d", n, len(p.request))
	}
	return binary.BigEndian.Uint16(reply[6:]), err
}

// Ping sends one small echo request and waits for the reply.
func (h *Host) Ping(to netip.Addr, timeout time.Duration) error {
	return h.PingSize(to, smallPacket, timeout)
}

// PingSize is Ping with an IP packet of that size, which may not be fragmented.
func (h *Host) PingSize(to netip.Addr, size int, timeout time.Duration) error {
	p, err := h.newPinger(to, size)
	if err == nil {
		defer p.Close()
		err = errors.Join(p.SetDeadline(time.Now().Add(timeout)), p.send(1))
	}
	if err == nil {
		_, err = p.receive()
	}
	if err != nil {
		return fmt.Errorf("ping of %d bytes from %s to %s: %w", size, h.Name, to, err)
	}
	return nil
}

// PingStats is the outcome of a steady ping.
type PingStats struct{ Sent, Lost, Duplicates int }

// StartPing pings at an interval until stop is called, or 65,535 are sent.
// Stop waits up to grace for replies that are still under way.
func (h *Host) StartPing(to netip.Addr, interval time.Duration) (stop func(grace time.Duration) PingStats, err error) {
	p, err := h.newPinger(to, smallPacket)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	replies, sent := make(chan uint16, 1<<16), make(chan int, 1)
	go func() {
		ticker := time.NewTicker(interval)
		defer ticker.Stop()
		n := 0
		for ; ctx.Err() == nil && n < 1<<16-1; <-ticker.C {
			n++
			_ = p.send(uint16(n)) // what cannot be sent counts as lost
		}
		sent <- n
	}()
	go func() {
		for {
			sequence, err := p.receive()
			if errors.Is(err, net.ErrClosed) {
				return
			}
			if err == nil {
				replies <- sequence
			}
		}
	}()
	stop = func(grace time.Duration) PingStats {
		cancel()
		defer p.Close()
		stats := PingStats{Sent: <-sent}
		stats.Lost = stats.Sent
		seen := map[uint16]bool{}
		deadline := time.Now().Add(grace)
		for len(replies) > 0 || stats.Lost > 0 && time.Now().Before(deadline) {
			select {
			case sequence := <-replies:
				if seen[sequence] {
					stats.Duplicates++
				} else {
					stats.Lost--
				}
				seen[sequence] = true
			case <-time.After(interval):
			}
		}
		return stats
	}
	return stop, h.lab.onClose(func() { cancel(); p.Close() })
}

// Stream is a TCP connection between two hosts, held at both ends.
type Stream struct{ Client, Server net.Conn }

// Connect opens a TCP connection to ip, and fails unless server is the host that accepts it.
func (h *Host) Connect(server *Host, ip netip.Addr) (*Stream, error) {
	listener, err := server.Listen(netip.AddrPortFrom(ip, 0).String())
	if err != nil {
		return nil, err
	}
	defer listener.Close()
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	context.AfterFunc(ctx, func() { listener.Close() })
	s := &Stream{}
	if s.Client, err = h.Dial(ctx, "tcp", listener.Addr().String()); err != nil {
		return nil, fmt.Errorf("from %s to %s: %w", h.Name, server.Name, err)
	}
	if s.Server, err = listener.Accept(); err != nil {
		s.Client.Close()
		return nil, fmt.Errorf("from %s to %s: %w", h.Name, server.Name, err)
	}
	return s, nil
}

// Exchange sends size random bytes each way, and checks what arrives.
func (s *Stream) Exchange(size int) error {
	data, got := make([]byte, size), make([]byte, size)
	_, _ = rand.Read(data) // never fails
	for _, ends := range [][2]net.Conn{{s.Client, s.Server}, {s.Server, s.Client}} {
		from, to := ends[0], ends[1]
		deadline := time.Now().Add(Patience)
		if err := errors.Join(from.SetDeadline(deadline), to.SetDeadline(deadline)); err != nil {
			return err
		}
		written := make(chan error, 1)
		go func() {
			_, err := from.Write(data)
			written <- err
		}()
		_, err := io.ReadFull(to, got)
		if err := errors.Join(err, <-written); err != nil {
			return err
		}
		if !bytes.Equal(got, data) {
			return fmt.Errorf("the data from %s to %s arrived changed", from.LocalAddr(), to.LocalAddr())
		}
	}
	return nil
}

// Close closes both ends.
func (s *Stream) Close() {
	s.Client.Close()
	s.Server.Close()
}

// Transfer connects to server at ip and exchanges size bytes each way.
func (h *Host) Transfer(server *Host, ip netip.Addr, size int) error {
	s, err := h.Connect(server, ip)
	if err != nil {
		return err
	}
	defer s.Close()
	return s.Exchange(size)
}
