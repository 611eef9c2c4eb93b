package resource

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"iter"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/locus-sdn/locus/apps/internal/endpoint"
	"github.com/locus-sdn/locus/apps/internal/records"
	"github.com/locus-sdn/locus/apps/location"
)

var plainName = regexp.MustCompile(`^[a-z][a-z0-9-]*$`)

// Storage implements engine.Kind.
func (k *Kind[R, S, T]) Storage() (string, error) {
	var fault string
	switch shown := reflect.TypeFor[T](); {
	case !plainName.MatchString(k.Name) || !plainName.MatchString(k.Plural):
		fault = "a Name and a Plural in lower case"
	case (k.Parse == nil) == (k.Directory == nil) || k.PartOf != "" && k.Parse != nil:
		fault = "either Parse or Directory"
	case k.NameOf == nil || k.Spec == nil || k.Usage == "" || k.Example == "":
		fault = "NameOf, Spec, Usage and Example"
	case !has[string](shown, "Name") || !has[map[string]string](shown, "Labels") || !embeds[S](shown):
		fault = "a shown type with Name, Labels and its settings"
	case k.Table.Item != shown:
		fault = "a Table of its shown type"
	case k.Directory != nil:
		return "", nil
	default:
		return k.Plural, nil
	}
	return "", fmt.Errorf("the kind %q needs %s", k.Name, fault)
}

// Decode implements engine.Kind. It refuses a field that it does not know, which the next write would drop.
func (k *Kind[R, S, T]) Decode(data []byte) (any, error) {
	decoder, record := json.NewDecoder(bytes.NewReader(data)), new(R)
	decoder.DisallowUnknownFields()
	return record, decoder.Decode(record)
}

func (k *Kind[R, S, T]) noun() string { return cmp.Or(k.Noun, k.Name) }

// Find returns the record of a name, or nil.
func (k *Kind[R, S, T]) Find(d *location.Directory, name string) *R {
	if k.Directory != nil {
		return k.Directory.Find(d, name)
	}
	record, _ := d.Records.Get(k.Plural, name).(*R)
	return record
}

// All yields every record, in no order.
func (k *Kind[R, S, T]) All(d *location.Directory) iter.Seq[*R] {
	if k.Directory != nil {
		return k.Directory.All(d)
	}
	return func(yield func(*R) bool) {
		for _, record := range d.Records.All(k.Plural) {
			if !yield(record.(*R)) {
				return
			}
		}
	}
}

// Changes returns the kind's part of what a transaction replaced, in order of name.
func (k *Kind[R, S, T]) Changes(changes location.Changes) (own []location.Change[R]) {
	if k.Directory != nil {
		return k.Directory.Changes(changes)
	}
	for _, change := range ofKind(changes, k.Plural) {
		old, _ := change.Old.(*R)
		next, _ := change.New.(*R)
		own = append(own, location.Change[R]{Old: old, New: next})
	}
	return own
}

func ofKind(changes location.Changes, kind string) []records.Change {
	start, _ := slices.BinarySearchFunc(changes.Records, kind, func(c records.Change, kind string) int { return strings.Compare(c.Kind, kind) })
	end := start
	for end < len(changes.Records) && changes.Records[end].Kind == kind {
		end++
	}
	return changes.Records[start:end]
}

// put declares an object, apart from its labels.
func (k *Kind[R, S, T]) put(tx *location.Tx, item Item[S]) error {
	if k.Directory != nil {
		return k.Directory.Put(tx, item)
	}
	if err := records.CheckName(item.Name); err != nil {
		return location.Refuse(location.Invalid, "name", "%v", err)
	}
	record, err := k.Parse(tx, item.Name, item.Spec, k.Find(tx.Directory, item.Name))
	if err == nil {
		tx.Records.Put(k.Plural, item.Name, record)
	}
	return err
}

func (k *Kind[R, S, T]) delete(tx *location.Tx, name string) error {
	if k.Directory != nil {
		return k.Directory.Delete(tx, name)
	}
	if k.Find(tx.Directory, name) == nil {
		return endpoint.NotFound(k.noun(), name)
	}
	tx.Records.Put(k.Plural, name, nil)
	return nil
}

// Label replaces the labels of an object.
func (k *Kind[R, S, T]) Label(tx *location.Tx, name string, pairs map[string]string) error {
	labels, err := records.NewLabels(pairs)
	if err != nil {
		return location.Refuse(location.Invalid, "labels", "%v", err)
	}
	tx.Records.Label(k.Plural, name, labels)
	return nil
}

// labelled returns the kind under which the objects' labels are kept.
func (k *Kind[R, S, T]) labelled() string { return cmp.Or(k.PartOf, k.Plural) }

func (k *Kind[R, S, T]) labels(d *location.Directory, record *R) records.Labels {
	return d.Records.Labels(k.labelled(), k.NameOf(record))
}

func (k *Kind[R, S, T]) hidden(record *R) bool { return k.Hidden != nil && k.Hidden(record) }

// declared reports whether a record, which may be nil, is the operator's or a tenant's.
func (k *Kind[R, S, T]) declared(record *R) bool {
	return record != nil && !k.hidden(record) && (k.Found == nil || !k.Found(record))
}
