package cmdline

import "strings"

// Paths is the value of a cli.GenericFlag that can be repeated. A
// cli.StringSliceFlag would split a file's name at a comma.
type Paths []string

// Set implements flag.Value.
func (p *Paths) Set(path string) error {
	if path != "" {
		*p = append(*p, path)
	}
	return nil
}

func (p *Paths) String() string { return strings.Join(*p, " ") }

// Serialize implements cli.Serializer, by which cli copies a flag to its alias.
// Both share this value, so there is nothing to copy.
func (*Paths) Serialize() string { return "" }
