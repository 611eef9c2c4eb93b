package main

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/locus-sdn/locus/cmd/locus/internal/cmdline"
	"github.com/locus-sdn/locus/cmd/locus/internal/manage"
	"github.com/locus-sdn/locus/cmd/locus/internal/render"
)

// clientFlags returns a command's own flags, and those of every client command.
func clientFlags(own ...cli.Flag) []cli.Flag {
	return append(append(own, apiFlags()...), outputFlag())
}

func outputFlag() cli.Flag {
	return &cli.StringFlag{Name: "output", Aliases: []string{"o"}, Value: "table", Usage: "print as `FORMAT`: table, json, or csv for a list"}
}

// writeFlags is clientFlags for a command that changes the directory.
func writeFlags(own ...cli.Flag) []cli.Flag {
	return clientFlags(append(own,
		&cli.BoolFlag{Name: "wait", Usage: "return once the switches have confirmed"},
		&cli.DurationFlag{Name: "timeout", DefaultText: "10s", Usage: "wait for the switches, for `TIME` at most"},
	)...)
}

// withSession returns an action that has a client and a printer, as the flags describe them.
func withSession(run func(*cli.Context, manage.Session) error) cli.ActionFunc {
	return func(c *cli.Context) error {
		client, err := connect(c.String)
		if err != nil {
			return err
		}
		client.Wait, client.Timeout = c.Bool("wait") || c.IsSet("timeout"), c.Duration("timeout")
		printer, err := render.New(c.App.Writer, c.String("output"))
		if err != nil {
			return fmt.Errorf("--output: %w", err)
		}
		return errors.Join(manage.Advise(run(c, manage.Session{Client: client, Out: printer})), printer.Flush())
	}
}

// filter is a flag of a list command that becomes the query parameter of the same name.
func filter(name, usage string) cli.Flag { return &cli.StringFlag{Name: name, Usage: usage} }

func boolFilter(name, usage string) cli.Flag {
	return &cli.BoolFlag{Name: name, Usage: usage, DisableDefaultText: true}
}

func listCommand(usage string, list func(*cli.Context, manage.Session, url.Values) error, filters ...cli.Flag) *cli.Command {
	return &cli.Command{
		Name: "list", Aliases: []string{"ls"}, Usage: usage, ArgsUsage: "[TEXT]",
		Description: "With TEXT, lists only those that have it in a name or an address.",
		Flags:       clientFlags(slices.Clone(filters)...),
		Before:      cmdline.Arguments(0, 1),
		Action: withSession(func(c *cli.Context, s manage.Session) error {
			return list(c, s, queryOf(c, c.Args().Slice(), filters))
		}),
	}
}

// queryOf returns the parameters of a list: the text to search for, if any, and the filters that are set.
func queryOf(c *cli.Context, text []string, filters []cli.Flag) url.Values {
	query := url.Values{"q": text}
	for _, flag := range filters {
		name := flag.Names()[0]
		if texts, repeated := c.Generic(name).(*cmdline.Texts); repeated {
			query[name] = *texts
		} else if c.IsSet(name) {
			query.Set(strings.ReplaceAll(name, "-", "_"), fmt.Sprint(c.Value(name)))
		}
	}
	return query
}
