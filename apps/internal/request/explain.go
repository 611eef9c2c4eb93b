package request

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/xrash/smetrics"

	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

// explain puts a decoder's error in the API's words. Depth is how many arrays enclose the object.
func explain(err error, depth int) error {
	if problem, ok := errors.AsType[*api.Problem](err); ok {
		return problem
	}
	if large, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return tooLarge(large.Limit)
	}
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		field := fieldAt(syntax.JSONPointer, depth)
		if errors.Is(err, jsontext.ErrDuplicateName) {
			return location.Refuse(location.Invalid, field, "is given twice")
		}
		problem := api.NewProblem(http.StatusBadRequest, "the body is not valid JSON: %v at byte %d", syntax.Err, syntax.ByteOffset)
		if field != "" {
			problem.Detail += ", near the field " + field
			problem.Errors = []api.FieldError{{Field: field, Message: syntax.Err.Error()}}
		}
		return problem
	}
	if meaning, ok := errors.AsType[*json.SemanticError](err); ok {
		field := fieldAt(meaning.JSONPointer, depth)
		switch {
		case errors.Is(err, json.ErrUnknownName):
			return Unknown(field, "field", meaning.JSONPointer.LastToken(), fieldsOf(meaning.GoType))
		case field == "":
			field = "body"
		}
		return location.Refuse(location.Invalid, field, "must be %s, not %s", wanted(meaning.GoType), given(meaning))
	}
	if errors.Is(err, io.EOF) {
		return api.NewProblem(http.StatusBadRequest, "the body is empty; it must be a JSON object or an array of them")
	}
	return api.NewProblem(http.StatusBadRequest, "the body could not be read: %v", err)
}

// maxEcho bounds how much of a client's text an error repeats.
const maxEcho = 64

func clip(text string) string {
	if len(text) > maxEcho {
		return strings.ToValidUTF8(text[:maxEcho], "") + "..."
	}
	return text
}

// fieldAt spells a JSON pointer as errors name fields, such as ips[1].
func fieldAt(pointer jsontext.Pointer, depth int) string {
	var field strings.Builder
	for token := range pointer.Tokens() {
		if depth--; depth >= 0 {
			continue
		}
		if _, err := strconv.Atoi(token); err == nil {
			field.WriteString("[" + token + "]")
		} else {
			field.WriteString("." + token)
		}
	}
	return clip(strings.TrimPrefix(field.String(), "."))
}

// Unknown refuses a name that is not among the known ones, and suggests the nearest.
func Unknown(field, kind, name string, known []string) error {
	const likeness, prefixLength = 0.75, 4
	nearest, best := "", likeness
	for _, candidate := range known {
		if score := smetrics.JaroWinkler(strings.ToLower(clip(name)), candidate, 0, prefixLength); score > best {
			nearest, best = candidate, score
		}
	}
	hint := "; there are " + strings.Join(known, ", ")
	if nearest != "" {
		hint = fmt.Sprintf("; did you mean %q?", nearest)
	} else if len(known) == 0 {
		hint = ""
	}
	return location.Refuse(location.Invalid, field, "unknown %s%s", kind, hint)
}

// fieldsOf returns the JSON names of the fields of a struct that a client may set.
func fieldsOf(t reflect.Type) []string {
	if t == nil || t.Kind() != reflect.Struct {
		return nil
	}
	var names []string
	for _, field := range reflect.VisibleFields(t) {
		if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); name != "" && field.Tag.Get("readOnly") == "" {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

func wanted(t reflect.Type) string {
	switch kind := t.Kind(); {
	case kind == reflect.String:
		return "a string"
	case kind == reflect.Bool:
		return "true or false"
	case kind == reflect.Slice:
		return "an array"
	case kind >= reflect.Int && kind <= reflect.Uint64:
		return "a whole number in range"
	}
	return "an object"
}

func given(e *json.SemanticError) string {
	if len(e.JSONValue) > 0 {
		return clip(string(e.JSONValue))
	}
	switch e.JSONKind {
	case '"':
		return "a string"
	case '0':
		return "a number"
	case '[':
		return "an array"
	case '{':
		return "an object"
	}
	return e.JSONKind.String()
}
