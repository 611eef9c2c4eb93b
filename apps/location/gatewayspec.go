package location

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
)

// GatewaySpec is a gateway group as the operator declares it.
type GatewaySpec struct {
	MAC      string               `json:"mac,omitempty" doc:"The virtual MAC. Derived from the gateway's name if left out"`
	VTEP     string               `json:"vtep,omitempty" doc:"The virtual VTEP, by which unmanaged VTEPs reach the gateway"`
	Members  []MemberSpec         `json:"members" doc:"The switches that route. All are active"`
	Networks []GatewayNetworkSpec `json:"networks" doc:"The networks whose subnets the gateway routes"`
	Outside  []OutsideSpec        `json:"outside,omitempty" doc:"The links that lead out of the fabric"`
	Routes   []RouteSpec          `json:"routes,omitempty" doc:"Where packets go that are for none of the subnets. Of several routes to one prefix, the first whose next hop answers is used"`
}

// MemberSpec is one switch of a gateway.
type MemberSpec struct {
	Switch string `json:"switch" doc:"A ToR or a hypervisor. Its vtep is the member's real VTEP"`
	MAC    string `json:"mac,omitempty" doc:"The real MAC. Derived from the gateway's and the switch's names if left out"`
}

// GatewayNetworkSpec is a gateway's place in one network.
type GatewayNetworkSpec struct {
	Network string              `json:"network" doc:"A network with subnets. Its tenant decides which routes apply"`
	IPs     []string            `json:"ips,omitempty" doc:"The virtual IP of each subnet. The default is the subnet's first address"`
	Real    map[string][]string `json:"real,omitempty" pair:"SWITCH=IP" doc:"By switch, the member's real IP in each subnet. The default is a free one from the top"`
	MTU     int                 `json:"mtu,omitempty" doc:"The largest packet to route into the network. The default is its dhcp_mtu, or no limit"`
}

// OutsideSpec is a link or a VLAN that each member has.
type OutsideSpec struct {
	Tenant  string              `json:"tenant,omitempty" doc:"Whose link it is. Without a tenant it belongs to the default table"`
	Port    string              `json:"port" doc:"The interface's name on each member"`
	VLAN    int                 `json:"vlan,omitempty" doc:"The tag on the port. 0 is untagged"`
	Subnets []string            `json:"subnets" doc:"The link's IPv4 and IPv6 prefixes"`
	IPs     []string            `json:"ips,omitempty" doc:"The virtual IP of each subnet, for outside routers to send to"`
	Real    map[string][]string `json:"real" pair:"SWITCH=IP" doc:"By switch, the member's real IP in each subnet"`
	MTU     int                 `json:"mtu,omitempty" doc:"The link's MTU. The default is 1500"`
}

// RouteSpec is one static route.
type RouteSpec struct {
	Tenant string `json:"tenant,omitempty" doc:"Whose route it is. Without a tenant it is in the default table"`
	To     string `json:"to" doc:"A prefix, such as 0.0.0.0/0"`
	Via    string `json:"via" doc:"The next hop, in a subnet of the same table"`
}

// Limits and defaults of a gateway.
const (
	MaxMembers = 16
	// maxEntries bounds each of a gateway's other lists.
	maxEntries = 10_000
	outsideMTU = 1500
	// Real IPv6 addresses count down from the top of this many bits.
	realBitsV6 = 16
)

// within puts the path of a list's item before the field of a refusal.
func within(list string, i int, err error) error {
	if refusal, ok := errors.AsType[*Error](err); ok {
		refusal.Field = fmt.Sprintf("%s[%d].%s", list, i, refusal.Field)
	}
	return err
}

// macOr parses a MAC, or derives one from seed if there is none.
func macOr(text, seed string) (MAC, error) {
	if text != "" {
		return parseMAC("mac", text)
	}
	sum := sha256.Sum256([]byte("gateway\x00" + seed))
	sum[0] = derivedMACStart
	return MAC(sum[:]), nil
}

