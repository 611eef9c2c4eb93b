package ovsdb

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
)

// UUID identifies a row.
type UUID string

// NamedUUID stands for a row that the same transaction inserts.
type NamedUUID string

// Set is a column with any number of values. An optional column is a Set of at most one.
type Set[T any] []T

// Map is a column from strings to strings, the only kind of map in the tables in use.
type Map map[string]string

// MarshalJSON writes ["uuid", ...].
func (u UUID) MarshalJSON() ([]byte, error) { return tagged("uuid", string(u)) }

// UnmarshalJSON reads ["uuid", ...].
func (u *UUID) UnmarshalJSON(text []byte) error { return untag("uuid", text, (*string)(u)) }

// MarshalJSON writes ["named-uuid", ...].
func (u NamedUUID) MarshalJSON() ([]byte, error) { return tagged("named-uuid", string(u)) }

// First returns the value of an optional column, or the zero value if it has none.
func (s Set[T]) First() (value T) {
	if len(s) > 0 {
		value = s[0]
	}
	return value
}

// MarshalJSON writes ["set", ...].
func (s Set[T]) MarshalJSON() ([]byte, error) { return tagged("set", append([]T{}, s...)) }

// UnmarshalJSON reads ["set", ...], or the bare value that stands for a set of one.
func (s *Set[T]) UnmarshalJSON(text []byte) error {
	if rest, isArray := bytes.CutPrefix(text, []byte("[")); isArray && bytes.HasPrefix(bytes.TrimSpace(rest), []byte(`"set"`)) {
		return untag("set", text, (*[]T)(s))
	}
	*s = make(Set[T], 1)
	return json.Unmarshal(text, &(*s)[0])
}

// MarshalJSON writes ["map", ...], in order of key.
func (m Map) MarshalJSON() ([]byte, error) {
	pairs := [][2]string{}
	for _, key := range slices.Sorted(maps.Keys(m)) {
		pairs = append(pairs, [2]string{key, m[key]})
	}
	return tagged("map", pairs)
}

// UnmarshalJSON reads ["map", ...]. An empty map is nil.
func (m *Map) UnmarshalJSON(text []byte) error {
	var pairs [][]string
	if err := untag("map", text, &pairs); err != nil {
		return err
	}
	if *m = nil; len(pairs) > 0 {
		*m = make(Map, len(pairs))
	}
	for _, pair := range pairs {
		if len(pair) != 2 {
			return fmt.Errorf("a map's entry has %d parts, not a key and a value", len(pair))
		}
		(*m)[pair[0]] = pair[1]
	}
	return nil
}

func tagged(tag string, value any) ([]byte, error) { return json.Marshal([]any{tag, value}) }

func untag(tag string, text []byte, into any) error {
	var parts []json.RawMessage
	if json.Unmarshal(text, &parts) != nil || len(parts) != 2 || string(parts[0]) != `"`+tag+`"` {
		return fmt.Errorf("%.40q is not a %s", text, tag)
	}
	return json.Unmarshal(parts[1], into)
}
