package catalog

import (
	"reflect"
	"sync"
)

// pairs holds, by two struct types, the indexes of the fields that they have in common.
var pairs sync.Map

// Copy sets each field of the struct to from the field of from that has its name and type.
// The fields of embedded structs count, so it converts between the wire types of one kind.
func Copy(to, from reflect.Value) {
	types := [2]reflect.Type{to.Type(), from.Type()}
	indexes, known := pairs.Load(types)
	if !known {
		var common [][2][]int
		for _, field := range reflect.VisibleFields(to.Type()) {
			if other, found := from.Type().FieldByName(field.Name); found && other.Type == field.Type && field.IsExported() && !field.Anonymous {
				common = append(common, [2][]int{field.Index, other.Index})
			}
		}
		indexes, _ = pairs.LoadOrStore(types, common)
	}
	for _, index := range indexes.([][2][]int) {
		to.FieldByIndex(index[0]).Set(from.FieldByIndex(index[1]))
	}
}
