package cmdline

import (
	"errors"
	"strconv"
)

// Decimal is the value of a cli.GenericFlag that is read with Context.Int.
// A cli.IntFlag would take VLAN 010 for octal.
type Decimal int

// Set implements flag.Value.
func (d *Decimal) Set(text string) error {
	n, err := strconv.Atoi(text)
	if err != nil {
		return errors.New("not a whole number")
	}
	*d = Decimal(n)
	return nil
}

func (d *Decimal) String() string { return strconv.Itoa(int(*d)) }
