package resource

import (
	"reflect"
	"slices"
	"strings"

	"github.com/locus-sdn/locus/apps/internal/endpoint"
	"github.com/locus-sdn/locus/apps/internal/records"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/internal/catalog"
)

// touched returns the changes of the kind's objects, one whose labels alone changed included, and their former labels.
func (k *Kind[R, S, T]) touched(d *location.Directory, changes location.Changes) ([]location.Change[R], map[string]records.Labels) {
	own, former := slices.Clip(k.Changes(changes)), map[string]records.Labels{}
	byName := func(c location.Change[R], name string) int { return strings.Compare(k.NameOf(c.Versions()[0]), name) }
	var relabelled []location.Change[R]
	for _, change := range ofKind(changes, records.LabelsKind(k.Plural)) {
		former[change.Name], _ = change.Old.(records.Labels)
		if _, found := slices.BinarySearchFunc(own, change.Name, byName); !found {
			record := k.Find(d, change.Name)
			relabelled = append(relabelled, location.Change[R]{Old: record, New: record})
		}
	}
	if len(relabelled) > 0 {
		own = append(own, relabelled...)
		slices.SortFunc(own, func(a, b location.Change[R]) int { return byName(a, k.NameOf(b.Versions()[0])) })
	}
	return own, former
}

// compare adds to a result what a transaction did to the declarations.
func (p *planOf[R, S, T]) compare(tx endpoint.Tx, changes location.Changes, options Options, result *api.Applied) error {
	unchanged, wire := p.names(), p.itemType()
	touched, formerLabels := p.touched(tx.Directory, changes)
	for _, change := range touched {
		record := change.Versions()[0]
		difference, labels := api.Difference{Kind: p.Name, Name: p.NameOf(record)}, p.labels(tx.Directory, record)
		former, relabelled := formerLabels[difference.Name]
		if !relabelled {
			former = labels
		}
		switch {
		case p.hidden(record):
			continue
		case change.New == nil: // A learned VM that had to go is reported too.
			difference.Action = api.ActionDelete
			result.Deleted++
		case !p.declared(change.New):
			continue
		case !p.declared(change.Old):
			difference.Action = api.ActionCreate
			result.Created++
		case !relabelled && reflect.DeepEqual(p.export(change.Old), p.export(change.New)):
			continue
		default:
			difference.Action = api.ActionUpdate
			result.Updated++
		}
		if rival := options.Selector.Rival(former); rival != "" && unchanged[difference.Name] {
			return p.at(p.position(difference.Name), location.Refuse(location.Conflict, "name",
				"%s %q has the label %s, which the selector leaves out, so this apply may not change it", p.noun(), difference.Name, rival))
		}
		delete(unchanged, difference.Name)
		if options.Brief {
			continue
		}
		encode := func(record *R, labels records.Labels) any {
			item, value := p.export(record), reflect.New(wire).Elem()
			item.Labels = labels.Map()
			item.write(value)
			return value.Interface()
		}
		var before, after any
		if difference.Action == api.ActionUpdate {
			before = encode(change.Old, former)
		}
		if change.New != nil {
			after = encode(change.New, labels)
		}
		fields, err := catalog.Compare(before, after)
		if err != nil {
			return err
		}
		for _, field := range fields {
			difference.Fields = append(difference.Fields, api.FieldDifference(field))
		}
		result.Differences = append(result.Differences, difference)
	}
	result.Unchanged += len(unchanged)
	return nil
}
