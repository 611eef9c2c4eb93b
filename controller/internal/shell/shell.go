// Package shell quotes names for the commands that warnings end in. It imports no other Locus package.
package shell

import (
	"regexp"
	"strings"
)

var plain = regexp.MustCompile(`^\w[\w.-]*$`)

// Word returns name as one word of a shell command.
func Word(name string) string {
	if plain.MatchString(name) {
		return name
	}
	return "'" + strings.ReplaceAll(name, "'", `'\''`) + "'"
}
