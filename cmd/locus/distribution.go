package main

import (
	"github.com/urfave/cli/v2"

	"github.com/locus-sdn/locus/cmd/locus/internal/cmdline"
	"github.com/locus-sdn/locus/cmd/locus/internal/manage"
)

func distributionCommand() *cli.Command {
	return &cli.Command{
		Name: "distribution", Usage: "print the switches' remote entries, messages, hits, misses and evictions", ArgsUsage: "[SWITCH]",
		Flags: clientFlags(), Before: cmdline.Arguments(0, 1),
		Action: withSession(func(c *cli.Context, s manage.Session) error {
			if c.NArg() > 0 {
				return s.SwitchUsage(c.Context, c.Args().First())
			}
			return s.Distribution(c.Context)
		}),
	}
}
