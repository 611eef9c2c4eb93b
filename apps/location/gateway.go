package location

import (
	"iter"
	"maps"
	"net/netip"
	"slices"
)

// Gateway is a group of switches that route between networks, and to the outside.
type Gateway struct {
	Name     string      `json:"name"`
	Declared GatewaySpec `json:"declared"`
	// MAC and VTEP are the virtual ones.
	MAC      MAC        `json:"mac"`
	VTEP     netip.Addr `json:"vtep,omitzero"`
	Members  []Member   `json:"members"`
	Segments []Segment  `json:"segments"`
	Routes   []Route    `json:"routes,omitempty"`
	// Former are the link-local addresses of earlier virtual MACs. VMs may still have one as their router.
	Former []netip.Addr `json:"former,omitempty"`
}

// Member is a switch of a gateway, and its real MAC.
type Member struct {
	Switch string `json:"switch"`
	MAC    MAC    `json:"mac"`
}

// Segment is a network or an outside link that a gateway is on.
type Segment struct {
	// Network is empty for an outside link, and Port for a network.
	Network string `json:"network,omitempty"`
	Port    string `json:"port,omitempty"`
	VLAN    uint16 `json:"vlan,omitempty"`
	// Tenant is empty for a segment of the default table.
	Tenant  string         `json:"tenant,omitempty"`
	MTU     int            `json:"mtu,omitempty"`
	Subnets []netip.Prefix `json:"subnets"`
	Virtual []netip.Addr   `json:"virtual,omitempty"`
	// Real has, by switch, one address for each of Subnets.
	Real map[string][]netip.Addr `json:"real"`
}

// Route is an entry of a tenant's table, or of the default table.
type Route struct {
	Tenant string       `json:"tenant,omitempty"`
	To     netip.Prefix `json:"to"`
	// Via is zero if To is a subnet of the segment.
	Via netip.Addr `json:"via,omitzero"`
	// Segment is an index into Gateway.Segments.
	Segment int `json:"segment"`
	// Shared marks a subnet that may use the default table, and that the default table leads back to.
	Shared bool `json:"shared,omitempty"`
	// Backup marks a route that is used while the next hops of the earlier ones to its prefix are silent.
	Backup bool `json:"backup,omitempty"`
}

// maxFormer is how many earlier link-local addresses a gateway keeps.
const maxFormer = 4

// Spec returns the declaration that gives this gateway. Its lists must not be changed.
func (g *Gateway) Spec() GatewaySpec { return g.Declared }

// Member returns the member on a switch, or nil.
func (g *Gateway) Member(name string) *Member {
	if i := slices.IndexFunc(g.Members, func(m Member) bool { return m.Switch == name }); i >= 0 {
		return &g.Members[i]
	}
	return nil
}

// VirtualIPs returns the addresses that the virtual MAC answers for on a segment, link-local ones included.
func (g *Gateway) VirtualIPs(s *Segment) []netip.Addr {
	if !slices.ContainsFunc(s.Virtual, netip.Addr.Is6) {
		return s.Virtual
	}
	return slices.Concat(s.Virtual, []netip.Addr{LinkLocal(g.MAC)}, g.Former)
}

// RealIPs returns a member's addresses on a segment, its link-local one included.
func (m *Member) RealIPs(s *Segment) []netip.Addr {
	return (&VM{MAC: m.MAC, IPs: s.Real[m.Switch]}).OwnIPs()
}

// A member has a seat in each network that it routes: a VM with no port, which
// has the member's real addresses. That gives it the network's entries, a
// location and a place among the VTEPs.

// Virtual reports whether the entry stands for something that a switch does itself, and so has no port.
func (vm *VM) Virtual() bool { return vm.IsGateway() }

// IsGateway reports whether the VM is the seat of a gateway's member.
func (vm *VM) IsGateway() bool { return vm.Extra != nil && vm.Gateway != "" }

func seatName(member, network string) string { return "gateway " + member + " in " + network }

// SeatOf returns the seat that a gateway's member has in a network, or nil.
func (d *Directory) SeatOf(member, network string) *VM {
	if vm := d.VM(seatName(member, network)); vm != nil && vm.IsGateway() {
		return vm
	}
	return nil
}

// gateways indexes the gateways.
type gateways struct {
	*collection[Gateway]
	bySwitch  map[string]*Gateway
	byVTEP    map[netip.Addr]*Gateway
	byNetwork map[string]routed
	seats     int
}

