package cmdline

import (
	"embed"
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

//go:embed shells
var scripts embed.FS

var shells = []string{"bash", "zsh", "fish"}

// Script returns what a shell must run to complete the program's command lines.
func Script(shell string) ([]byte, error) {
	if !slices.Contains(shells, shell) {
		return nil, fmt.Errorf("%q is not one of %s", shell, strings.Join(shells, ", "))
	}
	return scripts.ReadFile("shells/" + shell)
}

// Complete returns the words that the last of words may become. For an argument
// or a flag's value it asks names, with a noun: the flag's name, or that of the
// command's group, or its placeholder. With no result a shell offers files.
func Complete(app *cli.App, words []string, names func(noun, start string) []string) (found []string) {
	if len(words) == 0 {
		words = []string{""}
	}
	before, start := words[:len(words)-1], words[len(words)-1]
	root := &cli.Command{Name: app.Name, Flags: app.Flags, Subcommands: app.Commands}
	l, err := split(root, before)
	switch {
	case err != nil && strings.HasPrefix(before[len(before)-1], "-"):
		found = names(strings.TrimLeft(before[len(before)-1], "-"), start)
	case err != nil:
	case strings.HasPrefix(start, "-"):
		found = []string{"--help"}
		for _, flag := range l.command.VisibleFlags() {
			found = append(found, "--"+flag.Names()[0])
		}
	case len(l.command.Subcommands) > 0:
		for _, sub := range l.command.VisibleCommands() {
			found = append(found, sub.Name)
		}
	case l.command.ArgsUsage == "SHELL":
		found = slices.Clone(shells)
	case strings.HasPrefix(l.command.ArgsUsage, "NAME"):
		found = names(l.path[1], start)
	case strings.Contains(l.command.ArgsUsage, "SWITCH"):
		found = names("switch", start)
	case strings.HasPrefix(l.command.ArgsUsage, "FROM"):
		found = names("vm", start)
	}
	found = slices.DeleteFunc(found, func(word string) bool { return !strings.HasPrefix(word, start) })
	slices.Sort(found)
	return slices.Compact(found)
}

// Typed returns the value that a line being completed gives a flag, or "".
func Typed(words []string, flag string) (value string) {
	for i, word := range words {
		if given, ok := strings.CutPrefix(word, "--"+flag+"="); ok {
			value = given
		} else if word == "--"+flag && i+1 < len(words) {
			value = words[i+1]
		}
	}
	return value
}
