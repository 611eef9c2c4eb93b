package catalog

import (
	"encoding/json"
	"maps"
	"reflect"
	"slices"
)

// Difference is one setting before and after, as JSON decodes it. Field is its path, with dots.
type Difference struct {
	Field    string
	Old, New any
}

// Compare returns how two objects differ as JSON, apart from their names. Either may be nil.
func Compare(before, after any) ([]Difference, error) {
	var objects [2]map[string]any
	encoded, err := json.Marshal([]any{before, after})
	if err != nil {
		return nil, err
	}
	if err := json.Unmarshal(encoded, &objects); err != nil {
		return nil, err
	}
	return compareObjects("", objects[0], objects[1]), nil
}

func compareObjects(path string, before, after map[string]any) (fields []Difference) {
	keys := slices.AppendSeq(slices.Collect(maps.Keys(before)), maps.Keys(after))
	slices.Sort(keys)
	for _, key := range slices.Compact(keys) {
		innerBefore, wasObject := before[key].(map[string]any)
		innerAfter, isObject := after[key].(map[string]any)
		if wasObject || isObject {
			fields = append(fields, compareObjects(path+key+".", innerBefore, innerAfter)...)
		} else if path+key != "name" && !reflect.DeepEqual(before[key], after[key]) {
			fields = append(fields, Difference{path + key, before[key], after[key]})
		}
	}
	return fields
}
