package document

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/locus-sdn/locus/cmd/locus/internal/table"
)

// Decoder fills Go values from nodes, by the fields' JSON names. The type of a
// field decides how a scalar is read, and a single value stands for a list of one.
// A map of text may be given as JoinPairs spells it.
type Decoder struct {
	// Aliases are further keys for the fields of these names.
	Aliases map[string][]string

	shapes map[reflect.Type]shape
}

// shape is the keys of a struct, and the index of each one's field.
type shape struct {
	keys    []table.Column
	indexes [][]int
}

func (d *Decoder) shapeOf(t reflect.Type) shape {
	s, known := d.shapes[t]
	if known {
		return s
	}
	for _, field := range reflect.VisibleFields(t) {
		if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); name != "" {
			s.keys, s.indexes = append(s.keys, table.Column{Name: name, Aliases: d.Aliases[name]}), append(s.indexes, field.Index)
		}
	}
	if d.shapes == nil {
		d.shapes = map[reflect.Type]shape{}
	}
	d.shapes[t] = s
	return s
}

// Decode fills what into points to. Its errors name the line.
func (d *Decoder) Decode(n *Node, into any) error {
	return d.decode(n, n.Key, reflect.ValueOf(into).Elem())
}

func (d *Decoder) decode(n *Node, key string, into reflect.Value) error {
	want := Scalar
	switch kind := into.Kind(); {
	case n.Kind == Null:
		return nil
	case into.Type() == reflect.TypeFor[*bool]() && n.Kind == Scalar && strings.TrimSpace(n.Text) == "":
		return nil // an empty cell leaves the default, which may be true
	case kind == reflect.Pointer:
		into.Set(reflect.New(into.Type().Elem()))
		return d.decode(n, key, into.Elem())
	case kind == reflect.Slice:
		return d.decodeList(n, key, into)
	case n.Kind == Scalar && into.Type() == reflect.TypeFor[map[string]string]():
		pairs, err := splitPairs(n.Text)
		if err != nil {
			return n.Errorf("%s: %w", key, err)
		}
		into.Set(reflect.ValueOf(pairs))
		return nil
	case kind == reflect.Struct, kind == reflect.Map:
		want = Mapping
	}
	switch {
	case n.Kind != want:
		return n.Errorf("%s must be %s, not %s", cmp.Or(key, "this"), want, n.Kind)
	case into.Kind() == reflect.Struct:
		s := d.shapeOf(into.Type())
		return n.Each(s.keys, func(i int, item *Node) error { return d.decode(item, s.keys[i].Name, into.FieldByIndex(s.indexes[i])) })
	case into.Kind() == reflect.Map:
		return d.decodeMap(n, into)
	}
	if err := setScalar(n.Text, into); err != nil {
		return n.Errorf("%s: %w", key, err)
	}
	return nil
}

// Each visits the items of a mapping, with the position of each one's key. It refuses an unknown or repeated key.
func (n *Node) Each(keys []table.Column, visit func(int, *Node) error) error {
	var seen []int
	for i := range n.Items {
		item := &n.Items[i]
		found := table.Find(keys, item.Key)
		if found < 0 {
			return item.Errorf("unknown key %.60q; %s", item.Key, table.Hint(keys, item.Key))
		}
		if earlier := slices.Index(seen, found); earlier >= 0 {
			return item.Errorf("%s is given twice, first on line %d", keys[found].Name, n.Items[earlier].Line)
		}
		seen = append(seen, found)
		if err := visit(found, item); err != nil {
			return err
		}
	}
	return nil
}

func (d *Decoder) decodeList(n *Node, key string, into reflect.Value) error {
	items := n.Items
	switch n.Kind {
	case Mapping:
		return n.Errorf("%s must be a list, not a mapping; start each item with \"- \"", cmp.Or(key, "this"))
	case Scalar:
		items = []Node{*n}
	}
	into.Set(reflect.MakeSlice(into.Type(), len(items), len(items)))
	for i := range items {
		if items[i].Kind == Null {
			return items[i].Errorf("an item of %s is empty", cmp.Or(key, "the list"))
		}
		if err := d.decode(&items[i], "an item of "+key, into.Index(i)); err != nil {
			return err
		}
	}
	return nil
}

func (d *Decoder) decodeMap(n *Node, into reflect.Value) error {
	into.Set(reflect.MakeMap(into.Type()))
	for _, item := range n.Items {
		key, value := reflect.ValueOf(item.Key), reflect.New(into.Type().Elem()).Elem()
		if into.MapIndex(key).IsValid() {
			return item.Errorf("%s is given twice", item.Key)
		}
		if err := d.decode(&item, item.Key, value); err != nil {
			return err
		}
		into.SetMapIndex(key, value)
	}
	return nil
}

var truths = map[string]bool{
	"true": true, "yes": true, "y": true, "on": true, "1": true,
	"false": false, "no": false, "n": false, "off": false, "0": false, "": false,
}

func setScalar(text string, into reflect.Value) error {
	word := strings.ToLower(strings.TrimSpace(text))
	switch {
	case into.Kind() == reflect.String:
		into.SetString(text)
	case into.Kind() == reflect.Bool:
		truth, known := truths[word]
		if !known {
			return fmt.Errorf("%.60q is not true or false", text)
		}
		into.SetBool(truth)
	case into.CanInt():
		// A program that keeps a column with gaps as floats writes 10.0. But 1.000 may be a thousand.
		number, err := strconv.ParseInt(cmp.Or(strings.TrimSuffix(word, ".0"), "0"), 10, into.Type().Bits())
		if err != nil {
			return fmt.Errorf("%.60q is not a whole number in plain digits", text)
		}
		into.SetInt(number)
	default:
		return fmt.Errorf("a %s cannot be given in a file", into.Type())
	}
	return nil
}
