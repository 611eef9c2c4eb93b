package adopt

import (
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/ovsdb"
)

// bonds returns the bridge's ports that are not just one interface of the same name.
func (b *bridge) bonds(tables *ovsdb.Tables) map[string]engine.Bond {
	bonds := map[string]engine.Bond{}
	for name, member := range b.members {
		port := tables.Ports[member.Port]
		if port == nil || port.Name == name && len(port.Interfaces) == 1 {
			continue
		}
		bond := bonds[port.Name]
		bond.Members = append(bond.Members, name)
		slices.Sort(bond.Members)
		// With the fallback, members are live though the far end has not joined them.
		bond.Balanced = slices.Contains([]string{"active", "passive"}, port.LACP.First()) &&
			slices.Contains([]string{"balance-tcp", "balance-slb"}, port.BondMode.First()) && port.OtherConfig["lacp-fallback-ab"] != "true"
		bonds[port.Name] = bond
	}
	return bonds
}