func (tx *Tx) parseGateway(name string, spec GatewaySpec) (*Gateway, error) {
	g := &Gateway{Name: name, Declared: spec}
	err := checkName("name", name)
	switch {
	case err != nil:
		return nil, err
	case len(spec.Members) == 0 || len(spec.Members) > MaxMembers:
		return nil, Refuse(Invalid, "members", "has %d entries; a gateway needs 1 to %d", len(spec.Members), MaxMembers)
	case len(spec.Networks) == 0 || len(spec.Networks) > maxEntries:
		return nil, Refuse(Invalid, "networks", "has %d entries; a gateway needs 1 to %d", len(spec.Networks), maxEntries)
	case len(spec.Outside) > maxEntries:
		return nil, Refuse(Invalid, "outside", "has %d entries, the limit is %d", len(spec.Outside), maxEntries)
	case len(spec.Routes) > maxEntries:
		return nil, Refuse(Invalid, "routes", "has %d entries, the limit is %d", len(spec.Routes), maxEntries)
	}
	if g.MAC, err = macOr(spec.MAC, name); err != nil {
		return nil, err
	}
	if g.VTEP, err = parseVTEP(spec.VTEP); err != nil {
		return nil, err
	}
	for i, member := range spec.Members {
		if err := g.addMember(member); err != nil {
			return nil, within("members", i, err)
		}
	}
	for i, network := range spec.Networks {
		if err := tx.addNetwork(g, network); err != nil {
			return nil, within("networks", i, err)
		}
	}
	for i, link := range spec.Outside {
		if err := g.addOutside(link); err != nil {
			return nil, within("outside", i, err)
		}
	}
	for i, route := range spec.Routes {
		if err := g.addRoute(route); err != nil {
			return nil, within("routes", i, err)
		}
	}
	g.share()
	return g, nil
}

func (g *Gateway) addMember(spec MemberSpec) error {
	mac, err := macOr(spec.MAC, g.Name+"\x00"+spec.Switch)
	switch err = cmp.Or(checkName("switch", spec.Switch), err); {
	case err != nil:
		return err
	case g.Member(spec.Switch) != nil:
		return Refuse(Invalid, "switch", "%q is listed twice", spec.Switch)
	case mac == g.MAC:
		return Refuse(Invalid, "mac", "%s is the virtual MAC; a real address must differ from it", mac)
	case slices.ContainsFunc(g.Members, func(m Member) bool { return m.MAC == mac }):
		return Refuse(Invalid, "mac", "%s is the real MAC of another member", mac)
	}
	g.Members = append(g.Members, Member{spec.Switch, mac})
	return nil
}

func (tx *Tx) addNetwork(g *Gateway, spec GatewayNetworkSpec) error {
	network := tx.Network(spec.Network)
	other, before := tx.GatewayOf(spec.Network)
	switch {
	case network == nil:
		return Refuse(Invalid, "network", "there is no network %q", spec.Network)
	case len(network.Subnets) == 0:
		return Refuse(Conflict, "network", "network %q has no subnets to route", network.Name)
	case other != nil && other.Name != g.Name:
		return Refuse(Conflict, "network", "gateway %q routes network %q already", other.Name, network.Name)
	case slices.ContainsFunc(g.Segments, func(s Segment) bool { return s.Network == network.Name }):
		return Refuse(Invalid, "network", "%q is listed twice", network.Name)
	}
	s := Segment{Network: network.Name, Tenant: network.Tenant, MTU: cmp.Or(spec.MTU, network.DHCPMTU), Subnets: network.Subnets}
	if err := cmp.Or(g.connect("network", &s), g.parseAddresses(&s, spec.IPs, spec.Real)); err != nil {
		return err
	}
	for i, subnet := range s.Subnets {
		if !slices.ContainsFunc(s.Virtual, subnet.Contains) {
			first := subnet.Addr().Next()
			if !usable(subnet, first) || s.uses(first) {
				return Refuse(Conflict, "ips", "the first address of %s is not free to be its virtual IP; name one", subnet)
			}
			s.Virtual = append(s.Virtual, first)
		}
		// A member keeps the address that it has, before any other is given one.
		for _, m := range g.Members {
			if before != nil && !s.Real[m.Switch][i].IsValid() {
				if had := ipIn(subnet, before.Real[m.Switch]); usable(subnet, had) && !s.uses(had) {
					s.Real[m.Switch][i] = had
				}
			}
		}
		for _, m := range g.Members {
			for ip := top(subnet); !s.Real[m.Switch][i].IsValid(); ip = ip.Prev() {
				if !usable(subnet, ip) {
					return Refuse(Conflict, "real", "%s has no free address left for member %q", subnet, m.Switch)
				}
				if !s.uses(ip) && !tx.taken(network, ip) {
					s.Real[m.Switch][i] = ip
				}
			}
		}
	}
	g.Segments = append(g.Segments, s)
	return nil
}

