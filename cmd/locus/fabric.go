package main

import (
	"net/url"

	"github.com/urfave/cli/v2"

	"github.com/locus-sdn/locus/cmd/locus/internal/cmdline"
	"github.com/locus-sdn/locus/cmd/locus/internal/manage"
)

func linkCommand() *cli.Command {
	list := listCommand("list the links between switches",
		func(c *cli.Context, s manage.Session, query url.Values) error { return s.Links(c.Context, query) },
		filter("switch", "only those with an end on `SWITCH`"),
		boolFilter("up", "only those up, or with =false the others"),
	)
	return &cli.Command{Name: "link", Usage: "inspect the links that Locus has found", Subcommands: []*cli.Command{list}}
}

func flowsCommand() *cli.Command {
	return &cli.Command{
		Name: "flows", Usage: "print the flows that a switch really holds, explained", ArgsUsage: "SWITCH",
		Flags: clientFlags(
			&cli.BoolFlag{Name: "diff", Usage: "print how they differ from a fresh computation, and fail if they do"},
			&cli.BoolFlag{Name: "repair", Usage: "put right what differs, and then do as --diff"},
		),
		Before: cmdline.Arguments(1, 1),
		Action: withSession(func(c *cli.Context, s manage.Session) error {
			if c.Bool("repair") {
				if err := s.Client.Repair(c.Context, c.Args().First()); err != nil {
					return err
				}
			}
			if c.Bool("diff") || c.Bool("repair") {
				return s.Drift(c.Context, c.Args().First())
			}
			return s.Flows(c.Context, c.Args().First())
		}),
	}
}
