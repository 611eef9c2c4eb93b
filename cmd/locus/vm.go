package main

import (
	"github.com/urfave/cli/v2"

	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/cmd/locus/internal/cmdline"
	"github.com/locus-sdn/locus/cmd/locus/internal/manage"
	"github.com/locus-sdn/locus/internal/catalog"
)

// vmCommands are those that VMs have beside the commands of every kind.
func vmCommands(kinds []catalog.Kind) []*cli.Command {
	return []*cli.Command{moveCommand(), importCommand(kinds)}
}

func moveCommand() *cli.Command {
	return &cli.Command{
		Name: "move", Usage: "prepare a VM's migration, or carry it out", ArgsUsage: "NAME",
		Description: "Programs both ends. The VM switches over when it announces itself at the destination.\n" +
			"A move to where the VM is cancels a prepared one.",
		Flags: writeFlags(
			&cli.StringFlag{Name: "switch", Usage: "the `SWITCH` that it goes to (required)"},
			&cli.StringFlag{Name: "port", Usage: "its `INTERFACE` there (required)"},
			&cli.GenericFlag{Name: "vlan", Value: new(cmdline.Decimal), DefaultText: "unchanged", Usage: "its `TAG` there; 0 is untagged"},
			&cli.BoolFlag{Name: "now", Usage: "switch over at once"},
		),
		Before: cmdline.Arguments(1, 1),
		Action: withSession(func(c *cli.Context, s manage.Session) error {
			move := api.Move{Switch: c.String("switch"), Port: c.String("port"), Now: c.Bool("now")}
			if c.IsSet("vlan") {
				move.VLAN = new(c.Int("vlan"))
			}
			return s.Move(c.Context, c.Args().First(), move)
		}),
	}
}
