package main

import (
	"github.com/urfave/cli/v2"

	"github.com/locus-sdn/locus/cmd/locus/internal/cmdline"
	"github.com/locus-sdn/locus/cmd/locus/internal/manage"
)

func doctorCommand() *cli.Command {
	return &cli.Command{
		Name: "doctor", Usage: "say what is wrong and how to fix it, and fail on an error or a warning",
		Flags: clientFlags(), Before: cmdline.Arguments(0, 0),
		Action: withSession(func(c *cli.Context, s manage.Session) error { return s.Doctor(c.Context) }),
	}
}
