package lab

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"strings"
)

// VXLAN is the Format of a network over an Underlay. It is not among Formats.
const VXLAN Format = "vxlan"

// TunnelPort is the name of a switch's VXLAN port, and of a Linux VTEP's device.
const TunnelPort = "vxlan0"

const (
	underlayInterface = "underlay"
	underlayBridge    = "br-underlay"
)

// Underlay is an IP router. Each VTEP is on a subnet of its own.
type Underlay struct {
	*Namespace
	// MTU is that of the cables which are added from now on.
	MTU int
	// IPv6 and Shared are for before the first cable. Shared puts all VTEPs on one subnet, where multicast floods.
	IPv6, Shared bool
	vteps        []*VTEP
}

// VTEP is a machine's attachment to an Underlay.
type VTEP struct {
	IP netip.Addr
	// Wire is the router's end of the cable. It receives what the VTEP sends.
	Wire Interface

	router netip.Prefix
}

// NewUnderlay starts a router. An mtu of 0 is FabricMTU.
func (l *Lab) NewUnderlay(mtu int) (*Underlay, error) {
	ns, err := l.NewNamespace("net/ipv4/ip_forward=1", "net/ipv6/conf/all/forwarding=1", "net/ipv6/conf/default/disable_ipv6=1")
	return &Underlay{Namespace: ns, MTU: cmp.Or(mtu, FabricMTU)}, err
}

// ipBatch runs `ip` commands in the namespace.
func (ns *Namespace) ipBatch(commands ...string) error {
	for _, command := range commands {
		if _, err := ns.Run("ip", strings.Fields(command)...); err != nil {
			return err
		}
	}
	return nil
}

// Address returns 172.16.SUBNET.HOST or fd16:0:0:SUBNET::HOST, with its subnet's length.
func (u *Underlay) Address(subnet, host int) netip.Prefix {
	if u.IPv6 {
		return netip.PrefixFrom(netip.AddrFrom16([16]byte{0xfd, 0x16, 7: byte(subnet), 15: byte(host)}), 64)
	}
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{172, 16, byte(subnet), byte(host)}), 24)
}

// addAddress gives a device an address that is ready at once.
func (ns *Namespace) addAddress(address netip.Prefix, device string) error {
	if address.Addr().Is6() {
		if err := ns.Sysctl("net/ipv6/conf/"+device+"/accept_dad=0", "net/ipv6/conf/"+device+"/disable_ipv6=0"); err != nil {
			return err
		}
	}
	return ns.ipBatch(fmt.Sprintf("address add %s dev %s", address, device))
}

// cable joins a namespace to the router. The Nth is host 2 of subnet N, or if they share one host N+1 of subnet 0.
func (u *Underlay) cable(ns *Namespace) (*VTEP, error) {
	n := len(u.vteps) + 1
	subnet, host := n, 2
	if u.Shared {
		subnet, host = 0, n+1
	}
	v := &VTEP{IP: u.Address(subnet, host).Addr(), Wire: Interface{u.Namespace, fmt.Sprint("vtep", n)}, router: u.Address(subnet, 1)}
	u.vteps = append(u.vteps, v)
	near := Interface{ns, underlayInterface}
	if err := Veth(near, v.Wire, u.MTU, v.MAC()); err != nil {
		return nil, err
	}
	if err := cmp.Or(v.Wire.ComputeChecksums(), near.ComputeChecksums()); err != nil {
		return nil, err
	}
	if !u.Shared {
		return v, cmp.Or(u.ipBatch(fmt.Sprintf("link set dev %s address %s", v.Wire.Name, v.routerMAC())), u.addAddress(v.router, v.Wire.Name))
	}
	if n == 1 {
		err := cmp.Or(u.ipBatch(fmt.Sprintf("link add lan address %s up type bridge mcast_snooping 0", v.routerMAC())), u.addAddress(v.router, "lan"))
		if err != nil {
			return nil, err
		}
	}
	return v, u.ipBatch("link set master lan dev " + v.Wire.Name)
}

// MAC is the address that the VTEP has on its cable.
func (v *VTEP) MAC() net.HardwareAddr { return underlayMAC(v.IP) }

func (v *VTEP) routerMAC() net.HardwareAddr { return underlayMAC(v.router.Addr()) }

func underlayMAC(ip netip.Addr) net.HardwareAddr {
	b := ip.AsSlice()
	if ip.Is6() {
		b = []byte{b[0], b[1], b[7], b[15]}
	}
	return append(net.HardwareAddr{2, 0}, b...)
}

func (v *VTEP) configure(ns *Namespace, device string) error {
	all := netip.PrefixFrom(v.IP, 16).Masked()
	return cmp.Or(ns.ipBatch("link set up dev "+device), ns.addAddress(netip.PrefixFrom(v.IP, v.router.Bits()), device),
		ns.ipBatch(fmt.Sprintf("route add %s via %s", all, v.router.Addr())))
}

