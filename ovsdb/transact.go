package ovsdb

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
)

// Error is a server's refusal.
type Error struct {
	// Kind is a short fixed text, such as "constraint violation".
	Kind    string `json:"error"`
	Details string `json:"details"`
}

func (e *Error) Error() string {
	if e.Details == "" {
		return "OVSDB: " + e.Kind
	}
	return "OVSDB: " + e.Kind + ": " + e.Details
}

// UnmarshalJSON reads either form of an error: an object, or its kind alone.
func (e *Error) UnmarshalJSON(text []byte) error {
	if bytes.HasPrefix(text, []byte(`"`)) {
		return json.Unmarshal(text, &e.Kind)
	}
	type members Error
	return json.Unmarshal(text, (*members)(e))
}

// Row is values by column.
type Row map[string]any

// Operation is one step of a transaction, as the members of its JSON object.
type Operation map[string]any

// Condition picks rows: a column, a function such as "==" or "includes", and a value.
type Condition [3]any

// Mutation changes a column in place: the column, a mutator such as "insert", and a value.
type Mutation [3]any

// Where is conditions that must all hold. With none it picks every row.
type Where []Condition

// Is picks one row.
func Is(row UUID) Where { return Where{{"_uuid", "==", row}} }

func operate(op, table string, where Where, member string, value any) Operation {
	return Operation{"op": op, "table": table, "where": append(Where{}, where...), member: value}
}

// Insert adds a row, which later operations can refer to by name.
func Insert(table string, name NamedUUID, row Row) Operation {
	return Operation{"op": "insert", "table": table, "uuid-name": string(name), "row": row}
}

// Select reads columns of rows.
func Select(table string, where Where, columns ...string) Operation {
	return operate("select", table, where, "columns", append([]string{}, columns...))
}

// Update replaces columns of rows.
func Update(table string, where Where, row Row) Operation {
	return operate("update", table, where, "row", row)
}

// Mutate changes parts of columns, and so keeps what others write to the same columns.
func Mutate(table string, where Where, mutations ...Mutation) Operation {
	return operate("mutate", table, where, "mutations", append([]Mutation{}, mutations...))
}

// Delete removes rows. A row of a table that is not a root goes by itself with its last reference.
func Delete(table string, where Where) Operation {
	return Operation{"op": "delete", "table": table, "where": append(Where{}, where...)}
}

// SetKeys gives keys of a map column these values.
func SetKeys(column string, values Map) []Mutation {
	return []Mutation{DeleteKeys(column, slices.Sorted(maps.Keys(values))...), {column, "insert", values}}
}

// DeleteKeys takes keys out of a map column.
func DeleteKeys(column string, keys ...string) Mutation {
	return Mutation{column, "delete", Set[string](keys)}
}

// Result is the outcome of one operation.
type Result struct {
	// Count is how many rows were updated, mutated or deleted.
	Count int `json:"count"`
	// UUID is the inserted row.
	UUID UUID `json:"uuid"`
	// Rows are the selected rows.
	Rows []json.RawMessage `json:"rows"`
}

// Transact runs operations on a database, all or none. A refusal is an *Error.
// If the connection or ctx ends first, the transaction may or may not have happened.
func (c *Client) Transact(ctx context.Context, database string, operations ...Operation) ([]Result, error) {
	params := []any{database}
	for _, operation := range operations {
		params = append(params, operation)
	}
	var outcomes []struct {
		Result
		Error   string `json:"error"`
		Details string `json:"details"`
	}
	if err := c.call(ctx, "transact", params, func(text json.RawMessage) error { return decode(text, &outcomes) }); err != nil {
		return nil, err
	}
	var results []Result
	// A commit that fails adds one outcome after those of the operations.
	for _, outcome := range outcomes {
		if outcome.Error != "" {
			return nil, &Error{outcome.Error, outcome.Details}
		}
		results = append(results, outcome.Result)
	}
	if len(results) != len(operations) {
		return nil, fmt.Errorf("%w: %d results for %d operations", ErrProtocol, len(results), len(operations))
	}
	return results, nil
}
