package request

import (
	"bytes"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/locus-sdn/locus/apps/location"
)

// Patch is a JSON merge patch (RFC 7396) of an object, by field.
type Patch map[string]jsontext.Value

// DecodePatch reads the body as a Patch of a T. It refuses a field that T does not have, even to clear it.
func DecodePatch[T any](w *Write) (Patch, error) {
	text, err := Decode[jsontext.Value](w)
	patch := Patch{}
	switch {
	case err != nil || len(text) == 0:
		return patch, err
	case text.Kind() != '{':
		return nil, location.Refuse(location.Invalid, "body", "must be an object with the fields to change (RFC 7396)")
	}
	if err := json.Unmarshal(text, new(T), strict); err != nil {
		return nil, explain(err, 0)
	}
	return patch, json.Unmarshal(text, &patch)
}

// Merge returns an object with a patch applied.
func Merge[T any](object T, patch Patch) (merged T, err error) {
	text, err := json.Marshal(object, json.FormatNilSliceAsNull(true), json.FormatNilMapAsNull(true))
	if err == nil {
		text, err = patch.apply(text)
	}
	if err == nil {
		err = json.Unmarshal(text, &merged)
	}
	return merged, err
}

func (p Patch) apply(target jsontext.Value) (_ jsontext.Value, err error) {
	fields := Patch{}
	if target.Kind() == '{' {
		err = json.Unmarshal(target, &fields)
	}
	for name, value := range p {
		switch {
		case err != nil:
		case value.Kind() == 'n':
			delete(fields, name)
		case value.Kind() != '{':
			fields[name] = bytes.Clone(value)
		default:
			var inner Patch
			if err = json.Unmarshal(value, &inner); err == nil {
				fields[name], err = inner.apply(fields[name])
			}
		}
	}
	if err != nil {
		return nil, err
	}
	return json.Marshal(fields)
}