// Attach gives a switch's machine an address on the underlay. The switch needs
// an Instance to itself. It gets no tunnel port: see AddTunnelPort.
func (u *Underlay) Attach(s *Switch) (*VTEP, error) {
	o := s.OVS
	v, err := u.cable(o.NS)
	if err != nil {
		return nil, err
	}
	if u.lab.Datapath == Kernel {
		return v, v.configure(o.NS, underlayInterface)
	}
	// The userspace datapath ends tunnels only at a bridge of its own. The
	// kernel sees the cable too, and must not answer there.
	if err := o.NS.ipBatch("link set arp off address 02:00:00:00:00:02 dev " + underlayInterface); err != nil {
		return nil, err
	}
	if _, err := o.Vsctl("add-br", underlayBridge, "--", "set", "Bridge", underlayBridge, "datapath_type="+string(Userspace),
		fmt.Sprintf("other_config:hwaddr=%q", v.MAC().String()),
		"--", "add-port", underlayBridge, underlayInterface); err != nil {
		return nil, err
	}
	if err := v.configure(o.NS, underlayBridge); err != nil {
		return nil, err
	}
	// OVS drops the packet that makes it resolve a next hop.
	_, err = o.Appctl("tnl/neigh/set", underlayBridge, v.router.Addr().String(), v.routerMAC().String())
	return v, err
}

// AddTunnelPort makes the switch's flow-based VXLAN port, as an operator without OVSDB would.
func (s *Switch) AddTunnelPort() error {
	_, err := s.OVS.Vsctl("--may-exist", "add-port", s.Bridge, TunnelPort, "--", "set", "Interface", TunnelPort,
		"type=vxlan", "options:remote_ip=flow", "options:local_ip=flow", "options:key=flow")
	return err
}

// AttachLinux puts a loose host behind a plain Linux vxlan device and a bridge,
// on a machine of their own. The device learns, and floods to each peer.
func (u *Underlay) AttachLinux(h *Host, vni int, peers ...*VTEP) (*VTEP, error) {
	return u.attachLinux(h, vni, "", peers)
}

// AttachLinuxToGroup is AttachLinux for a device that floods to a multicast group.
func (u *Underlay) AttachLinuxToGroup(h *Host, vni int, group netip.Addr) (*VTEP, error) {
	return u.attachLinux(h, vni, fmt.Sprintf("group %s dev %s", group, underlayInterface), nil)
}

func (u *Underlay) attachLinux(h *Host, vni int, options string, peers []*VTEP) (*VTEP, error) {
	ns, err := u.lab.NewNamespace("net/ipv6/conf/default/disable_ipv6=1")
	if err != nil {
		return nil, err
	}
	v, err := u.cable(ns)
	if err != nil {
		return nil, err
	}
	if err := cmp.Or(v.configure(ns, underlayInterface), h.Port.NS.ipBatch(fmt.Sprintf("link set dev %s netns %s", h.Port.Name, ns.Path()))); err != nil {
		return nil, err
	}
	h.Port.NS = ns
	err = ns.ipBatch("link add br0 up type bridge mcast_snooping 0",
		fmt.Sprintf("link add %s mtu %d master br0 up type vxlan id %d dstport 4789 local %s %s", TunnelPort, HostMTU, vni, v.IP, options),
		fmt.Sprintf("link set dev %s master br0 up", h.Port.Name))
	for _, peer := range peers {
		if err == nil {
			_, err = ns.Run("bridge", "fdb", "append", "00:00:00:00:00:00", "dev", TunnelPort, "dst", peer.IP.String())
		}
	}
	return v, err
}

// Servers is hypervisors hv1 onwards with no links, each on a machine of its own.
func Servers(n int, hosts ...HostSpec) Topology {
	t := Topology{Hosts: hosts}
	for i := range n {
		name := fmt.Sprint("hv", i+1)
		t.Switches = append(t.Switches, SwitchSpec{Name: name, Role: Hypervisor, Instance: name})
	}
	return t
}

// Tunnel attaches the named switches to an underlay, makes their tunnel ports and declares their VTEPs.
func (c *Controller) Tunnel(u *Underlay, names ...string) (map[string]*VTEP, error) {
	vteps := map[string]*VTEP{}
	for _, name := range names {
		s := c.lab.Switch(name)
		v, err := u.Attach(s)
		if err != nil {
			return nil, err
		}
		vteps[name] = v
		if err := cmp.Or(s.AddTunnelPort(), c.Amend(name, Object{"vtep": v.IP})); err != nil {
			return nil, err
		}
		if u.IPv6 {
			if _, err := s.OVS.Vsctl("set", "Interface", TunnelPort, "options:csum=true"); err != nil {
				return nil, err
			}
		}
	}
	return vteps, nil
}

// Amend changes some fields of a switch's declaration, and keeps the others.
func (c *Controller) Amend(name string, fields Object) error {
	var body Object
	if err := c.Get("/v1/switches/"+name, &body); err != nil {
		return err
	}
	for field, value := range fields {
		body[field] = value
	}
	return c.Put("/v1/switches/"+name, body)
}
