package main

import (
	"github.com/urfave/cli/v2"

	"github.com/locus-sdn/locus/cmd/locus/internal/cmdline"
	"github.com/locus-sdn/locus/cmd/locus/internal/manage"
)

func pruneCommand() *cli.Command {
	return &cli.Command{
		Name: "prune", Usage: "remove the switches and VMs that an earlier topology left",
		Flags: append(clientFlags(),
			&cli.BoolFlag{Name: "dry-run", Usage: "say what would be removed, and remove nothing"},
			&cli.DurationFlag{Name: "away", Usage: "remove a switch that has been gone for `TIME`", DefaultText: "10m, or 15s if its machine is up"}),
		Before: cmdline.Arguments(0, 0),
		Action: withSession(func(c *cli.Context, s manage.Session) error {
			away := c.Duration("away")
			if c.IsSet("away") && away == 0 {
				away = 1 // to the API, 0 is the default
			}
			return s.Prune(c.Context, away, c.Bool("dry-run"))
		}),
	}
}
