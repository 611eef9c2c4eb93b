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
	MTU   int
	vteps []*VTEP
}

// VTEP is a machine's attachment to an Underlay.
type VTEP struct {
	IP netip.Addr
	// Wire is the router's end of the cable. It receives what the VTEP sends.
	Wire Interface
}

// NewUnderlay starts a router. An mtu of 0 is FabricMTU.
func (l *Lab) NewUnderlay(mtu int) (*Underlay, error) {
	ns, err := l.NewNamespace("net/ipv4/ip_forward=1", "net/ipv6/conf/default/disable_ipv6=1")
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

// cable joins a namespace to the router. The Nth gets 172.16.N.2.
func (u *Underlay) cable(ns *Namespace) (*VTEP, error) {
	n := len(u.vteps) + 1
	v := &VTEP{IP: netip.AddrFrom4([4]byte{172, 16, byte(n), 2}), Wire: Interface{u.Namespace, fmt.Sprint("vtep", n)}}
	u.vteps = append(u.vteps, v)
	near := Interface{ns, underlayInterface}
	if err := Veth(near, v.Wire, u.MTU, v.MAC()); err != nil {
		return nil, err
	}
	if err := cmp.Or(v.Wire.ComputeChecksums(), near.ComputeChecksums()); err != nil {
		return nil, err
	}
	return v, u.ipBatch(fmt.Sprintf("link set dev %s address %s", v.Wire.Name, v.routerMAC()),
		fmt.Sprintf("address add %s/24 dev %s", v.IP.Prev(), v.Wire.Name))
}

// MAC is the address that the VTEP has on its cable.
func (v *VTEP) MAC() net.HardwareAddr { return append(net.HardwareAddr{2, 0}, v.IP.AsSlice()...) }

func (v *VTEP) routerMAC() net.HardwareAddr {
	return append(net.HardwareAddr{2, 0}, v.IP.Prev().AsSlice()...)
}

func (v *VTEP) configure(ns *Namespace, device string) error {
	return ns.ipBatch("link set up dev "+device,
		fmt.Sprintf("address add %s/24 dev %s", v.IP, device), fmt.Sprintf("route add 172.16.0.0/16 via %s", v.IP.Prev()))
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
	_, err = o.Appctl("tnl/neigh/set", underlayBridge, v.IP.Prev().String(), v.routerMAC().String())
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
		fmt.Sprintf("link add %s mtu %d master br0 up type vxlan id %d dstport 4789 local %s", TunnelPort, HostMTU, vni, v.IP),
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
