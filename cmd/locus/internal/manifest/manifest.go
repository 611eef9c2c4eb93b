// Package manifest reads the files of `locus apply` and `locus vm import`, and
// remembers the line of all that is in them. It may import the API's types,
// catalog, table and document.
package manifest

import (
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/cmd/locus/internal/document"
	"github.com/locus-sdn/locus/cmd/locus/internal/table"
	"github.com/locus-sdn/locus/internal/catalog"
)

// Files is what some files declare together.
type Files struct {
	// Manifest points to a catalog.Manifest, or to an api.Manifest.
	Manifest any
	// origins has an entry for each item of each of the manifest's lists.
	origins map[string][]origin
}

type origin struct {
	file, name string
	node       *document.Node
}

// Read reads manifests in YAML or JSON, and joins their lists.
func Read(kinds []catalog.Kind, source table.Source, paths []string) (*Files, error) {
	f := &Files{Manifest: reflect.New(catalog.Manifest(kinds)).Interface(), origins: map[string][]origin{}}
	for _, path := range paths {
		text, err := source.Read(path)
		if err != nil {
			return nil, err
		}
		if err := f.read(kinds, table.Name(path), text); err != nil {
			return nil, fmt.Errorf("%s: %w", table.Name(path), err)
		}
	}
	return f, f.checkNames()
}

func (f *Files) read(kinds []catalog.Kind, file, text string) error {
	keys := plurals(kinds)
	lists := strings.Join(keys[:len(keys)-1], ", ") + " or " + keys[len(keys)-1]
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
		m := reflect.New(catalog.Manifest(kinds))
		if err := decoder.Decode(root, m.Interface()); err != nil {
			return err
		}
		for _, key := range keys {
			if err := f.join(key, catalog.Field(m.Elem(), key), file, root); err != nil {
				return err
			}
		}
	}
	return nil
}

// plurals returns the keys of a manifest.
func plurals(kinds []catalog.Kind) (keys []string) {
	for _, kind := range kinds {
		if kind.PartOf == "" {
			keys = append(keys, kind.Plural)
		}
	}
	return keys
}

// join appends to a list. One that is given empty does not stay nil, so it can be pruned.
func (f *Files) join(key string, more reflect.Value, file string, root *document.Node) error {
	var vm api.DeclaredVM
	for i := range more.Len() {
		item, path := more.Index(i), fmt.Sprintf("%s[%d]", key, i)
		if key == vmsKey {
			catalog.Copy(reflect.ValueOf(&vm).Elem(), item)
			if err := tidy(&vm); err != nil {
				return root.Find(path+".mac").Errorf("%w", err)
			}
			catalog.Copy(item, reflect.ValueOf(&vm).Elem())
		}
		f.origins[key] = append(f.origins[key], origin{file, item.Field(0).String(), root.Find(path)})
	}
	if list := catalog.Field(reflect.ValueOf(f.Manifest).Elem(), key); list.IsNil() {
		list.Set(more)
	} else {
		list.Set(reflect.AppendSlice(list, more))
	}
	return nil
}

// Len returns the number of items.
func (f *Files) Len() (n int) {
	for _, origins := range f.origins {
		n += len(origins)
	}
	return n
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

var itemPath = regexp.MustCompile(`^([\w-]+)\[(\d+)\]\.(.+)$`)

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
