package resource

import (
	"reflect"
	"slices"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/locus-sdn/locus/apps/internal/endpoint"
	"github.com/locus-sdn/locus/apps/internal/tenancy"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/internal/catalog"
)

// Manifest has a list of items for each of some kinds.
type Manifest struct {
	kinds Kinds
	lists reflect.Value
}

// NewManifest returns a manifest that says nothing about any kind.
func (kinds Kinds) NewManifest() Manifest {
	kinds = slices.DeleteFunc(slices.Clone(kinds), func(kind Any) bool { return kind.Describe().PartOf != "" })
	return Manifest{kinds, reflect.New(catalog.Manifest(kinds.Describe())).Elem()}
}

// Wire returns a pointer to the struct that encodes the manifest.
func (m Manifest) Wire() any { return m.lists.Addr().Interface() }

// Len returns the number of items.
func (m Manifest) Len() (n int) {
	for i := range m.kinds {
		n += m.lists.Field(i).Len()
	}
	return n
}

// Schema returns a reference to the schema of a manifest.
func (m Manifest) Schema(s *endpoint.Server) *huma.Schema {
	const name = "Manifest"
	schemas := s.API.OpenAPI().Components.Schemas.Map()
	schemas[name] = &huma.Schema{Type: huma.TypeObject, AdditionalProperties: false, Properties: map[string]*huma.Schema{}}
	var names []any
	for _, kind := range m.kinds {
		schemas[name].Properties[kind.Describe().Plural] = &huma.Schema{Type: huma.TypeArray, Items: kind.itemSchema(s)}
		names = append(names, kind.ID())
	}
	difference := s.API.OpenAPI().Components.Schemas.SchemaFromRef(endpoint.SchemaOf[api.Difference](s).Ref)
	difference.Properties["kind"].Enum = names
	return &huma.Schema{Ref: schemasPath + name}
}

// Export returns what was declared, and what Locus allocated for it. It leaves
// out what the fabric reports by itself, such as learned VMs and bound ports.
func (kinds Kinds) Export(scope tenancy.Scope, d *location.Directory) Manifest {
	m := kinds.NewManifest()
	for i, kind := range m.kinds {
		kind.exportAll(scope, d, m.lists.Field(i))
	}
	return m
}

// declarations returns the declared records of a scope, in order of name.
func (k *Kind[R, S, T]) declarations(scope tenancy.Scope, d *location.Directory) (found []*R) {
	for record := range k.All(d) {
		if k.declared(record) && k.inScope(scope, d, record) {
			found = append(found, record)
		}
	}
	slices.SortFunc(found, func(a, b *R) int { return strings.Compare(k.NameOf(a), k.NameOf(b)) })
	return found
}

func (k *Kind[R, S, T]) exportAll(scope tenancy.Scope, d *location.Directory, list reflect.Value) {
	if scope != tenancy.All && !k.forTenants() {
		return
	}
	found := k.declarations(scope, d)
	list.Set(reflect.MakeSlice(list.Type(), len(found), len(found)))
	var item Item[S]
	for i, record := range found {
		item = k.export(record)
		item.Labels = k.labels(d, record).Map()
		item.write(list.Index(i))
	}
}
