package cmdline

import (
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"
)

// Texts is the value of a cli.GenericFlag that can be repeated. A comma does not split it.
type Texts []string

// Set implements flag.Value.
func (t *Texts) Set(text string) error {
	*t = append(*t, text)
	return nil
}

func (t *Texts) String() string { return strings.Join(*t, " ") }

// Records is the value of a cli.GenericFlag that can be repeated, each time with
// KEY=VALUE pairs between commas. A pair with a comma in it is quoted as in CSV.
//
// The keys are the JSON names of the fields of Item. A list's is in the singular, and can be repeated.
// The first pair may leave out its key if that is of the first field that is required.
type Records struct {
	Item reflect.Type
	All  []any
}

// Set implements flag.Value.
func (r *Records) Set(text string) error {
	reader := csv.NewReader(strings.NewReader(text))
	reader.TrimLeadingSpace = true
	lines, err := reader.ReadAll()
	if err != nil || len(lines) != 1 {
		return errors.Join(errors.New("not one line of KEY=VALUE pairs between commas"), err)
	}
	record, given := reflect.New(r.Item).Elem(), map[string]bool{}
	fields, main := r.keys()
	for i, pair := range lines[0] {
		key, value, named := strings.Cut(pair, "=")
		if i == 0 && !named {
			key, value, named = main, pair, true
		}
		if !named || fields[key] == nil {
			return fmt.Errorf("%q is not KEY=VALUE with one of the keys %s", pair, strings.Join(slices.Sorted(maps.Keys(fields)), ", "))
		}
		field := record.FieldByIndex(fields[key])
		if given[key] && field.Kind() != reflect.Slice && field.Kind() != reflect.Map {
			return fmt.Errorf("%s: is given twice", key)
		}
		if given[key] = true; field.Kind() == reflect.Map && !strings.Contains(value, "=") {
			return fmt.Errorf("%s: %q is not %s", key, value, cmp.Or(r.Item.FieldByIndex(fields[key]).Tag.Get("pair"), "NAME=VALUE"))
		}
		if err := fill(field, value); err != nil {
			return fmt.Errorf("%s: %w", key, err)
		}
	}
	r.All = append(r.All, record.Interface())
	return nil
}

// String is empty, because such a flag has no default to show.
func (r *Records) String() string { return "" }

func (r *Records) keys() (fields map[string][]int, main string) {
	fields = map[string][]int{}
	for _, field := range reflect.VisibleFields(r.Item) {
		key, options, _ := strings.Cut(field.Tag.Get("json"), ",")
		if field.Type.Kind() == reflect.Slice {
			key = strings.TrimSuffix(key, "s")
		}
		if key != "" {
			fields[key] = field.Index
		}
		if main == "" && options == "" {
			main = key
		}
	}
	return fields, main
}

// fill sets a field from text. It adds to a list, and to a map, whose text is NAME=VALUE.
func fill(field reflect.Value, text string) error {
	switch field.Kind() {
	case reflect.String:
		field.SetString(text)
	case reflect.Int:
		return (*Decimal)(field.Addr().Interface().(*int)).Set(text)
	case reflect.Bool:
		truth, err := strconv.ParseBool(text)
		if err != nil {
			return errors.New("not true or false")
		}
		field.SetBool(truth)
	case reflect.Pointer:
		field.Set(reflect.New(field.Type().Elem()))
		return fill(field.Elem(), text)
	case reflect.Slice:
		field.Set(reflect.Append(field, reflect.Zero(field.Type().Elem())))
		return fill(field.Index(field.Len()-1), text)
	case reflect.Map:
		i := strings.LastIndex(text, "=")
		if field.IsNil() {
			field.Set(reflect.MakeMap(field.Type()))
		}
		name, value := reflect.ValueOf(text[:i]), reflect.New(field.Type().Elem()).Elem()
		if old := field.MapIndex(name); old.IsValid() {
			value.Set(old)
		}
		defer field.SetMapIndex(name, value)
		return fill(value, text[i+1:])
	default:
		return errors.New("it cannot be given in a flag; use locus apply")
	}
	return nil
}
