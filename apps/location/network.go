package location

import (
	"net/netip"
	"strings"
)

// Mode is how a network's frames cross the fabric.
type Mode string

// The forwarding modes.
const (
	MACInMAC Mode = "mac-in-mac"
	MAT      Mode = "mat"
	VXLAN    Mode = "vxlan"
)

// Header is the wire format of MAC-in-MAC.
type Header string

// The MAC-in-MAC headers.
const (
	NSH  Header = "nsh"
	MPLS Header = "mpls"
	PBB  Header = "802.1ah"
)

// Broadcast is what a network does with broadcast and multicast.
type Broadcast string

// A Broadcast is one of these, or "vm:" and the name of the broadcast server.
const (
	Flood Broadcast = "flood"
	Drop  Broadcast = "drop"
)

// Server returns the name of the VM that receives all broadcast, or "".
func (b Broadcast) Server() string {
	if name, ok := strings.CutPrefix(string(b), "vm:"); ok {
		return name
	}
	return ""
}

// MaxNetworks is the number of network ids that fit every MAC-in-MAC header.
const MaxNetworks = 1_000_000

const maxVNI = 1<<24 - 1

// Network is one tenant's broadcast domain.
type Network struct {
	Name      string         `json:"name"`
	ID        uint32         `json:"id"`
	Tenant    string         `json:"tenant,omitempty"`
	Mode      Mode           `json:"mode"`
	Header    Header         `json:"header"`
	VNI       uint32         `json:"vni,omitempty"`
	Subnets   []netip.Prefix `json:"subnets,omitempty"`
	Learn     bool           `json:"learn,omitempty"`
	Broadcast Broadcast      `json:"broadcast"`
	DHCP      bool           `json:"dhcp,omitempty"`
	DNS       []netip.Addr   `json:"dns,omitempty"`
	DHCPMTU   int            `json:"dhcp_mtu,omitempty"`
	// BootServer and BootFile are where DHCP sends a VM that boots from the network.
	BootServer netip.Addr `json:"boot_server,omitzero"`
	BootFile   string     `json:"boot_file,omitempty"`
	// AllocatedVNI says that the operator did not choose VNI.
	AllocatedVNI bool `json:"allocated_vni,omitempty"`
	// UnderlayGroup is where a vxlan network sends its broadcast, and TrustedVTEPs are those behind which it learns hosts.
	UnderlayGroup netip.Addr     `json:"underlay_group,omitzero"`
	TrustedVTEPs  []netip.Prefix `json:"trusted_vteps,omitempty"`
	// Multicast is Snoop, or empty if multicast floods.
	Multicast Multicast `json:"multicast,omitempty"`
	// NoPortSecurity turns port security off for all the network's VMs.
	NoPortSecurity bool `json:"no_port_security,omitempty"`
}

// NetworkSpec is a network as the operator declares it.
type NetworkSpec struct {
	Tenant    string   `json:"tenant,omitempty" doc:"Who the network belongs to"`
	Mode      string   `json:"mode,omitempty" doc:"mac-in-mac (default), mat or vxlan"`
	Header    string   `json:"header,omitempty" doc:"The MAC-in-MAC header: nsh, mpls or 802.1ah. Left out, a new network gets nsh, and one that exists keeps its own"`
	VNI       int      `json:"vni,omitempty" doc:"VXLAN network identifier, unique among networks. Allocated in vxlan mode if left out"`
	Subnets   []string `json:"subnets,omitempty" doc:"The network's IPv4 and IPv6 prefixes"`
	Learn     bool     `json:"learn,omitempty" doc:"Register hosts from the frames that they send"`
	Broadcast string   `json:"broadcast,omitempty" doc:"flood (default), drop, or vm:NAME to send it all to one VM"`
	DHCP      bool     `json:"dhcp,omitempty" doc:"Answer DHCP, DHCPv6 and router solicitations from the directory"`
	DNS       []string `json:"dns,omitempty" doc:"The DNS servers that dhcp names"`
	DHCPMTU   int      `json:"dhcp_mtu,omitempty" doc:"The MTU that dhcp states. The default is 1500, or what a VXLAN underlay leaves"`

	Multicast string `json:"multicast,omitempty" doc:"flood (default), or snoop to send a group's frames only to its members and to routers"`

	UnderlayGroup string   `json:"underlay_group,omitempty" doc:"A multicast address of the underlay, to which a vxlan network sends each broadcast once"`
	TrustedVTEPs  []string `json:"trusted_vteps,omitempty" doc:"The addresses or prefixes of unmanaged VTEPs behind which a vxlan network with learn learns hosts"`

	PortSecurity *bool `json:"port_security,omitempty" doc:"Hold each VM to its own addresses. True if left out"`

	BootServer string `json:"boot_server,omitempty" doc:"The IPv4 address of the TFTP server that dhcp names"`
	BootFile   string `json:"boot_file,omitempty" doc:"The file or URL that dhcp names for booting from the network"`
}

