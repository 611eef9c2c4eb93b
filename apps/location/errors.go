package location

import (
	"fmt"
	"slices"
	"strings"

	"github.com/locus-sdn/locus/apps/internal/records"
)

// Cause is why a write was refused.
type Cause int

// The causes of a refusal.
const (
	Invalid  Cause = iota // the value can never be right
	NotFound              // the record to change does not exist
	Conflict              // the value clashes with another record
)

// Error is a refused write. It names the field, as the API spells it.
type Error struct {
	Cause   Cause
	Field   string
	Message string
	// Other is the VM that stands in the way of a Conflict, if one does.
	Other string
}

func (e *Error) Error() string { return e.Field + ": " + e.Message }

// Refuse returns an Error with a formatted message.
func Refuse(cause Cause, field, format string, args ...any) *Error {
	return &Error{Cause: cause, Field: field, Message: fmt.Sprintf(format, args...)}
}

// ItemError is the refusal of one item of a bulk write.
type ItemError struct {
	Index int
	Name  string
	Err   error
}

func (e *ItemError) Error() string { return fmt.Sprintf("item %d (%q): %v", e.Index, e.Name, e.Err) }
func (e *ItemError) Unwrap() error { return e.Err }

// Limits on what one record holds.
const (
	MaxNameBytes = records.MaxNameBytes
	// MaxPortBytes is the longest interface name that Linux and OpenFlow carry.
	MaxPortBytes = 15
	// MaxAddresses bounds each list of addresses or prefixes.
	MaxAddresses = 256
)

func checkName(field, name string) error {
	if err := records.CheckName(name); err != nil {
		return Refuse(Invalid, field, "%v", err)
	}
	return nil
}

func checkOptionalName(field, name string) error {
	if name == "" {
		return nil
	}
	return checkName(field, name)
}

// oneOf returns value as one of choices. The first choice is the default.
func oneOf[T ~string](field, value string, choices ...T) (T, error) {
	if value == "" {
		return choices[0], nil
	}
	if i := slices.Index(choices, T(strings.ToLower(value))); i >= 0 {
		return choices[i], nil
	}
	return "", Refuse(Invalid, field, "%q is not one of %q", value, choices)
}
