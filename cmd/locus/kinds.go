package main

import (
	"errors"
	"net/url"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/locus-sdn/locus/cmd/locus/internal/cmdline"
	"github.com/locus-sdn/locus/cmd/locus/internal/manage"
	"github.com/locus-sdn/locus/cmd/locus/internal/settings"
	"github.com/locus-sdn/locus/internal/catalog"
)

// kindCommands returns a group of commands for each kind of object.
func kindCommands(kinds []catalog.Kind) (groups []*cli.Command) {
	for _, kind := range kinds {
		commands := readCommands(kind)
		if kind.PartOf == "" {
			own := settings.Of(kind, kinds)
			commands = slices.Concat([]*cli.Command{addCommand(kind, own)}, commands, []*cli.Command{setCommand(kind, own), removeCommand(kind)})
		}
		for _, report := range kind.Reports {
			commands = append(commands, reportCommand(report))
		}
		if kind.Name == "vm" {
			commands = append(commands, vmCommands(kinds)...)
		}
		groups = append(groups, &cli.Command{Name: kind.Name, Usage: kind.Usage, Subcommands: commands})
	}
	return groups
}

func addCommand(kind catalog.Kind, own settings.Settings) *cli.Command {
	return &cli.Command{
		Name: "add", Usage: "create a " + kind.Noun + ", or replace all its settings", ArgsUsage: "NAME",
		Description: "A setting that is left out returns to its default. To change only some, use \"locus " + kind.Name + " set\".",
		Flags:       writeFlags(own.Flags(false)...), Before: cmdline.Arguments(1, 1),
		Action: withSession(func(c *cli.Context, s manage.Session) error {
			body, err := own.Read(c)
			if err != nil {
				return err
			}
			return s.Add(c.Context, kind, c.Args().First(), body, c.App.ErrWriter)
		}),
	}
}

func setCommand(kind catalog.Kind, own settings.Settings) *cli.Command {
	return &cli.Command{
		Name: "set", Usage: "change some settings of a " + kind.Noun + ", and keep the others", ArgsUsage: "NAME",
		Description: "A list that is given replaces the whole list. Turn a setting off as --flag=false, or with --clear.",
		Flags:       writeFlags(own.Flags(true)...), Before: cmdline.Arguments(1, 1),
		Action: withSession(func(c *cli.Context, s manage.Session) error {
			body, err := own.Read(c)
			if err != nil {
				return err
			}
			if len(body) == 0 {
				return errors.New("name a setting to change; see " + c.Command.HelpName + " --help")
			}
			return s.Set(c.Context, kind, c.Args().First(), body)
		}),
	}
}

func readCommands(kind catalog.Kind) []*cli.Command {
	label := &cli.GenericFlag{Name: "label", Value: new(cmdline.Texts), Usage: "only those with the label `KEY=VALUE`; may be repeated"}
	return []*cli.Command{
		listCommand("list them, in order of name",
			func(c *cli.Context, s manage.Session, query url.Values) error { return s.List(c.Context, kind, query) },
			append(settings.Filters(kind.Query), label)...),
		{
			Name: "show", Usage: "show all of one " + kind.Noun, ArgsUsage: "NAME",
			Flags: clientFlags(), Before: cmdline.Arguments(1, 1),
			Action: withSession(func(c *cli.Context, s manage.Session) error { return s.Show(c.Context, kind, c.Args().First()) }),
		},
	}
}

func removeCommand(kind catalog.Kind) *cli.Command {
	return &cli.Command{
		Name: "rm", Aliases: []string{"delete"}, Usage: "delete one or more", ArgsUsage: "NAME...",
		Flags: writeFlags(), Before: cmdline.Arguments(1, cmdline.Many),
		Action: withSession(func(c *cli.Context, s manage.Session) error { return s.Remove(c.Context, kind, c.Args().Slice()) }),
	}
}

func reportCommand(report catalog.Report) *cli.Command {
	command := &cli.Command{Name: report.Name, Usage: report.Usage, ArgsUsage: report.Argument, Before: cmdline.Arguments(1, 1)}
	var filters []cli.Flag
	if report.Query != nil {
		filters = settings.Filters(report.Query)
		command.ArgsUsage, command.Before = report.Argument+" [TEXT]", cmdline.Arguments(1, 2)
		command.Description = "With TEXT, lists only those that have it in " + report.Search + "."
	}
	command.Flags = clientFlags(slices.Clone(filters)...)
	command.Action = withSession(func(c *cli.Context, s manage.Session) error {
		return s.Report(c.Context, report, c.Args().First(), queryOf(c, c.Args().Tail(), filters))
	})
	return command
}
