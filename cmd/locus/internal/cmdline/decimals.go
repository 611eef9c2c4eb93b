package cmdline

import (
	"fmt"
	"strings"
)

// Decimals is the value of a cli.GenericFlag that can be repeated, or take a list with commas.
type Decimals []int

// Set implements flag.Value.
func (d *Decimals) Set(text string) error {
	for item := range strings.SplitSeq(text, ",") {
		var n Decimal
		if err := n.Set(strings.TrimSpace(item)); err != nil {
			return err
		}
		*d = append(*d, int(n))
	}
	return nil
}

func (d *Decimals) String() string {
	return strings.ReplaceAll(strings.Trim(fmt.Sprint([]int(*d)), "[]"), " ", ",")
}
