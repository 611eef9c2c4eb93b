package request

import (
	"errors"
	"io"
	"net/http"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

// Limits on a request's body.
const (
	MaxObjectBytes = 1 << 20
	MaxBulkBytes   = 128 << 20
	MaxBulkItems   = 250_000
)

var strict = json.RejectUnknownMembers(true)

// bounded limits a body's size and shape, and turns it into UTF-8 if it starts with a byte-order mark.
func bounded(body io.Reader, limit int64) *shaped {
	return &shaped{Reader: transform.NewReader(http.MaxBytesReader(nil, io.NopCloser(body), limit), unicode.BOMOverride(transform.Nop))}
}

func tooLarge(limit int64) error {
	return api.NewProblem(http.StatusRequestEntityTooLarge, "the body is larger than the limit of %d MiB", limit>>20)
}

// Decode reads the body as one JSON object, whatever its Content-Type. An empty body is an empty object.
func Decode[T any](w *Write) (object T, err error) {
	err = decode(w, MaxObjectBytes, &object)
	return object, err
}

// DecodeBulk is Decode for an object that holds many items. Count is called once they are read.
func DecodeBulk(w *Write, object any, count func() int) error {
	err := decode(w, MaxBulkBytes, object)
	w.items = count()
	return err
}

func decode(w *Write, limit int64, object any) error {
	return w.read(limit, func(body io.Reader) error {
		decoder := jsontext.NewDecoder(body)
		if decoder.PeekKind() != 0 {
			if err := json.UnmarshalDecode(decoder, object, strict); err != nil {
				return explain(err, 0)
			}
		}
		return expectEnd(decoder)
	})
}

// DecodeItems reads the body as one JSON object or an array of them, and calls
// each with one at a time. An error in an item of an array is a *location.ItemError.
func DecodeItems[T any](w *Write, nameOf func(*T) string, each func(*T)) (array bool, err error) {
	err = w.read(MaxBulkBytes, func(body io.Reader) error {
		decoder := jsontext.NewDecoder(body)
		var item, empty T
		if array = decoder.PeekKind() == '['; !array {
			if err := json.UnmarshalDecode(decoder, &item, strict); err != nil {
				return explain(err, 0)
			}
			each(&item)
			return expectEnd(decoder)
		}
		if _, err := decoder.ReadToken(); err != nil {
			return explain(err, 0)
		}
		for ; decoder.PeekKind() != ']'; w.items++ {
			item = empty
			if err := json.UnmarshalDecode(decoder, &item, strict); err != nil {
				return &location.ItemError{Index: w.items, Name: nameOf(&item), Err: explain(err, 1)}
			}
			each(&item)
		}
		if _, err := decoder.ReadToken(); err != nil {
			return explain(err, 0)
		}
		return expectEnd(decoder)
	})
	return array, err
}

func expectEnd(decoder *jsontext.Decoder) error {
	end := decoder.InputOffset()
	switch _, err := decoder.ReadToken(); {
	case errors.Is(err, io.EOF):
		return nil
	case err != nil:
		return explain(err, 0)
	}
	return api.NewProblem(http.StatusBadRequest, "the body is not valid JSON: a second value follows byte %d", end)
}
