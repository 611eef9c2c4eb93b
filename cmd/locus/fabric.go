package main

import (
	"fmt"
	"net/url"
	"slices"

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
	filters := []cli.Flag{
		filter("vm", "only those for the VM `NAME`, or with its address or port"),
		filter("network", "only those of `NETWORK` and its VMs"),
		filter("ip", "only those with this `IP`, or one within this prefix"),
		filter("mac", "only those with this `MAC`"),
		filter("table", "only those of `TABLE`, by number or name"),
	}
	return &cli.Command{
		Name: "flows", Usage: "print the flows that a switch really holds, explained", ArgsUsage: "SWITCH",
		Description: "On a terminal each flow is in words. In a pipe it is in ovs-ofctl syntax.",
		Flags: clientFlags(slices.Concat(filters, wordFlags(), []cli.Flag{
			&cli.BoolFlag{Name: "diff", Usage: "print how they differ from a fresh computation, and fail if they do"},
			&cli.BoolFlag{Name: "repair", Usage: "put right what differs, and then do as --diff"},
		})...),
		Before: cmdline.Arguments(1, 1),
		Action: withSession(func(c *cli.Context, s manage.Session) error {
			query, whole := url.Values{}, c.Bool("diff") || c.Bool("repair")
			for _, flag := range filters {
				switch name := flag.Names()[0]; {
				case !c.IsSet(name):
				case whole:
					return fmt.Errorf("--%s cannot be given with --diff or --repair, which take the whole switch", name)
				case c.String(name) == "":
					return fmt.Errorf("--%s is empty", name)
				default:
					query.Set(name, c.String(name))
				}
			}
			words, err := inWords(c)
			if err == nil && c.Bool("repair") {
				err = s.Client.Repair(c.Context, c.Args().First())
			}
			if err != nil {
				return err
			}
			if whole {
				return s.Drift(c.Context, c.Args().First())
			}
			return s.Flows(c.Context, c.Args().First(), query, words)
		}),
	}
}