// Spec returns the declaration that gives this network.
func (n *Network) Spec() NetworkSpec {
	vni := int(n.VNI)
	if n.AllocatedVNI {
		vni = 0
	}
	return NetworkSpec{
		Tenant: n.Tenant, Mode: string(n.Mode), Header: string(n.Header), VNI: vni,
		Subnets: texts(n.Subnets), Learn: n.Learn, Broadcast: string(n.Broadcast),
		DHCP: n.DHCP, DNS: texts(n.DNS), DHCPMTU: n.DHCPMTU, PortSecurity: settingOf(n.NoPortSecurity),
		BootServer: optionalIP(n.BootServer), BootFile: n.BootFile,
		Multicast: string(n.Multicast), UnderlayGroup: optionalIP(n.UnderlayGroup), TrustedVTEPs: trustedTexts(n.TrustedVTEPs),
	}
}

func (spec NetworkSpec) parse(name string) (*Network, error) {
	n := &Network{Name: name, Tenant: spec.Tenant, VNI: uint32(spec.VNI), Learn: spec.Learn, Broadcast: Broadcast(spec.Broadcast)}
	n.NoPortSecurity = isOff(spec.PortSecurity)
	err := checkName("name", name)
	if err != nil {
		return nil, err
	}
	if n.Mode, err = oneOf("mode", spec.Mode, MACInMAC, MAT, VXLAN); err != nil {
		return nil, err
	}
	if n.Header, err = oneOf("header", spec.Header, NSH, MPLS, PBB); err != nil {
		return nil, err
	}
	if n.Subnets, err = parseList("subnets", spec.Subnets, parseSubnet); err != nil {
		return nil, err
	}
	if err = n.parseDHCP(spec); err != nil {
		return nil, err
	}
	if err = n.parseUnderlay(spec); err != nil {
		return nil, err
	}
	if err = n.parseMulticast(spec); err != nil {
		return nil, err
	}
	if spec.VNI < 0 || spec.VNI > maxVNI {
		return nil, Refuse(Invalid, "vni", "%d is not between 1 and %d", spec.VNI, maxVNI)
	}
	if server := n.Broadcast.Server(); server != "" {
		err = checkName("broadcast", server)
	} else if n.Broadcast, err = oneOf("broadcast", spec.Broadcast, Flood, Drop); err != nil {
		err = Refuse(Invalid, "broadcast", "%q is not flood, drop or vm:NAME", spec.Broadcast)
	}
	if err != nil {
		return nil, err
	}
	return n, checkOptionalName("tenant", n.Tenant)
}

func (d *Directory) indexNetwork(n *Network, add bool) {
	put(d.networkByID, n.ID, n, add)
	put(d.networkByVNI, n.VNI, n, add)
	if n.Learn {
		edit(&d.learning, add, n, func(a, b *Network) int { return strings.Compare(a.Name, b.Name) })
	}
}

// Learning returns the networks that learn, in order of name. The slice is valid until the next write.
func (d *Directory) Learning() []*Network { return d.learning }

// PutNetwork creates a network, or replaces its declaration.
func (tx *Tx) PutNetwork(name string, spec NetworkSpec) error {
	n, err := spec.parse(name)
	if err != nil {
		return err
	}
	if old := tx.Network(name); old != nil {
		if n.ID = old.ID; spec.Header == "" {
			n.Header = old.Header
		}
	} else if n.ID, err = tx.nextID("networks", MaxNetworks, func(id uint32) bool { return tx.NetworkByID(id) != nil }); err != nil {
		return err
	}
	if err := tx.claimVNI(n); err != nil {
		return err
	}
	tx.networks.set(name, n)
	if err := tx.followNetwork(n); err != nil {
		return err
	}
	return tx.relocate(vmsOf(tx.Seats(name)))
}

// DeleteNetwork deletes a network and the hosts learned in it. A network with
// registered VMs is kept.
func (tx *Tx) DeleteNetwork(name string) error {
	if tx.Network(name) == nil {
		return Refuse(NotFound, "name", "there is no network %q", name)
	}
	if err := tx.evict(vmsOf(tx.Seats(name)), "network"); err != nil {
		return err
	}
	tx.networks.set(name, nil)
	return nil
}
