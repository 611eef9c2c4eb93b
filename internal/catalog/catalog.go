// Package catalog is what a client needs to know of a kind of object: its names,
// its wire types, and its flags and columns. A kind's declaration gives it, and
// the command line is built from it.
//
// It imports nothing of Locus.
package catalog

import (
	"reflect"
	"strconv"
	"strings"
)

// Kind describes one kind of object.
type Kind struct {
	// Name is its command and the type of its events, such as security-group. Noun is how a sentence has it.
	Name, Noun string
	// Plural is its path under /v1, and its list in a manifest.
	Plural string
	// PartOf, if set, is the Plural of the kind that declares these objects, in its setting called Name.
	PartOf string
	// Usage says what its commands do.
	Usage string
	// Example is a manifest's item for one object. It may refer to the examples of the kinds before it.
	Example string
	// Spec is the settings, Shown what a GET gives, Item an item of a manifest, and Query the parameters of a list.
	Spec, Shown, Item, Query reflect.Type
	// Flags adjust the flags that follow from Spec.
	Flags   []Flag
	Table   Table
	Reports []Report
}

// Path returns the route that lists the kind.
func (k Kind) Path() string { return "/v1/" + k.Plural }

// Flag adjusts the flag of a setting. Without one the flag is the field's name with dashes, explained by its doc tag.
type Flag struct {
	// Field is the setting's JSON name.
	Field string
	Name  string
	// Usage has the value's placeholder in back quotes.
	Usage   string
	Default string
}

// Table is how the items of a list are printed.
type Table struct {
	Item   reflect.Type
	Header []string
	// Row takes a pointer to an Item.
	Row func(any) []string
}

// Columns returns a Table. Spaces separate the names in header.
func Columns[T any](header string, row func(T) []string) Table {
	return Table{reflect.TypeFor[T](), strings.Fields(header), func(item any) []string { return row(*item.(*T)) }}
}

// Number returns the cell of a number. It leaves zero out.
func Number(n int) string {
	if n == 0 {
		return ""
	}
	return strconv.Itoa(n)
}

// Report is a further command of a kind, which lists something about one object.
type Report struct {
	Name, Usage string
	// Argument is the placeholder of the object's name, which takes the place of {name} in Path.
	Argument, Path string
	// Query, if set, is the parameters of the route, which is then paged. Search says where its TEXT is looked for.
	Query  reflect.Type
	Search string
	Table  Table
}

// Manifest returns a struct with a list of Item for each kind, under its Plural. A nil list is left out.
func Manifest(kinds []Kind) reflect.Type {
	var lists []reflect.StructField
	for i, k := range kinds {
		if k.PartOf == "" {
			tag := `json:"` + k.Plural + `,omitzero" required:"false"`
			lists = append(lists, reflect.StructField{Name: "List" + strconv.Itoa(i), Type: reflect.SliceOf(k.Item), Tag: reflect.StructTag(tag)})
		}
	}
	return reflect.StructOf(lists)
}

// Field returns the field of a struct that has a JSON name, or the zero Value.
func Field(object reflect.Value, name string) reflect.Value {
	for _, field := range reflect.VisibleFields(object.Type()) {
		if JSONName(field) == name {
			return object.FieldByIndex(field.Index)
		}
	}
	return reflect.Value{}
}

// JSONName returns the name in a field's json tag, or "".
func JSONName(field reflect.StructField) string {
	name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
	return name
}
