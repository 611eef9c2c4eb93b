package lab

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"syscall"
)

// Edge is a fabric with a gateway of two members, and tenants that have the same addresses.
// Each tenant has TENANT-web on hv1, TENANT-db on hv2 in another network, and a router TENANT-out
// on its own VLAN of the switch wan, which both members reach by their port OutsidePort.
type Edge struct {
	*Controller
	// Gateway is the declaration of the gateway "edge", for the caller to put.
	Gateway Object
	// Underlay and VTEPs are set for VXLAN. VTEPs has the virtual one under "edge".
	Underlay *Underlay
	VTEPs    map[string]*VTEP
}

// OutsidePort is each member's port to the outside.
const OutsidePort = "ext0"

// The tenants and members of an Edge, and the addresses beyond each tenant's outside router.
var (
	EdgeTenants = []string{"acme", "beta"}
	EdgeMembers = []string{"gw1", "gw2"}
	FarAway     = []netip.Addr{netip.MustParseAddr("198.51.100.1"), netip.MustParseAddr("2001:db8:ffff::1")}
)

// OnSubnet is a dual-stack host at 10.SUBNET.0.N and fd00:SUBNET::N.
func OnSubnet(name, at string, subnet, n int) HostSpec {
	return HostSpec{Name: name, Switch: at, Addresses: []string{fmt.Sprintf("10.%d.0.%d/24", subnet, n), fmt.Sprintf("fd00:%d::%d/64", subnet, n)}}
}

// Subnets returns the subnets of OnSubnet.
func Subnets(subnet int) []string {
	return []string{fmt.Sprintf("10.%d.0.0/24", subnet), fmt.Sprintf("fd00:%d::/64", subnet)}
}

// UseRouter makes the first address of each of the host's subnets its default router.
func (h *Host) UseRouter() error {
	for _, ip := range h.IPs {
		bytes := ip.AsSlice()
		bytes[len(bytes)-1] = 1
		router, _ := netip.AddrFromSlice(bytes)
		if _, err := h.Run("ip", "route", "replace", "default", "via", router.String()); err != nil {
			return err
		}
	}
	return nil
}

func edgeTopology(formats []Format) Topology {
	t := Servers(2)
	if slices.ContainsFunc(formats, func(f Format) bool { return f != VXLAN }) {
		t = LeafSpine(1, 2, 1)
		if slices.Contains(formats, VXLAN) {
			t.RunAlone("hv1")
			t.RunAlone("hv2")
		}
		t.Links = append(t.Links, LinkSpec{A: "gw1", B: "core1"}, LinkSpec{A: "gw2", B: "tor2"})
	}
	t.Switches = append(t.Switches, SwitchSpec{Name: "wan", Unmanaged: true},
		SwitchSpec{Name: "gw1", Role: ToR, Instance: "gw1"}, SwitchSpec{Name: "gw2", Role: Hypervisor, Instance: "gw2"})
	for _, member := range EdgeMembers {
		t.Links = append(t.Links, LinkSpec{A: member, B: "wan", PortA: OutsidePort})
	}
	for _, tenant := range EdgeTenants {
		t.Hosts = append(t.Hosts, OnSubnet(tenant+"-web", "hv1", 1, 10), OnSubnet(tenant+"-db", "hv2", 2, 10))
	}
	return t
}

// BuildEdge builds an Edge, with its networks and VMs but not yet its gateway.
// The networks have the first format. The fabric can carry the others too.
func (c *Controller) BuildEdge(ctx context.Context, format Format, others ...Format) (*Edge, error) {
	formats := append([]Format{format}, others...)
	e := &Edge{Controller: c, Gateway: Object{"members": []Object{{"switch": "gw1"}, {"switch": "gw2"}}}}
	err := c.Adopt(ctx, edgeTopology(formats))
	if err == nil && slices.Contains(formats, VXLAN) {
		err = e.tunnel()
	}
	for i, tenant := range EdgeTenants {
		if err == nil {
			err = errors.Join(e.AddNetwork(tenant, format, 1, c.lab.Host(tenant+"-web")), e.AddNetwork(tenant, format, 2, c.lab.Host(tenant+"-db")),
				e.AddOutside(tenant, tenant+"-out", 10*(i+1)))
		}
	}
	return e, err
}

func (e *Edge) declare(list string, item Object) {
	items, _ := e.Gateway[list].([]Object)
	e.Gateway[list] = append(items, item)
}

// AddNetwork registers a host in a network of the same name, and adds that to the Gateway.
func (e *Edge) AddNetwork(tenant string, format Format, subnet int, h *Host) error {
	network := format.Network()
	network["tenant"], network["subnets"] = tenant, Subnets(subnet)
	e.declare("networks", Object{"network": h.Name})
	return errors.Join(e.Put("/v1/networks/"+h.Name, network), e.Register(h.VM(h.Name)), h.UseRouter())
}