type routed struct {
	*Gateway
	segment *Segment
}

func newGateways(d *Directory) *gateways {
	index := &gateways{bySwitch: map[string]*Gateway{}, byVTEP: map[netip.Addr]*Gateway{}, byNetwork: map[string]routed{}}
	index.collection = newCollection(d, "gateways", func(g *Gateway, add bool) {
		put(index.byVTEP, g.VTEP, g, add)
		for _, m := range g.Members {
			put(index.bySwitch, m.Switch, g, add)
		}
		if seats := len(g.Declared.Networks) * len(g.Members); add {
			index.seats += seats
		} else {
			index.seats -= seats
		}
		for i := range g.Segments {
			put(index.byNetwork, g.Segments[i].Network, routed{g, &g.Segments[i]}, add)
		}
	})
	return index
}

// Gateway returns the gateway of that name, or nil.
func (d *Directory) Gateway(name string) *Gateway { return d.gateways.items[name] }

// Gateways yields every gateway, in no order.
func (d *Directory) Gateways() iter.Seq[*Gateway] { return maps.Values(d.gateways.items) }

// GatewayOn returns the gateway that a switch is a member of, or nil.
func (d *Directory) GatewayOn(name string) *Gateway { return d.gateways.bySwitch[name] }

// GatewayOf returns the gateway that routes a network and its segment there, or nil twice.
func (d *Directory) GatewayOf(network string) (*Gateway, *Segment) {
	r := d.gateways.byNetwork[network]
	return r.Gateway, r.segment
}

// IsOutside reports whether a port of a switch carries a gateway's outside links.
func (d *Directory) IsOutside(name, port string) bool {
	g := d.GatewayOn(name)
	return g != nil && port != "" && slices.ContainsFunc(g.Segments, func(s Segment) bool { return s.Port == port })
}

// PutGateway creates a gateway, or replaces its declaration. It takes over spec's lists.
func (tx *Tx) PutGateway(name string, spec GatewaySpec) error {
	g, err := tx.parseGateway(name, spec)
	if err != nil {
		return err
	}
	if err := tx.claimForGateway(g); err != nil {
		return err
	}
	old := tx.Gateway(name)
	if old != nil {
		former := append(slices.Clone(old.Former), LinkLocal(old.MAC))
		former = slices.DeleteFunc(former, func(ip netip.Addr) bool {
			return ip == LinkLocal(g.MAC) || slices.ContainsFunc(g.Members, func(m Member) bool { return ip == LinkLocal(m.MAC) })
		})
		g.Former = former[max(0, len(former)-maxFormer):]
		emptyToNil(&g.Former)
	}
	tx.gateways.set(name, g)
	if old != nil {
		tx.unseat(old)
	}
	for _, s := range g.Segments {
		for _, m := range g.Members {
			if s.Network == "" {
				continue
			}
			seat := &VM{
				Name: seatName(m.Switch, s.Network), Network: s.Network, Attachment: Attachment{Switch: m.Switch},
				MAC: m.MAC, IPs: s.Real[m.Switch], Router: true, Extra: &Extra{Gateway: name},
			}
			if was := tx.VM(seat.Name); was != nil && !was.IsGateway() {
				return Refuse(Conflict, "members", "VM %q has the name of a member's seat; rename it", seat.Name)
			} else if was != nil {
				seat.Picks = was.Picks
			}
			if err := tx.place(seat, tx.Network(s.Network)); err != nil {
				return err
			}
		}
	}
	return nil
}

// DeleteGateway deletes a gateway.
func (tx *Tx) DeleteGateway(name string) error {
	g := tx.Gateway(name)
	if g == nil {
		return Refuse(NotFound, "name", "there is no gateway %q", name)
	}
	tx.gateways.set(name, nil)
	tx.unseat(g)
	return nil
}

// unseat removes those seats of a replaced gateway that no gateway needs now.
func (tx *Tx) unseat(old *Gateway) {
	for _, s := range old.Segments {
		now, _ := tx.GatewayOf(s.Network)
		for _, m := range old.Members {
			if seat := tx.SeatOf(m.Switch, s.Network); seat != nil && (now == nil || now.Member(m.Switch) == nil) {
				tx.vms.set(seat.Name, nil)
				tx.vacate(seat, nil)
			}
		}
	}
}
