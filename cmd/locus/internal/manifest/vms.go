package manifest

import (
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/cmd/locus/internal/document"
	"github.com/locus-sdn/locus/cmd/locus/internal/table"
	"github.com/locus-sdn/locus/internal/catalog"
)

// vmsKey is the list of VMs in a manifest.
const vmsKey = "vms"

// columns is what a list of VMs may hold, in the order of Header and Row.
var columns = []table.Column{
	{Name: "name", Aliases: []string{"vm", "vm name", "hostname"}, Required: true},
	{Name: "network", Aliases: []string{"net", "network name"}, Required: true},
	{Name: "mac", Aliases: []string{"mac address", "mac addr", "hardware address", "hwaddr"}, Required: true},
	{Name: "ip", Aliases: []string{"ips", "ip address", "ip addresses", "ip addr"}},
	{Name: "switch", Aliases: []string{"switch name", "bridge"}},
	{Name: "port", Aliases: []string{"port name", "switch port", "interface"}},
	{Name: "vlan", Aliases: []string{"vlan id", "vlan tag"}},
	{Name: "vtep"}, {Name: "allowed"}, {Name: "shared"}, {Name: "router"}, {Name: "dhcp_server"}, {Name: "automatic"},
	{Name: "state"}, {Name: "location"}, {Name: "labels"}, {Name: "port_security"}, {Name: "user_groups"},
}

// byVersion is the columns of a sheet that lists IPv4 and IPv6 apart. They add to ip.
var byVersion = []table.Column{{Name: "ipv4", Aliases: []string{"ipv4 address"}}, {Name: "ipv6", Aliases: []string{"ipv6 address"}}}

// Header returns the header of a CSV file of VMs.
func Header() (names []string) {
	for _, c := range columns {
		names = append(names, c.Name)
	}
	return names
}

// Row returns a VM's cells under Header. ReadVMs gives the same VM for them.
func Row(vm api.VM) []string {
	unless := func(isDefault bool, cell string) string {
		if isDefault {
			return ""
		}
		return cell
	}
	list := func(items []string) string { return strings.Join(items, " ") }
	return []string{
		vm.Name, vm.Network, vm.MAC, list(vm.IPs), vm.Switch, vm.Port, unless(vm.VLAN == 0, strconv.Itoa(vm.VLAN)),
		vm.VTEP, list(vm.Allowed), list(vm.Shared), unless(!vm.Router, "true"), unless(!vm.DHCPServer, "true"), list(vm.Automatic),
		vm.State, vm.Location, document.JoinPairs(vm.Labels), unless(vm.PortSecurity == nil || *vm.PortSecurity, "false"), joinNames(vm.UserGroups),
	}
}