// AddOutside puts a router on a VLAN of wan, and adds the link and the default routes to the Gateway.
func (e *Edge) AddOutside(tenant, name string, vlan int) error {
	router := HostSpec{Name: name, Switch: "wan", VLAN: vlan, Addresses: []string{"192.0.2.254/24", "2001:db8::fe/64"}}
	if err := e.lab.Add(Topology{Hosts: []HostSpec{router}}); err != nil {
		return err
	}
	e.declare("outside", Object{
		"tenant": tenant, "port": OutsidePort, "vlan": vlan, "subnets": []string{"192.0.2.0/24", "2001:db8::/64"},
		"ips":  []string{"192.0.2.1", "2001:db8::1"},
		"real": Object{"gw1": []string{"192.0.2.2", "2001:db8::2"}, "gw2": []string{"192.0.2.3", "2001:db8::3"}},
	})
	e.declare("routes", Object{"tenant": tenant, "to": "0.0.0.0/0", "via": "192.0.2.254"})
	e.declare("routes", Object{"tenant": tenant, "to": "::/0", "via": "2001:db8::fe"})
	h := e.lab.Host(name)
	return errors.Join(h.AddAddress(FarAway[0].String()+"/32"), h.AddAddress(FarAway[1].String()+"/128"), h.UseRouter())
}

// tunnel gives both members the virtual VTEP, and the underlay a route to it through each.
func (e *Edge) tunnel() (err error) {
	if e.Underlay, err = e.lab.NewUnderlay(0); err != nil {
		return err
	}
	if e.VTEPs, err = e.Tunnel(e.Underlay, "hv1", "hv2", "gw1", "gw2"); err != nil {
		return err
	}
	virtual := netip.MustParseAddr("172.16.100.1")
	e.VTEPs["edge"], e.Gateway["vtep"] = &VTEP{IP: virtual}, virtual
	device, route := underlayBridge, []string{"route add", virtual.String()}
	if e.lab.Datapath == Kernel {
		device = underlayInterface
	}
	for _, member := range EdgeMembers {
		err = errors.Join(err, e.lab.Switch(member).OVS.NS.ipBatch(fmt.Sprintf("address add %s/32 dev %s", virtual, device)))
		route = append(route, "nexthop via", e.VTEPs[member].IP.String())
	}
	return errors.Join(err, e.Underlay.ipBatch(strings.Join(route, " ")))
}

// Declare puts the Gateway, and waits until its members are active and the switches use them.
func (e *Edge) Declare(ctx context.Context) error {
	if err := e.Put("/v1/gateways/edge", e.Gateway); err != nil {
		return err
	}
	for _, member := range EdgeMembers {
		if err := e.AwaitMember(ctx, member, "active"); err != nil {
			return err
		}
	}
	return errors.Join(e.WaitSynced(ctx), e.lab.Settle())
}

// AwaitMember waits until a member has a state.
func (e *Edge) AwaitMember(ctx context.Context, member, state string) error {
	return e.poll(ctx, func() error {
		var gateway struct {
			Status []struct{ Switch, State, Reason string }
		}
		err := e.Get("/v1/gateways/edge", &gateway)
		for _, m := range gateway.Status {
			if m.Switch == member && m.State != state {
				return fmt.Errorf("member %s is %s, want %s: %s", member, m.State, state, m.Reason)
			}
		}
		return err
	})
}

// KillMember ends a member as a loss of power does, and returns the way to bring it back.
func (e *Edge) KillMember(member string) (revive func() error, err error) {
	ovs, links := e.lab.Switch(member).OVS, append(e.lab.LinksOf(member), e.lab.Link(member, "wan"))
	ovs.Vswitchd.Signal(syscall.SIGKILL)
	for _, k := range links {
		err = errors.Join(err, k.Cut())
	}
	return func() (err error) {
		for _, k := range links {
			err = errors.Join(err, k.Restore())
		}
		if err = errors.Join(err, ovs.Restart()); err == nil && e.Underlay != nil && e.lab.Datapath == Userspace {
			v := e.VTEPs[member]
			_, err = ovs.Appctl("tnl/neigh/set", underlayBridge, v.IP.Prev().String(), v.routerMAC().String())
		}
		return err
	}, err
}

// Carried returns how many packets a member has routed.
func (e *Edge) Carried(member string) (packets int, err error) {
	var flows struct {
		Items []struct {
			Table   string `json:"table_name"`
			Packets int
		}
	}
	err = errors.Join(e.lab.Settle(), e.Get("/v1/switches/"+member+"/flows", &flows))
	for _, f := range flows.Items {
		if f.Table == "gateway-receive" {
			packets += f.Packets
		}
	}
	return packets, err
}
