package main

import (
	"github.com/urfave/cli/v2"

	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/cmd/locus/internal/cmdline"
	"github.com/locus-sdn/locus/cmd/locus/internal/manage"
)

func vmCommand() *cli.Command {
	flags := []cli.Flag{
		&cli.StringFlag{Name: "network", Usage: "the `NETWORK` that it is in (required)"},
		&cli.StringFlag{Name: "mac", Usage: "its `MAC`, in colon, dash, dotted or bare form (required)"},
		&cli.StringSliceFlag{Name: "ip", Usage: "an IPv4 or IPv6 `ADDRESS` of the VM"},
		&cli.StringFlag{Name: "switch", Usage: "the `SWITCH` that it is plugged into"},
		&cli.StringFlag{Name: "port", Usage: "its `INTERFACE` on that switch"},
		&cli.GenericFlag{Name: "vlan", Value: new(cmdline.Decimal), DefaultText: "untagged", Usage: "the `TAG` that its frames carry"},
		&cli.StringFlag{Name: "vtep", Usage: "the `ADDRESS` of the unmanaged VTEP that it is behind, in place of a switch and port"},
		&cli.StringSliceFlag{Name: "allowed", Usage: "a further IP, prefix or MAC `ADDRESS` that it may use"},
		&cli.StringSliceFlag{Name: "shared", Usage: "an `IP` of its own that other VMs of the network may own too"},
		&cli.BoolFlag{Name: "router", Usage: "it routes for others and may send router advertisements"},
		&cli.BoolFlag{Name: "dhcp-server", Usage: "it may serve DHCP"},
	}
	spec := func(c *cli.Context) location.VMSpec {
		return location.VMSpec{
			Network: c.String("network"), MAC: c.String("mac"), IPs: c.StringSlice("ip"),
			Switch: c.String("switch"), Port: c.String("port"), VLAN: c.Int("vlan"), VTEP: c.String("vtep"),
			Allowed: c.StringSlice("allowed"), Shared: c.StringSlice("shared"),
			Router: c.Bool("router"), DHCPServer: c.Bool("dhcp-server"),
		}
	}
	filters := []cli.Flag{
		filter("network", "only those in `NETWORK`"),
		filter("tenant", "only those of `TENANT`"),
		filter("switch", "only those on `SWITCH`"),
		filter("port", "only those behind `INTERFACE`"),
		filter("state", "only those in `STATE`: pending, active or down"),
		filter("mac", "only those with `MAC`"),
		filter("ip", "only those with this `ADDRESS`, or one in this prefix"),
		boolFilter("learned", "only those learned, or with =false the others"),
	}
	return &cli.Command{
		Name: "vm", Usage: "register, move and inspect VMs",
		Subcommands: append(objectCommands(manage.VMs, spec, flags, filters), moveCommand(), importCommand()),
	}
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
