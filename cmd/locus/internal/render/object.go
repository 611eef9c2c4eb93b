package render

import (
	"bytes"
	"encoding/json"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// Object prints each field of a struct on a line, under its JSON name.
func (p *Printer) Object(value any) error {
	encoded, err := json.Marshal(value)
	if err != nil {
		return err
	}
	rows, err := flatten(encoded)
	if err != nil {
		return err
	}
	return p.Result(value, func() { p.Table(rows) })
}

// flatten returns a name and a value for each scalar of a JSON object, in order.
// The scalars of an array share a row.
func flatten(object []byte) (rows [][]string, _ error) {
	decoder := jsontext.NewDecoder(bytes.NewReader(object))
	for {
		token, err := decoder.ReadToken()
		if err != nil || decoder.StackDepth() == 0 {
			return rows, err
		}
		kind, text := token.Kind(), token.String()
		within, position := decoder.StackIndex(decoder.StackDepth())
		isName := within == '{' && position%2 == 1
		if isName || strings.ContainsRune("{}[]", rune(kind)) {
			continue
		}
		pointer := decoder.StackPointer()
		if within == '[' && position > 1 {
			rows[len(rows)-1][1] += ", " + text
			continue
		} else if within == '[' {
			pointer = pointer.Parent()
		}
		rows = append(rows, []string{strings.Join(slices.Collect(pointer.Tokens()), ".") + ":", text})
	}
}
