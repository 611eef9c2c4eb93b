package cmdline

import (
	"encoding/csv"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Keys maps each key of a record to what takes its value.
type Keys map[string]func(string) error

// Records is the value of a cli.GenericFlag that can be repeated, each time with
// KEY=VALUE pairs between commas. A pair with a comma in it is quoted as in CSV.
type Records[T any] struct {
	// Main is the key that the first pair may leave out.
	Main string
	// Keys returns the keys that fill one record.
	Keys func(*T) Keys
	All  []T
}

// Set implements flag.Value.
func (r *Records[T]) Set(text string) error {
	reader := csv.NewReader(strings.NewReader(text))
	reader.TrimLeadingSpace = true
	lines, err := reader.ReadAll()
	if err != nil || len(lines) != 1 {
		return errors.Join(errors.New("not one line of KEY=VALUE pairs between commas"), err)
	}
	var record T
	keys := r.Keys(&record)
	for i, pair := range lines[0] {
		key, value, named := strings.Cut(pair, "=")
		if i == 0 && !named {
			key, value, named = r.Main, pair, true
		}
		if !named || keys[key] == nil {
			return fmt.Errorf("%q is not KEY=VALUE with one of the keys %s", pair, strings.Join(slices.Sorted(maps.Keys(keys)), ", "))
		}
		if err := keys[key](value); err != nil {
			return fmt.Errorf("%s: %w", key, err)
		}
	}
	r.All = append(r.All, record)
	return nil
}

// String is empty, because such a flag has no default to show.
func (r *Records[T]) String() string { return "" }

func once(set func(string) error) func(string) error {
	var given bool
	return func(value string) error {
		if given {
			return errors.New("is given twice")
		}
		given = true
		return set(value)
	}
}

// Text takes the value of a key that is given once.
func Text(to *string) func(string) error {
	return once(func(value string) error { *to = value; return nil })
}

// Number is Text for a decimal number.
func Number(to *int) func(string) error { return once((*Decimal)(to).Set) }

// Texts takes the values of a key that can be repeated.
func Texts(to *[]string) func(string) error {
	return func(value string) error { *to = append(*to, value); return nil }
}
