package meaning

import (
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/ofproto"
)

// Query is a filter as a user gives it. A flow must pass each part that is not empty.
type Query struct{ VM, Network, IP, MAC, Table string }

// Filter picks flows by what they are about.
type Filter struct {
	vm, network string
	ips         netip.Prefix
	mac         *ofproto.MAC
	table       *uint8
}

// Parse checks a query. Its error is a *location.Error that names the part at fault.
func (q Query) Parse(d *location.Directory, layout *pipeline.Declarations) (f Filter, err error) {
	if f.vm = q.VM; q.VM != "" && d.VM(q.VM) == nil {
		return f, location.Refuse(location.NotFound, "vm", "no VM is named %q", q.VM)
	}
	if f.network = q.Network; q.Network != "" && d.Network(q.Network) == nil {
		return f, location.Refuse(location.NotFound, "network", "no network is named %q", q.Network)
	}
	if q.IP != "" {
		if f.ips = parseIPs(strings.TrimSpace(q.IP)); !f.ips.IsValid() {
			return f, location.Refuse(location.Invalid, "ip", "%q is not an IP address or a prefix such as 10.1.0.0/24", q.IP)
		}
	}
	if q.MAC != "" {
		mac, err := ofproto.ParseMAC(strings.TrimSpace(q.MAC))
		if err != nil {
			return f, location.Refuse(location.Invalid, "mac", "%v", err)
		}
		f.mac = &mac
	}
	if q.Table != "" {
		if f.table = parseTable(layout, strings.TrimSpace(q.Table)); f.table == nil {
			return f, location.Refuse(location.Invalid, "table", "%q is neither a number from 0 to 255 nor a table's name, such as %s", q.Table, pipeline.Locate.Name)
		}
	}
	return f, nil
}

func parseIPs(text string) netip.Prefix {
	if ip, err := netip.ParseAddr(text); err == nil {
		return netip.PrefixFrom(ip.Unmap(), ip.Unmap().BitLen())
	}
	prefix, _ := netip.ParsePrefix(text)
	return prefix.Masked()
}

func parseTable(layout *pipeline.Declarations, text string) *uint8 {
	if id, err := strconv.ParseUint(text, 10, 8); err == nil {
		return new(uint8(id))
	}
	for _, table := range layout.Tables() {
		if strings.EqualFold(table.Name, text) {
			return &table.ID
		}
	}
	return nil
}

// Search returns a filter for each thing that a search text is the whole of: a VM, a network, an IP or a MAC.
// As in a flow's owner, "vm " or "network " may come before a name.
func Search(d *location.Directory, layout *pipeline.Declarations, text string) (filters []Filter) {
	queries := []Query{{VM: text}, {Network: text}, {IP: text}, {MAC: text}}
	switch kind, name, _ := strings.Cut(text, " "); strings.ToLower(kind) {
	case "vm":
		queries = append(queries, Query{VM: name})
	case "network":
		queries = append(queries, Query{Network: name})
	}
	for _, q := range queries {
		if f, err := q.Parse(d, layout); err == nil && q != (Query{}) {
			filters = append(filters, f)
		}
	}
	return filters
}

// HasTable reports whether the flows of a table can pass.
func (f Filter) HasTable(id uint8) bool { return f.table == nil || *f.table == id }

// OnlyTable reports whether HasTable is all that the filter asks.
func (f Filter) OnlyTable() bool { return f == Filter{table: f.table} }

// Keeps reports whether a flow of such a table passes. A prefix keeps the addresses and prefixes within it.
func (f Filter) Keeps(m Mentions) bool {
	within := func(p netip.Prefix) bool { return p.Bits() >= f.ips.Bits() && f.ips.Contains(p.Addr()) }
	return (f.vm == "" || slices.Contains(m.VMs, f.vm)) &&
		(f.network == "" || slices.Contains(m.Networks, f.network)) &&
		(!f.ips.IsValid() || slices.ContainsFunc(m.IPs, within)) &&
		(f.mac == nil || slices.Contains(m.MACs, *f.mac))
}
