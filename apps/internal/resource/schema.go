package resource

import (
	"encoding/json"
	"maps"
	"path"
	"reflect"
	"slices"

	"github.com/danielgtaylor/huma/v2"

	"github.com/locus-sdn/locus/apps/internal/endpoint"
)

const schemasPath = "#/components/schemas/"

// derive adds a schema that is a changed copy of the one that ref refers to, and returns a reference to it.
func derive(s *endpoint.Server, ref *huma.Schema, suffix string, change func(*huma.Schema)) *huma.Schema {
	schemas, name := s.API.OpenAPI().Components.Schemas.Map(), path.Base(ref.Ref)
	if schemas[name+suffix] == nil {
		schema := *schemas[name]
		schema.Properties, schema.Required = maps.Clone(schema.Properties), slices.Clone(schema.Required)
		schemas[name+suffix] = &schema
		change(&schema)
	}
	return &huma.Schema{Ref: schemasPath + name + suffix}
}

// describeShown completes the schema of T. huma skips an embedded struct whose type is not exported.
func (k *Kind[R, S, T]) describeShown(s *endpoint.Server) {
	registry := s.API.OpenAPI().Components.Schemas
	shown, settings := registry.SchemaFromRef(endpoint.SchemaOf[T](s).Ref), huma.SchemaFromType(registry, reflect.TypeFor[S]())
	for _, name := range slices.Sorted(maps.Keys(settings.Properties)) {
		if shown.Properties[name] != nil {
			continue
		}
		if shown.Properties[name] = settings.Properties[name]; slices.Contains(settings.Required, name) {
			shown.Required = append(shown.Required, name)
		}
	}
}

// writable leaves out the read-only fields. A write may still carry them, so the schema does not forbid others.
func writable(schema *huma.Schema) {
	maps.DeleteFunc(schema.Properties, func(_ string, field *huma.Schema) bool { return field.ReadOnly })
	schema.Required = slices.DeleteFunc(schema.Required, func(name string) bool { return schema.Properties[name] == nil })
	schema.AdditionalProperties = nil
}

// WriteSchema returns a reference to the schema of a PUT's body, and whether it requires any field.
func (k *Kind[R, S, T]) WriteSchema(s *endpoint.Server) (ref *huma.Schema, required bool) {
	ref = derive(s, endpoint.SchemaOf[T](s), "Write", writable)
	return ref, len(s.API.OpenAPI().Components.Schemas.SchemaFromRef(ref.Ref).Required) > 0
}

func (k *Kind[R, S, T]) patchSchema(s *endpoint.Server) *huma.Schema {
	return patchOf(s, endpoint.SchemaOf[T](s))
}

// patchOf returns the schema of a merge patch of an object. Null clears any field, but only the description says so:
// for a nullable field that is not set, a generated client may send null, and its patch would clear all the rest.
func patchOf(s *endpoint.Server, ref *huma.Schema) *huma.Schema {
	return derive(s, ref, "Patch", func(schema *huma.Schema) {
		writable(schema)
		schema.Required, schema.Description = nil, "A JSON merge patch (RFC 7396). A field that is left out stays as it is, and null clears one"
		for name, field := range schema.Properties {
			changed := *field
			if values, isMap := field.AdditionalProperties.(*huma.Schema); isMap {
				removable := *values
				removable.Nullable, changed.AdditionalProperties = true, &removable
			}
			if changed.Nullable = false; field.Ref != "" {
				changed.Ref = patchOf(s, field).Ref
			}
			schema.Properties[name] = &changed
		}
	})
}

// itemSchema returns a reference to the schema of an item of a manifest.
func (k *Kind[R, S, T]) itemSchema(s *endpoint.Server) *huma.Schema {
	registry, name := s.API.OpenAPI().Components.Schemas, "Declared"+huma.DefaultSchemaNamer(reflect.TypeFor[T](), "")
	schema := huma.SchemaFromType(registry, k.itemType())
	schema.Examples = []any{json.RawMessage(k.Example)}
	registry.Map()[name] = schema
	return &huma.Schema{Ref: schemasPath + name}
}