func (g *Gateway) addOutside(spec OutsideSpec) error {
	at, err := ParseAttachment(g.Members[0].Switch, spec.Port, spec.VLAN)
	if err = cmp.Or(err, checkName("port", spec.Port), checkOptionalName("tenant", spec.Tenant)); err != nil {
		return err
	}
	s := Segment{Port: at.Port, VLAN: at.VLAN, Tenant: spec.Tenant, MTU: cmp.Or(spec.MTU, outsideMTU)}
	switch s.Subnets, err = parseList("subnets", spec.Subnets, parseSubnet); {
	case err != nil:
		return err
	case len(s.Subnets) == 0:
		return Refuse(Invalid, "subnets", "an outside link needs at least one")
	case s.Port == TunnelPort:
		return Refuse(Invalid, "port", "%q is the name of the tunnel port", s.Port)
	case slices.ContainsFunc(g.Segments, func(other Segment) bool { return other.Port == s.Port && other.VLAN == s.VLAN }):
		return Refuse(Invalid, "vlan", "port %q has a link %s already; each link needs a port or a VLAN of its own", s.Port, describeVLAN(s.VLAN))
	case s.Tenant != "" && !slices.ContainsFunc(g.Segments, func(other Segment) bool { return other.Tenant == s.Tenant }):
		return Refuse(Invalid, "tenant", "none of the gateway's networks belongs to tenant %q", s.Tenant)
	}
	if err := cmp.Or(g.connect("subnets", &s), g.parseAddresses(&s, spec.IPs, spec.Real)); err != nil {
		return err
	}
	for _, m := range g.Members {
		if i := slices.Index(s.Real[m.Switch], netip.Addr{}); i >= 0 {
			return Refuse(Invalid, "real", "member %q needs an address in %s", m.Switch, s.Subnets[i])
		}
	}
	g.Segments = append(g.Segments, s)
	return nil
}

// parseAddresses reads the addresses that the operator chose. It leaves the other real ones zero.
func (g *Gateway) parseAddresses(s *Segment, virtual []string, byMember map[string][]string) (err error) {
	if s.MTU != 0 && (s.MTU < minDHCPMTU || s.MTU > maxGatewayMTU) {
		return Refuse(Invalid, "mtu", "%d is not between %d and %d", s.MTU, minDHCPMTU, maxGatewayMTU)
	}
	parse := func(field string, texts []string) ([]netip.Addr, error) {
		ips, err := parseList(field, texts, parseIP)
		bySubnet := make([]netip.Addr, len(s.Subnets))
		for _, ip := range ips {
			switch i := slices.IndexFunc(s.Subnets, func(p netip.Prefix) bool { return usable(p, ip) }); {
			case i < 0:
				return nil, Refuse(Invalid, field, "%s is not a host's address in any of %s", ip, s.Subnets)
			case bySubnet[i].IsValid():
				return nil, Refuse(Invalid, field, "%s and %s are both in %s; give one for each subnet", bySubnet[i], ip, s.Subnets[i])
			case slices.Contains(s.Virtual, ip):
				return nil, Refuse(Invalid, field, "%s is the virtual IP; a real address must differ from it", ip)
			case s.uses(ip):
				return nil, Refuse(Invalid, field, "%s is the real IP of another member", ip)
			default:
				bySubnet[i] = ip
			}
		}
		return bySubnet, err
	}
	if s.Virtual, err = parse("ips", virtual); err != nil {
		return err
	}
	s.Virtual = slices.DeleteFunc(s.Virtual, func(ip netip.Addr) bool { return !ip.IsValid() })
	emptyToNil(&s.Virtual)
	for _, name := range slices.Sorted(maps.Keys(byMember)) {
		if g.Member(name) == nil {
			return Refuse(Invalid, "real", "switch %q is not a member", name)
		}
	}
	s.Real = map[string][]netip.Addr{}
	for _, m := range g.Members {
		if s.Real[m.Switch], err = parse("real."+m.Switch, byMember[m.Switch]); err != nil {
			return err
		}
	}
	return nil
}

// maxGatewayMTU leaves room for an Ethernet header in 16 bits.
const maxGatewayMTU = 65520

// uses reports whether ip is a virtual or a real address on the segment.
func (s *Segment) uses(ip netip.Addr) bool {
	for _, ips := range s.Real {
		if slices.Contains(ips, ip) {
			return true
		}
	}
	return slices.Contains(s.Virtual, ip)
}

// usable reports whether ip is in a subnet, and is neither its own nor its broadcast address.
func usable(subnet netip.Prefix, ip netip.Addr) bool {
	return subnet.Contains(ip) && IsHostIP(ip) && !LinkLocalPrefix.Contains(ip) && ip != subnet.Addr() && (ip.Is6() || subnet.Contains(ip.Next()))
}

func ipIn(subnet netip.Prefix, ips []netip.Addr) netip.Addr {
	if i := slices.IndexFunc(ips, subnet.Contains); i >= 0 {
		return ips[i]
	}
	return netip.Addr{}
}

// top returns the address from which a subnet's real IPs count down.
func top(subnet netip.Prefix) netip.Addr {
	bytes, hostBits := subnet.Addr().AsSlice(), subnet.Addr().BitLen()-subnet.Bits()
	if subnet.Addr().Is6() {
		hostBits = min(hostBits, realBitsV6)
	}
	for bit := range hostBits {
		bytes[len(bytes)-1-bit/8] |= 1 << (bit % 8)
	}
	last, _ := netip.AddrFromSlice(bytes)
	return last.Prev()
}
