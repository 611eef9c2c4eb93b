package lab

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// HostInterface is the name of every host's interface.
const HostInterface = "eth0"

// HostSpec describes a host: a namespace with one interface.
type HostSpec struct {
	// Name is also the name of its port on the switch.
	Name string
	// Switch is where it is plugged in. Empty leaves it loose until Plug.
	Switch string
	// MAC defaults to one that no other host of the lab has.
	MAC string
	// Addresses have a prefix length, such as "10.1.0.1/24" or "fd00::1/64".
	Addresses []string
	// VLAN is the access VLAN, on an unmanaged switch.
	VLAN int
	// MTU defaults to HostMTU.
	MTU int
}

// Host is a Linux network stack that stands for a VM.
type Host struct {
	*Namespace
	Name string
	MAC  net.HardwareAddr
	IPs  []netip.Addr
	// Port is the far end of the host's cable. Its Switch is nil while it is loose.
	Port Port

	vlan int
}

// A host is quiet and ready at once. It does not delay for duplicate checks or look for routers,
// and it repeats its multicast reports at once, not up to a second later.
var hostSettings = []string{
	"net/ipv4/ping_group_range=0 0",
	"net/ipv6/conf/default/accept_dad=0",
	"net/ipv6/conf/default/router_solicitations=0",
	"net/ipv6/conf/default/mldv2_unsolicited_report_interval=1",
	"net/ipv6/conf/default/keep_addr_on_down=1",
}

