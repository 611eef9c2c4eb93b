// Package manifest reads the files of `locus apply` and `locus vm import`, and
// remembers the line of all that is in them. It may import the API's types,
// table and document.
package manifest

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/cmd/locus/internal/document"
	"github.com/locus-sdn/locus/cmd/locus/internal/table"
)

// Files is what some files declare together.
type Files struct {
	Manifest api.Manifest
	// origins has an entry for each item of each of the manifest's lists.
	origins map[string][]origin
}

type origin struct {
	file, name string
	node       *document.Node
}

// Read reads manifests in YAML or JSON, and joins their lists.
func Read(source table.Source, paths []string) (*Files, error) {
	f := &Files{origins: map[string][]origin{}}
	for _, path := range paths {
		text, err := source.Read(path)
		if err != nil {
			return nil, err
		}
		if err := f.read(table.Name(path), text); err != nil {
			return nil, fmt.Errorf("%s: %w", table.Name(path), err)
		}
	}
	return f, f.checkNames()
}

func (f *Files) read(file, text string) error {
	const lists = "switches, networks, vms or gateways"
	documents, err := document.Parse(text)
	if err != nil {
		return err
	}
	if len(documents) == 0 {
		return errors.New("it is empty; it needs a list of " + lists)
	}
	var decoder document.Decoder
	for i := range documents {
		root := &documents[i]
		if root.Kind != document.Mapping {
			return root.Errorf("this is %s, not a mapping with the keys %s; \"locus vm import\" reads CSV and lists of VMs", root.Kind, lists)
		}
		var m api.Manifest
		if err := decoder.Decode(root, &m); err != nil {
			return err
		}
		for i := range m.VMs {
			if err := tidy(&m.VMs[i]); err != nil {
				return root.Find(fmt.Sprintf("vms[%d].mac", i)).Errorf("%w", err)
			}
		}
		note := func(list string, i int, name string) {
			f.origins[list] = append(f.origins[list], origin{file, name, root.Find(fmt.Sprintf("%s[%d]", list, i))})
		}
		join(&f.Manifest.Switches, m.Switches, func(i int) { note("switches", i, m.Switches[i].Name) })
		join(&f.Manifest.Networks, m.Networks, func(i int) { note("networks", i, m.Networks[i].Name) })
		join(&f.Manifest.VMs, m.VMs, func(i int) { note("vms", i, m.VMs[i].Name) })
		join(&f.Manifest.Gateways, m.Gateways, func(i int) { note("gateways", i, m.Gateways[i].Name) })
	}
	return nil
}

// join appends to a list. One that is given empty does not stay nil, so it can be pruned.
func join[D any](list *[]D, more []D, added func(int)) {
	if *list == nil {
		*list = more
	} else {
		*list = append(*list, more...)
	}
	for i := range more {
		added(i)
	}
}

func (f *Files) checkNames() error {
	for _, origins := range f.origins {
		first := make(map[string]origin, len(origins))
		for _, o := range origins {
			if earlier, twice := first[o.name]; twice && o.name != "" {
				return fmt.Errorf("%s: %w", o.file, o.node.Errorf("name: %q is also on line %d of %s", o.name, earlier.node.Line, earlier.file))
			}
			first[o.name] = o
		}
	}
	return nil
}

var itemPath = regexp.MustCompile(`^(\w+)\[(\d+)\]\.(.+)$`)

// Locate puts the file and the line into the server's refusal of the manifest.
func (f *Files) Locate(err error) error {
	problem, refused := errors.AsType[*api.Problem](err)
	if !refused || len(problem.Errors) == 0 {
		return err
	}
	path := itemPath.FindStringSubmatch(problem.Errors[0].Field)
	if path == nil {
		return err
	}
	origins, field := f.origins[path[1]], path[3]
	position, badNumber := strconv.Atoi(path[2])
	if badNumber != nil || position >= len(origins) {
		return err
	}
	o := origins[position]
	return fmt.Errorf("%s: line %d (%.60q): %s: %s", o.file, o.node.Find(field).Line, o.name, field, problem.Errors[0].Message)
}

var rounded = regexp.MustCompile(`^\d([.,]\d+)?[eE]\+\d+$`)

// tidy reads a VM's addresses as people write them.
func tidy(vm *api.DeclaredVM) error {
	if vm.MAC = strings.TrimSpace(vm.MAC); rounded.MatchString(vm.MAC) {
		return fmt.Errorf("mac: a spreadsheet has rounded it to %s; format the column as text, or write it with colons", vm.MAC)
	}
	vm.IPs, vm.Shared = hosts(words(vm.IPs)), hosts(words(vm.Shared))
	vm.Allowed, vm.Automatic = words(vm.Allowed), words(vm.Automatic)
	return nil
}

// words splits each item that is a list in itself.
func words(items []string) (all []string) {
	for _, item := range items {
		all = append(all, strings.FieldsFunc(item, func(r rune) bool { return unicode.IsSpace(r) || r == ',' || r == ';' })...)
	}
	return all
}

// hosts drops the prefix length from each address that has one. A subnet's own address keeps it, and is refused.
func hosts(addresses []string) []string {
	for i, text := range addresses {
		prefix, err := netip.ParsePrefix(text)
		pointToPoint := prefix.Addr().BitLen()-prefix.Bits() <= 1
		if err == nil && (pointToPoint || prefix != prefix.Masked()) {
			addresses[i] = prefix.Addr().String()
		}
	}
	return addresses
}
