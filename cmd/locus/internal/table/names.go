package table

import (
	"fmt"
	"slices"
	"strings"

	"github.com/xrash/smetrics"
)

// Find returns the position of the column that a heading or a key means, or -1.
func Find(columns []Column, heading string) int {
	if i := slices.IndexFunc(columns, func(c Column) bool { return c.Name == heading }); i >= 0 {
		return i
	}
	heading = plain(heading)
	means := func(name string) bool { return plain(name) == heading }
	return slices.IndexFunc(columns, func(c Column) bool { return means(c.Name) || slices.ContainsFunc(c.Aliases, means) })
}

// CheckSpelling refuses an unknown heading that nearly spells a column which the file lacks.
func (t *Table) CheckSpelling(columns []Column) error {
	const likeness = 0.85
	for _, heading := range t.Unknown {
		if name := nearest(columns, heading, likeness); name != "" && !t.Has(name) {
			return fmt.Errorf("line %d: unknown column %.60q; did you mean %q?", t.first, heading, name)
		}
	}
	return nil
}

// Hint says what to write in place of an unknown heading or key.
func Hint(columns []Column, heading string) string {
	const likeness = 0.75
	if name := nearest(columns, heading, likeness); name != "" {
		return fmt.Sprintf("did you mean %q?", name)
	}
	var names []string
	for _, c := range columns {
		names = append(names, c.Name)
	}
	return "there are " + strings.Join(names, ", ")
}

func nearest(columns []Column, heading string, best float64) (name string) {
	const prefixLength = 4
	for _, c := range columns {
		for _, spelling := range append([]string{c.Name}, c.Aliases...) {
			if score := smetrics.JaroWinkler(plain(heading), plain(spelling), 0, prefixLength); score > best {
				name, best = c.Name, score
			}
		}
	}
	return name
}
