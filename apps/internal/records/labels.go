package records

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
	"unique"
)

// Labels are records apart from their objects. So an object without them costs nothing, a change
// of them touches no flow, and a release that would drop them refuses the store for its unknown kind.
const labelsPrefix = "labels:"

// LabelsKind returns the kind of the records that hold the labels of a kind.
func LabelsKind(kind string) string { return labelsPrefix + kind }

// IsLabelsKind reports whether LabelsKind gives a kind.
func IsLabelsKind(kind string) bool { return strings.HasPrefix(kind, labelsPrefix) }

// Limits on the labels of one object.
const (
	MaxLabels     = 64
	MaxLabelBytes = 255
)

// Labels is a set of labels: KEY=VALUE in order of key, with a line break around each. Equal sets share their text.
type Labels string

// NewLabels checks a set of labels.
func NewLabels(pairs map[string]string) (Labels, error) {
	if len(pairs) == 0 {
		return "", nil
	}
	if len(pairs) > MaxLabels {
		return "", fmt.Errorf("has %d entries, the limit is %d", len(pairs), MaxLabels)
	}
	var text strings.Builder
	for _, key := range slices.Sorted(maps.Keys(pairs)) {
		if err := checkLabel(key, pairs[key]); err != nil {
			return "", err
		}
		text.WriteString("\n" + key + "=" + pairs[key])
	}
	return Labels(unique.Make(text.String() + "\n").Value()), nil
}

func checkLabel(key, value string) error {
	switch both := key + "=" + value; {
	case key == "":
		return errors.New("a key must not be empty")
	case len(key) > MaxLabelBytes:
		return fmt.Errorf("the key %.40q is %d bytes long, the limit is %d", key, len(key), MaxLabelBytes)
	case len(value) > MaxLabelBytes:
		return fmt.Errorf("the value of %q is %d bytes long, the limit is %d", key, len(value), MaxLabelBytes)
	case !utf8.ValidString(both) || strings.ContainsFunc(both, unicode.IsControl):
		return fmt.Errorf("%q has a control character or is not UTF-8", both)
	case strings.Contains(key, "="):
		return fmt.Errorf("the key %q has an equals sign", key)
	case strings.TrimSpace(key) != key || strings.TrimSpace(value) != value:
		return fmt.Errorf("%q has a space at an end of its key or value", both)
	}
	return nil
}

// DecodeLabels reads a stored set of labels.
func DecodeLabels(data []byte) (Labels, error) {
	var pairs map[string]string
	if err := json.Unmarshal(data, &pairs); err != nil {
		return "", err
	}
	return NewLabels(pairs)
}

// MarshalJSON implements json.Marshaler.
func (l Labels) MarshalJSON() ([]byte, error) { return json.Marshal(l.Map()) }

// Map returns the labels by key, or nil if there are none.
func (l Labels) Map() map[string]string {
	if l == "" {
		return nil
	}
	pairs := map[string]string{}
	for pair := range strings.SplitSeq(strings.Trim(string(l), "\n"), "\n") {
		key, value, _ := strings.Cut(pair, "=")
		pairs[key] = value
	}
	return pairs
}

// Labels returns those of an object.
func (s *Set) Labels(kind, name string) Labels {
	labels, _ := s.Get(LabelsKind(kind), name).(Labels)
	return labels
}

// Label replaces the labels of an object, within a transaction.
func (s *Set) Label(kind, name string, labels Labels) {
	if labels == "" {
		s.Put(LabelsKind(kind), name, nil)
	} else {
		s.Put(LabelsKind(kind), name, labels)
	}
}

// Selector is the labels that an object must all have. An empty one selects every object.
type Selector []string

// NewSelector reads texts of the form KEY=VALUE.
func NewSelector(pairs []string) (s Selector, _ error) {
	for _, pair := range pairs {
		key, value, found := strings.Cut(pair, "=")
		if !found {
			return nil, fmt.Errorf("%.60q is not KEY=VALUE", pair)
		}
		if err := checkLabel(key, value); err != nil {
			return nil, err
		}
		s = append(s, "\n"+pair+"\n")
	}
	return s, nil
}

// Selects reports whether each of the selector's labels is among labels.
func (s Selector) Selects(labels Labels) bool {
	return !slices.ContainsFunc(s, func(pair string) bool { return !strings.Contains(string(labels), pair) })
}

// Rival returns one of labels that gives a key of the selector another value, or "".
func (s Selector) Rival(labels Labels) string {
	for _, pair := range s {
		key, _, _ := strings.Cut(pair, "=")
		if i := strings.Index(string(labels), key+"="); i >= 0 && !strings.HasPrefix(string(labels[i:]), pair) {
			rival, _, _ := strings.Cut(string(labels[i+1:]), "\n")
			return rival
		}
	}
	return ""
}