// ReadVMs reads a list of VMs in CSV, JSON or YAML. It tells progress how many of them it has read.
func ReadVMs(kinds []catalog.Kind, source table.Source, path string, progress func(done, total int)) (*Files, error) {
	text, err := source.Read(path)
	if err != nil {
		return nil, err
	}
	file := table.Name(path)
	var items []document.Node
	isTable := !isDocument(path, text)
	if !isTable {
		items, err = listed(kinds, text)
	} else {
		items, err = rows(text, func(note string) { source.Note(file + ": " + note) })
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	decoder := document.Decoder{Aliases: map[string][]string{}}
	for _, c := range columns {
		decoder.Aliases[c.Name] = c.Aliases
	}
	decoder.Aliases["ips"] = append([]string{"ip"}, decoder.Aliases["ip"]...)

	vms, origins := make([]api.DeclaredVM, len(items)), make([]origin, len(items))
	for i := range items {
		var vm api.VM // It has the read-only fields too, so a listing can be imported.
		if err := decoder.Decode(&items[i], &vm); err != nil {
			return nil, fmt.Errorf("%s: %w", file, err)
		}
		if isTable && len(vm.UserGroups) == 1 {
			if vm.UserGroups, err = splitNames(vm.UserGroups[0]); err != nil {
				return nil, fmt.Errorf("%s: %w", file, items[i].Errorf("user_groups: %w", err))
			}
		}
		vms[i], origins[i] = api.DeclaredVM{Name: vm.Name, VMSpec: vm.VMSpec, Labels: vm.Labels, Automatic: vm.Automatic}, origin{file, vm.Name, &items[i]}
		if err := tidy(&vms[i]); err != nil {
			return nil, fmt.Errorf("%s: %w", file, items[i].Errorf("%w", err))
		}
		progress(i+1, len(items))
	}
	f := &Files{Manifest: &api.Manifest{VMs: vms}, origins: map[string][]origin{vmsKey: origins}}
	return f, f.checkNames()
}

var documentStart = regexp.MustCompile(`^(\s*#.*\n)*\s*([\[{%]|-(--)?\s|(vms|items|name|switches|networks):\s)`)

// isDocument tells YAML and JSON from CSV, by the file's name or else by how it starts.
func isDocument(path, text string) bool {
	switch strings.ToLower(filepath.Ext(path)) {
	case ".json", ".jsonl", ".yaml", ".yml":
		return true
	case ".csv", ".tsv":
		return false
	}
	return documentStart.MatchString(text)
}

// listed returns the VMs of a text whose documents are each one VM, a list, or a list under "vms" or "items".
func listed(kinds []catalog.Kind, text string) (items []document.Node, _ error) {
	documents, err := document.Parse(text)
	if err != nil {
		return nil, err
	}
	if len(documents) == 0 {
		return nil, errors.New("it is empty")
	}
	keys := []table.Column{{Name: vmsKey, Aliases: []string{"items"}}}
	for _, key := range slices.DeleteFunc(plurals(kinds), func(key string) bool { return key == vmsKey }) {
		keys = append(keys, table.Column{Name: key})
	}
	for _, root := range documents {
		switch isVM := slices.ContainsFunc(root.Items, func(n document.Node) bool { return table.Find(columns, n.Key) >= 0 }); {
		case root.Kind == document.List:
			items = append(items, root.Items...)
		case root.Kind != document.Mapping:
			return nil, root.Errorf("this is not a list of VMs")
		case isVM:
			items = append(items, root)
		default:
			err := root.Each(keys, func(key int, list *document.Node) error {
				if key > 0 && len(list.Items) > 0 {
					return list.Errorf("only VMs are imported; \"locus apply -f\" reads a file with %s", list.Key)
				} else if list.Kind != document.List && list.Kind != document.Null {
					return list.Errorf("%s must be a list, not %s", list.Key, list.Kind)
				}
				items = append(items, list.Items...)
				return nil
			})
			if err != nil {
				return nil, err
			}
		}
	}
	return items, nil
}

// rows returns each row of a CSV text as a mapping.
func rows(text string, note func(string)) (items []document.Node, _ error) {
	known := slices.Concat(columns, byVersion)
	t, err := table.Open(text, known)
	if err != nil {
		return nil, err
	}
	if err := t.CheckSpelling(known); err != nil {
		return nil, err
	}
	if len(t.Unknown) > 0 {
		note(fmt.Sprintf("these columns are not read: %q", t.Unknown))
	}
	present := slices.DeleteFunc(Header(), func(name string) bool { return name == "ip" || !t.Has(name) })
	for row, err := range t.Rows() {
		if err != nil {
			return nil, err
		}
		item := document.Node{Kind: document.Mapping, Line: row.Line, Items: make([]document.Node, 0, len(present)+1)}
		add := func(key, cell string) {
			item.Items = append(item.Items, document.Node{Kind: document.Scalar, Line: row.Line, Key: key, Text: cell})
		}
		for _, name := range present {
			add(name, table.Unprotect(row.Get(name)))
		}
		add("ips", row.Get("ip")+" "+row.Get("ipv4")+" "+row.Get("ipv6"))
		items = append(items, item)
	}
	return items, nil
}
