// Package cmdline makes urfave/cli take flags anywhere on the line, and turns
// every misuse into an error that names the fix. It imports nothing of Locus.
package cmdline

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

// Run runs the command that args name. It returns every error, and never exits.
func Run(ctx context.Context, app *cli.App, args []string) error {
	app.ExitErrHandler = func(*cli.Context, error) {}
	app.OnUsageError = usageError
	root := &cli.Command{Name: app.Name, Flags: app.Flags, Subcommands: app.Commands}
	for _, command := range family(root) {
		command.OnUsageError = usageError
		command.HideHelpCommand = true // It would take the place of a VM named "h".
	}
	line, err := split(root, args[1:])
	if err != nil {
		return err
	}
	if err := line.check(); err != nil {
		return err
	}
	return app.RunContext(ctx, line.ordered())
}

func usageError(c *cli.Context, err error, _ bool) error {
	return fmt.Errorf("%w; see %s --help", err, c.Command.HelpName)
}

// family returns a command and all below it.
func family(command *cli.Command) []*cli.Command {
	all := []*cli.Command{command}
	for _, sub := range command.Subcommands {
		all = append(all, family(sub)...)
	}
	return all
}

// line is a command line, taken apart.
type line struct {
	command   *cli.Command
	path      []string
	flags     []string // with their values
	flagNames []string
	arguments []string
	help      bool
}

func split(root *cli.Command, words []string) (*line, error) {
	l := &line{command: root, path: []string{root.Name}}
	for len(words) > 0 {
		word := words[0]
		words = words[1:]
		group := len(l.command.Subcommands) > 0
		switch {
		case word == "--":
			l.arguments, words = append(l.arguments, words...), nil
		case word == "-h" || word == "--help" || group && word == "help":
			l.help = true
		case len(word) > 1 && word[0] == '-':
			name, _, hasValue := strings.Cut(strings.TrimLeft(word, "-"), "=")
			l.flags, l.flagNames = append(l.flags, word), append(l.flagNames, name)
			if hasValue || !takesValue(l.command, name) {
				continue
			}
			if len(words) == 0 || strings.HasPrefix(words[0], "--") {
				return nil, fmt.Errorf("%s needs a value", word)
			}
			l.flags, words = append(l.flags, words[0]), words[1:]
		case group && l.command.Command(word) != nil:
			l.command, l.path = l.command.Command(word), append(l.path, word)
		case group && l.command.Action == nil:
			return nil, fmt.Errorf("unknown command %q; %s", word, l.choices())
		default:
			l.arguments = append(l.arguments, word)
		}
	}
	return l, nil
}

func findFlag(command *cli.Command, name string) cli.Flag {
	for _, flag := range command.Flags {
		if slices.Contains(flag.Names(), name) {
			return flag
		}
	}
	return nil
}

// takesValue looks below the command too, since a flag may precede the command that has it.
func takesValue(command *cli.Command, name string) bool {
	for _, member := range family(command) {
		if flag, ok := findFlag(member, name).(cli.DocGenerationFlag); ok {
			return flag.TakesValue()
		}
	}
	return false
}

func (l *line) name() string { return strings.Join(l.path, " ") }

func (l *line) choices() string {
	var names []string
	for _, sub := range l.command.Subcommands {
		names = append(names, sub.Name)
	}
	return l.name() + " takes one of: " + strings.Join(names, ", ")
}

func (l *line) check() error {
	if l.help {
		return nil
	}
	for _, name := range l.flagNames {
		if findFlag(l.command, name) != nil {
			continue
		}
		if nearest := cli.SuggestFlag(l.command.Flags, name, true); len(name) > 1 && strings.HasPrefix(nearest, "--"+name[:1]) {
			return fmt.Errorf("unknown flag --%s; did you mean %s?", name, nearest)
		}
		return fmt.Errorf("unknown flag --%s; see %s --help", name, l.name())
	}
	if bare := len(l.path)+len(l.flags)+len(l.arguments) == 1; l.command.Action == nil && !bare {
		return errors.New(l.choices())
	}
	return nil
}

// ordered returns the line as urfave/cli needs it: the command, its flags, then its arguments.
func (l *line) ordered() []string {
	if l.help {
		return append(l.path, "--help")
	}
	return slices.Concat(l.path, l.flags, []string{"--"}, l.arguments)
}

// Many is no upper bound for Arguments.
const Many = math.MaxInt

// Arguments returns a check of how many arguments a command got.
func Arguments(least, most int) cli.BeforeFunc {
	return func(c *cli.Context) error {
		usage := strings.TrimSpace(c.Command.HelpName + " [flags] " + c.Command.ArgsUsage)
		switch {
		case c.NArg() < least:
			return fmt.Errorf("an argument is missing; usage: %s", usage)
		case c.NArg() > most:
			return fmt.Errorf("unexpected argument %q; usage: %s", c.Args().Get(most), usage)
		}
		return nil
	}
}

// StateDir returns where a program keeps its state by the XDG convention, or a
// folder in the working directory for a user without a home.
func StateDir(program string) string {
	if state := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(state) {
		return filepath.Join(state, program)
	}
	if home, err := os.UserHomeDir(); err == nil {
		return filepath.Join(home, ".local", "state", program)
	}
	return program + "-data"
}
