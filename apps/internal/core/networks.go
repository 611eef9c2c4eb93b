package core

import (
	"slices"
	"strconv"
	"strings"

	"github.com/locus-sdn/locus/apps/internal/endpoint"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/pathmtu"
	"github.com/locus-sdn/locus/apps/internal/resource"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/internal/catalog"
)

type networkItem = resource.Item[location.NetworkSpec]

var networks = &resource.Kind[location.Network, location.NetworkSpec, api.Network]{
	Name: "network", Plural: "networks", Usage: "create and inspect networks",
	Example: `{"name":"blue","tenant":"acme","subnets":["10.1.0.0/24"]}`,
	Flags: []catalog.Flag{
		{Field: "tenant", Usage: "the `TENANT` that it belongs to"},
		{Field: "mode", Default: "mac-in-mac", Usage: "the forwarding `MODE`: mac-in-mac, mat or vxlan"},
		{Field: "header", Default: "as it is, or nsh", Usage: "the MAC-in-MAC `HEADER`: nsh, mpls or 802.1ah"},
		{Field: "vni", Default: "allocated in vxlan mode", Usage: "the VXLAN network identifier `N`"},
		{Field: "subnets", Name: "subnet", Usage: "an IPv4 or IPv6 `PREFIX` of the network"},
		{Field: "learn", Usage: "register hosts from the frames that they send"},
		{Field: "broadcast", Default: "flood", Usage: "the `POLICY` for broadcast: flood, drop or vm:NAME"},
		{Field: "dhcp", Usage: "answer DHCP, DHCPv6 and router solicitations from the directory"},
		{Field: "multicast", Default: "flood", Usage: "the `POLICY` for IP multicast: flood, or snoop to follow IGMP and MLD"},
		{Field: "underlay_group", Usage: "send a vxlan network's broadcast to the underlay's multicast `GROUP`"},
		{Field: "trusted_vteps", Name: "trusted-vtep", Usage: "with --learn, learn the hosts behind the VTEPs in `PREFIX`, or behind one address"},
		{Field: "dns", Usage: "the `IP` of a DNS server for --dhcp to name"},
		{Field: "dhcp_mtu", Default: "what fits", Usage: "the `MTU` for --dhcp to state"},
		{Field: "boot_server", Usage: "the `IP` of a TFTP server for --dhcp to name"},
		{Field: "boot_file", Usage: "the boot `FILE` or URL for --dhcp to name"},
	},
	Table: catalog.Columns("NAME TENANT MODE HEADER BROADCAST LEARN SUBNETS", func(n api.Network) []string {
		return []string{n.Name, n.Tenant, n.Mode, n.Header, n.Broadcast, strconv.FormatBool(n.Learn), strings.Join(n.Subnets, ",")}
	}),

	NameOf: func(n *location.Network) string { return n.Name },
	Directory: &resource.Directory[location.Network, location.NetworkSpec]{
		Find: (*location.Directory).Network, All: (*location.Directory).Networks, Delete: (*location.Tx).DeleteNetwork,
		Changes: func(c location.Changes) []location.Change[location.Network] { return c.Networks },
		Put:     func(tx *location.Tx, n networkItem) error { return tx.PutNetwork(n.Name, n.Spec) },
	},
	Spec: (*location.Network).Spec,
	Show: showNetwork,
	List: resource.ListBy(selectNetworks),

	Tenant: func(n *location.Network) string { return n.Tenant },
	Admit:  admitNetwork,

	Automatic: func(n *location.Network, item *networkItem) {
		if n.AllocatedVNI {
			item.Spec.VNI, item.Automatic = int(n.VNI), []string{"vni"}
		}
	},
	Keep: keepNetwork,
	Apply: func(tx endpoint.Tx, items []networkItem) (early, late []resource.Step) {
		return resource.Steps(items, func(n networkItem) bool { return n.Spec.VNI != 0 }, func(n networkItem) error { return applyNetwork(tx.Tx, n) }), nil
	},
	PruneLast: true,
}

func showNetwork(state engine.State, n *location.Network) api.Network {
	shown := api.Network{Name: n.Name, NetworkSpec: n.Spec(), ID: n.ID, MTU: pathmtu.Network(state, n)}
	if n.AllocatedVNI {
		shown.VNI, shown.Automatic = int(n.VNI), []string{"vni"}
	}
	return shown
}

func admitNetwork(tx endpoint.Tx, n *networkItem, old *location.Network) error {
	var before location.NetworkSpec
	if old != nil {
		before = old.Spec()
	}
	switch {
	case n.Spec.UnderlayGroup != before.UnderlayGroup:
		return tx.Scope.Forbid("underlay_group", "cannot change an address of the underlay; ask the operator")
	case !slices.Equal(n.Spec.TrustedVTEPs, before.TrustedVTEPs):
		return tx.Scope.Forbid("trusted_vteps", "cannot change which VTEPs are trusted; ask the operator")
	case n.Spec.VNI == 0 || old != nil && int(old.VNI) == n.Spec.VNI:
	case slices.Contains(n.Automatic, "vni"):
		n.Spec.VNI = 0
	default:
		return tx.Scope.Forbid("vni", "cannot choose a VNI; leave it out to be given one")
	}
	return nil
}

// keepNetwork treats an allocated VNI as keepSwitch does a prefix.
func keepNetwork(_ engine.State, n *location.Network, body *api.Network) error {
	listed := slices.Contains(body.Automatic, "vni") || body.Automatic == nil && body.Header != "" && body.Broadcast != ""
	if n.AllocatedVNI && listed && body.VNI == int(n.VNI) {
		body.VNI = 0
	}
	body.Automatic = nil
	return nil
}

// applyNetwork treats an automatic VNI as applySwitch does a prefix.
func applyNetwork(tx *location.Tx, n networkItem) error {
	if err := checkAutomatic(n.Automatic, "vni"); err != nil {
		return err
	}
	if len(n.Automatic) > 0 {
		if old := tx.Network(n.Name); old == nil || int(old.VNI) != n.Spec.VNI {
			if err := unlessTaken("vni", tx.PutNetwork(n.Name, n.Spec)); err != nil {
				return err
			}
		}
		n.Spec.VNI = 0
	}
	return tx.PutNetwork(n.Name, n.Spec)
}

type networkQuery struct {
	resource.Query
	Tenant string `query:"tenant" usage:"only those of TENANT"`
	Mode   string `query:"mode" usage:"only those in MODE"`
	Switch string `query:"switch" doc:"Keep the networks that have a VM on this switch" usage:"only those with a VM on SWITCH"`
}

func selectNetworks(state engine.State, q *networkQuery) (resource.Selection[location.Network], error) {
	return resource.Selection[location.Network]{Keep: func(n *location.Network) bool {
		return endpoint.Is(q.Tenant, n.Tenant) && endpoint.Is(q.Mode, n.Mode) && (q.Switch == "" || state.Hosts(q.Switch, n.Name)) &&
			(q.Finds(n.Name, n.Tenant) || q.Finds(n.Spec().Subnets...))
	}}, nil
}
