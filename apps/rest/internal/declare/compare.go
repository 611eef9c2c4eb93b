package declare

import (
	"encoding/json"
	"errors"
	"maps"
	"reflect"
	"slices"

	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

// compare says what a transaction did to the declarations.
func compare(changes location.Changes, m api.Manifest, brief bool) (result api.Applied, err error) {
	changes.VMs = slices.DeleteFunc(changes.VMs, func(c location.Change[location.VM]) bool { return c.Versions()[0].IsGateway() })
	err = errors.Join(
		switches.compare(&result, changes.Switches, m.Switches, brief),
		networks.compare(&result, changes.Networks, m.Networks, brief),
		vms.compare(&result, changes.VMs, m.VMs, brief),
		gateways.compare(&result, changes.Gateways, m.Gateways, brief))
	return result, err
}

func (k kind[R, D]) compare(result *api.Applied, changes []location.Change[R], items []D, brief bool) error {
	unchanged := k.names(items)
	for _, change := range changes {
		var before, after any
		difference := api.Difference{Kind: k.noun, Name: k.name(k.show(change.Versions()[0]))}
		switch {
		case change.New == nil: // A learned VM that had to go is reported too.
			difference.Action = api.ActionDelete
			result.Deleted++
		case !k.declared(change.New):
			continue
		case change.Old == nil || !k.declared(change.Old):
			difference.Action, after = api.ActionCreate, k.show(change.New)
			result.Created++
		default:
			if before, after = k.show(change.Old), k.show(change.New); reflect.DeepEqual(before, after) {
				continue
			}
			difference.Action = api.ActionUpdate
			result.Updated++
		}
		delete(unchanged, difference.Name)
		if brief {
			continue
		}
		var err error
		if difference.Fields, err = compareFields(before, after); err != nil {
			return err
		}
		result.Differences = append(result.Differences, difference)
	}
	result.Unchanged += len(unchanged)
	return nil
}

// compareFields compares two declarations as JSON. Either may be nil.
func compareFields(before, after any) ([]api.FieldDifference, error) {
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

func compareObjects(path string, before, after map[string]any) (fields []api.FieldDifference) {
	keys := slices.AppendSeq(slices.Collect(maps.Keys(before)), maps.Keys(after))
	slices.Sort(keys)
	for _, key := range slices.Compact(keys) {
		innerBefore, wasObject := before[key].(map[string]any)
		innerAfter, isObject := after[key].(map[string]any)
		if wasObject || isObject {
			fields = append(fields, compareObjects(path+key+".", innerBefore, innerAfter)...)
		} else if path+key != "name" && !reflect.DeepEqual(before[key], after[key]) {
			fields = append(fields, api.FieldDifference{Field: path + key, Old: before[key], New: after[key]})
		}
	}
	return fields
}