func (l *Lab) addHost(b batch, spec HostSpec) (err error) {
	if l.Datapath == Dummy {
		return errors.New("the dummy datapath has no hosts: use AddIdlePorts")
	}
	if l.Host(spec.Name) != nil {
		return errors.New("the name is taken")
	}
	h := &Host{Name: spec.Name, vlan: spec.VLAN, Port: Port{Interface: Interface{l.NS, spec.Name}}}
	n := len(l.hosts) + 1
	if h.MAC, err = net.ParseMAC(cmp.Or(spec.MAC, fmt.Sprintf("52:54:00:00:%02x:%02x", n>>8, n&0xff))); err != nil {
		return err
	}
	if spec.Switch != "" {
		if h.Port, err = l.port(spec.Switch, spec.Name); err != nil {
			return err
		}
		h.plug(b)
	}
	if h.Namespace, err = l.NewNamespace(hostSettings...); err != nil {
		return err
	}
	if err := Veth(h.Interface(), h.Port.Interface, cmp.Or(spec.MTU, HostMTU), h.MAC); err != nil {
		return err
	}
	if l.Datapath == Userspace {
		if err := h.Interface().ComputeChecksums(); err != nil {
			return err
		}
	}
	for _, address := range spec.Addresses {
		prefix, err := netip.ParsePrefix(address)
		if err != nil {
			return err
		}
		if err := h.AddAddress(address); err != nil {
			return err
		}
		h.IPs = append(h.IPs, prefix.Addr())
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.hosts[h.Name] = h
	return nil
}

// ComputeChecksums turns transmit offload off. The userspace datapath would
// pass on unfinished checksums, so that ping works and TCP does not.
func (i Interface) ComputeChecksums() error {
	return i.NS.Do(func() error {
		tool, err := ethtool.NewEthtool()
		if err != nil {
			return err
		}
		defer tool.Close()
		return tool.Change(i.Name, map[string]bool{"tx-checksum-ip-generic": false})
	})
}

// Interface is the host's own end of its cable.
func (h *Host) Interface() Interface { return Interface{h.Namespace, HostInterface} }

// IPv4 is the first IPv4 address of the host's spec.
func (h *Host) IPv4() netip.Addr { return h.first(netip.Addr.Is4) }

// IPv6 is the first IPv6 address of the host's spec.
func (h *Host) IPv6() netip.Addr { return h.first(netip.Addr.Is6) }

func (h *Host) first(inFamily func(netip.Addr) bool) netip.Addr {
	for _, ip := range h.IPs {
		if inFamily(ip) {
			return ip
		}
	}
	return netip.Addr{}
}

// LinkLocal is the IPv6 address that the host derives from its MAC.
func (h *Host) LinkLocal() netip.Addr {
	m := h.MAC
	return netip.AddrFrom16([16]byte{0xfe, 0x80, 8: m[0] ^ 2, m[1], m[2], 0xff, 0xfe, m[3], m[4], m[5]})
}

// AddAddress gives the interface an address such as "10.1.0.9/24", with no duplicate check.
func (h *Host) AddAddress(address string) error { return h.changeAddress(address, netlink.AddrAdd) }

// RemoveAddress undoes AddAddress.
func (h *Host) RemoveAddress(address string) error { return h.changeAddress(address, netlink.AddrDel) }

func (h *Host) changeAddress(address string, change func(netlink.Link, *netlink.Addr) error) error {
	addr, err := netlink.ParseAddr(address)
	if err != nil {
		return err
	}
	addr.Flags = unix.IFA_F_NODAD
	return h.WithLink(HostInterface, func(link netlink.Link) error { return change(link, addr) })
}

// Neighbor is the MAC that the host has cached for ip, or nil.
func (h *Host) Neighbor(ip netip.Addr) (mac net.HardwareAddr, err error) {
	err = h.eachNeighbor(func(n *netlink.Neigh) error {
		if n.IP.Equal(ip.AsSlice()) {
			mac = n.HardwareAddr
		}
		return nil
	})
	return mac, err
}

// ForgetNeighbors empties the host's ARP and ND caches.
func (h *Host) ForgetNeighbors() error {
	return h.eachNeighbor(func(n *netlink.Neigh) error {
		if err := netlink.NeighDel(n); !errors.Is(err, unix.ENOENT) {
			return err
		}
		return nil
	})
}

func (h *Host) eachNeighbor(fn func(*netlink.Neigh) error) error {
	return h.WithLink(HostInterface, func(link netlink.Link) error {
		neighbors, err := netlink.NeighList(link.Attrs().Index, netlink.FAMILY_ALL)
		for i := range neighbors {
			err = errors.Join(err, fn(&neighbors[i]))
		}
		return err
	})
}

// SetLink brings the host's interface up or down, and with it the carrier of its port.
func (h *Host) SetLink(up bool) error { return h.SetUp(HostInterface, up) }

func (h *Host) plug(b batch) {
	if h.Port.Switch.Unmanaged {
		h.Port.Switch.plug(b, h.Port.Name, fmt.Sprint("tag=", h.vlan))
	} else {
		h.Port.Switch.plug(b, h.Port.Name)
	}
}

// Unplug takes the host's port off its switch, if it is on one.
func (h *Host) Unplug() error {
	if h.Port.Switch == nil {
		return nil
	}
	_, err := h.Port.Switch.OVS.Vsctl("del-port", h.Port.Name)
	h.Port.Switch = nil
	return err
}

// Plug moves the host's port to a switch, as a migration does: the host keeps
// its addresses, caches and connections, and announces nothing. Settings are
// ovs-vsctl assignments for the new Interface row.
func (h *Host) Plug(switchName string, settings ...string) error {
	to, err := h.lab.port(switchName, h.Port.Name)
	if err != nil {
		return err
	}
	if err := h.Unplug(); err != nil {
		return err
	}
	if to.NS != h.Port.NS {
		err := h.Port.NS.WithLink(to.Name, func(link netlink.Link) error {
			return to.NS.withHandle(func(ns netns.NsHandle) error { return netlink.LinkSetNsFd(link, int(ns)) })
		})
		if err != nil {
			return err
		}
	}
	h.Port = to
	if err := to.NS.SetUp(to.Name, true); err != nil {
		return err
	}
	b := batch{}
	h.plug(b)
	if len(settings) > 0 {
		b.add(to.Switch.OVS, append([]string{"set", "Interface", to.Name}, settings...)...)
	}
	return b.commit()
}
