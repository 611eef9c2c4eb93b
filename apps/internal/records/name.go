package records

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// MaxNameBytes is the length of the longest name.
const MaxNameBytes = 255

// CheckName says why a text cannot be the name of an object.
func CheckName(name string) error {
	switch {
	case name == "":
		return errors.New("must not be empty")
	case len(name) > MaxNameBytes:
		return fmt.Errorf("is %d bytes long, the limit is %d", len(name), MaxNameBytes)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl):
		return fmt.Errorf("%q has a control character or is not UTF-8", name)
	case name == "." || name == ".." || name == "/":
		return fmt.Errorf("%q cannot stand in a URL", name)
	}
	return nil
}
