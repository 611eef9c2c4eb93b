package resource

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/internal/catalog"
)

// This file converts between an Item and the structs that have its fields side by side.

func has[F any](t reflect.Type, name string) bool {
	field, found := t.FieldByName(name)
	return found && field.Type == reflect.TypeFor[F]()
}

func embeds[S any](t reflect.Type) bool {
	return slices.ContainsFunc(reflect.VisibleFields(t), func(f reflect.StructField) bool { return f.Anonymous && f.Type == reflect.TypeFor[S]() })
}

// itemType returns the struct of an item in a manifest.
func (k *Kind[R, S, T]) itemType() reflect.Type {
	fields := []reflect.StructField{{Name: "Name", Type: reflect.TypeFor[string](), Tag: `json:"name"`}}
	for _, field := range reflect.VisibleFields(reflect.TypeFor[S]()) {
		if field.IsExported() && !field.Anonymous {
			fields = append(fields, reflect.StructField{Name: field.Name, Type: field.Type, Tag: field.Tag})
		}
	}
	fields = append(fields, reflect.StructField{Name: "Labels", Type: reflect.TypeFor[map[string]string](), Tag: `json:"labels,omitempty"`})
	if k.Automatic != nil {
		const tag = `json:"automatic,omitempty" doc:"The fields that Locus filled in, and that are not pinned"`
		fields = append(fields, reflect.StructField{Name: "Automatic", Type: reflect.TypeFor[[]string](), Tag: tag})
	}
	return reflect.StructOf(fields)
}

func valueOf[T any](pointer *T) reflect.Value { return reflect.ValueOf(pointer).Elem() }

func (item *Item[S]) read(wire reflect.Value) {
	catalog.Copy(valueOf(item), wire)
	catalog.Copy(valueOf(&item.Spec), wire)
}

func (item *Item[S]) write(wire reflect.Value) {
	catalog.Copy(wire, valueOf(item))
	catalog.Copy(wire, valueOf(&item.Spec))
}

// export returns a record as a manifest has it, apart from its labels.
func (k *Kind[R, S, T]) export(record *R) Item[S] {
	item := Item[S]{Name: k.NameOf(record), Spec: k.Spec(record)}
	if k.Automatic != nil {
		k.Automatic(record, &item)
	}
	return item
}

// show returns an object as a GET has it.
func (k *Kind[R, S, T]) show(state engine.State, record *R, labels map[string]string) (shown T) {
	if k.Show != nil {
		shown = k.Show(state, record)
	} else {
		new(k.export(record)).write(valueOf(&shown))
	}
	catalog.Copy(valueOf(&shown), reflect.ValueOf(struct {
		Name   string
		Labels map[string]string
	}{k.NameOf(record), labels}))
	return shown
}

func (k *Kind[R, S, T]) showNow(state engine.State, record *R) T {
	return k.show(state, record, k.labels(state.Directory, record).Map())
}

// etag returns the entity tag of an object. It follows from the settings as they
// are shown. Counters and states would make every conditional write fail.
func (k *Kind[R, S, T]) etag(shown T) string {
	var item Item[S]
	item.read(valueOf(&shown))
	encoded, _ := json.Marshal(item) // The wire types always encode.
	sum := sha256.Sum256(encoded)
	return fmt.Sprintf(`"%x"`, sum[:12])
}

// Describe returns what a client needs to know of the kind.
func (k *Kind[R, S, T]) Describe() catalog.Kind {
	return catalog.Kind{
		Name: k.Name, Noun: k.noun(), Plural: k.Plural, PartOf: k.PartOf, Usage: k.Usage, Example: k.Example,
		Spec: reflect.TypeFor[S](), Shown: reflect.TypeFor[T](), Item: k.itemType(), Query: k.list().query,
		Flags: k.Flags, Table: k.Table, Reports: k.Reports,
	}
}
