package lab

import (
	"net"
	"net/netip"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// GroupPort is the UDP port of a Membership.
const GroupPort = 5004

// Membership is a socket that has joined a multicast group. Closing it leaves the group.
type Membership struct {
	*net.UDPConn
	options interface {
		JoinGroup(*net.Interface, net.Addr) error
		JoinSourceSpecificGroup(*net.Interface, net.Addr, net.Addr) error
		ExcludeSourceSpecificGroup(*net.Interface, net.Addr, net.Addr) error
	}
	on    *net.Interface
	group net.Addr
}

// Join has the interface's own network stack join a group, for some sources or with none for all.
func (i Interface) Join(group netip.Addr, sources ...netip.Addr) (*Membership, error) {
	m := &Membership{group: udpAddress(group)}
	err := i.NS.Do(func() (err error) {
		if m.on, err = net.InterfaceByName(i.Name); err != nil {
			return err
		}
		// For a group's address Go binds to any, and lets several sockets share the port.
		network := "udp6"
		if group.Is4() {
			network = "udp4"
		}
		m.UDPConn, err = net.ListenUDP(network, udpAddress(group))
		return err
	})
	if err != nil {
		return nil, err
	}
	if m.options = ipv6.NewPacketConn(m.UDPConn); group.Is4() {
		m.options = ipv4.NewPacketConn(m.UDPConn)
	}
	if len(sources) == 0 {
		err = m.options.JoinGroup(m.on, m.group)
	}
	for _, source := range sources {
		if err == nil {
			err = m.options.JoinSourceSpecificGroup(m.on, m.group, udpAddress(source))
		}
	}
	if err != nil {
		m.Close()
		return nil, err
	}
	return m, i.NS.lab.onClose(func() { m.Close() })
}

// Block excludes a source from a membership for all.
func (m *Membership) Block(source netip.Addr) error {
	return m.options.ExcludeSourceSpecificGroup(m.on, m.group, udpAddress(source))
}

func udpAddress(ip netip.Addr) *net.UDPAddr {
	return net.UDPAddrFromAddrPort(netip.AddrPortFrom(ip, GroupPort))
}
