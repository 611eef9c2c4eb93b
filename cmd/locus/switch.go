package main

import (
	"github.com/urfave/cli/v2"

	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/cmd/locus/internal/cmdline"
	"github.com/locus-sdn/locus/cmd/locus/internal/manage"
)

func switchCommand() *cli.Command {
	flags := []cli.Flag{
		&cli.StringFlag{Name: "role", DefaultText: "tor", Usage: "its `ROLE`: tor, hypervisor, core or border"},
		&cli.StringFlag{Name: "dpid", Usage: "know it by this datapath id in `HEX`, not by its bridge's name"},
		&cli.StringFlag{Name: "prefix", DefaultText: "allocated", Usage: "pin a ToR's location to `PREFIX`, such as 02:11:11:11"},
		&cli.StringFlag{Name: "peer", Usage: "the other `SWITCH` of a protection pair, or of a site's borders"},
		&cli.StringFlag{Name: "forwarding", DefaultText: "bridged", Usage: "the `KIND` of first hop: bridged or routed"},
		&cli.GenericFlag{Name: "capacity", Value: new(cmdline.Decimal), DefaultText: "no limit", Usage: "hold `N` remote entries at most"},
		&cli.StringFlag{Name: "vtep", Usage: "its VXLAN tunnel `ADDRESS`, in IPv4"},
		&cli.GenericFlag{Name: "underlay-mtu", Value: new(cmdline.Decimal), DefaultText: "unknown", Usage: "the `MTU` of the underlay at its VTEP"},
	}
	spec := func(c *cli.Context) location.SwitchSpec {
		return location.SwitchSpec{
			Role: c.String("role"), DPID: c.String("dpid"), Prefix: c.String("prefix"), Peer: c.String("peer"),
			Forwarding: c.String("forwarding"), Capacity: c.Int("capacity"), VTEP: c.String("vtep"), UnderlayMTU: c.Int("underlay-mtu"), Border: borderSpec(c),
		}
	}
	filters := []cli.Flag{
		filter("role", "only those with this `ROLE`"),
		filter("network", "only the first hops of `NETWORK`"),
		boolFilter("connected", "only those connected, or with =false the others"),
	}
	return &cli.Command{
		Name: "switch", Usage: "declare and inspect switches",
		Subcommands: objectCommands(manage.Switches, spec, append(flags, borderFlags()...), filters),
	}
}
