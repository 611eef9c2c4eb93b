package main

import (
	"net/url"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/cmd/locus/internal/cmdline"
	"github.com/locus-sdn/locus/cmd/locus/internal/manage"
)

// borderFlags are those of `switch add` that only a border takes.
func borderFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "site", Usage: "the `NAME` of a border's site"},
		&cli.StringFlag{Name: "site-port", Usage: "a border's `PORT` toward its site"},
		&cli.StringSliceFlag{Name: "interconnect", Usage: "a border's `PORT` toward the other sites; may be repeated"},
		&cli.GenericFlag{Name: "vlan", Value: new(cmdline.Decimals), DefaultText: "0, untagged", Usage: "the `VLANS` that cross a border"},
		&cli.GenericFlag{Name: "master", Value: new(cmdline.Decimals), Usage: "the `VLANS` that a border carries while its peer lives too"},
		&cli.StringFlag{Name: "mac", DefaultText: "derived", Usage: "the `MAC` that stands for a border's site"},
		&cli.GenericFlag{Name: "cache-seconds", Value: new(cmdline.Decimal), DefaultText: "30", Usage: "a border answers for a remote host for `N` seconds; 0 is no cache"},
		&cli.GenericFlag{Name: "probe-seconds", Value: new(cmdline.Decimal), DefaultText: "60", Usage: "a border checks on a local host after `N` silent seconds"},
	}
}

// borderSpec returns nil unless one of borderFlags is set.
func borderSpec(c *cli.Context) *location.BorderSpec {
	if !slices.ContainsFunc(borderFlags(), func(f cli.Flag) bool { return c.IsSet(f.Names()[0]) }) {
		return nil
	}
	spec := &location.BorderSpec{
		Site: c.String("site"), SitePort: c.String("site-port"), Interconnect: c.StringSlice("interconnect"),
		VLANs: *c.Generic("vlan").(*cmdline.Decimals), Master: *c.Generic("master").(*cmdline.Decimals),
		MAC: c.String("mac"), ProbeSeconds: c.Int("probe-seconds"),
	}
	if c.IsSet("cache-seconds") {
		spec.CacheSeconds = new(c.Int("cache-seconds"))
	}
	return spec
}

func borderCommand() *cli.Command {
	return &cli.Command{Name: "border", Usage: "inspect site borders", Subcommands: []*cli.Command{
		{
			Name: "cache", Usage: "list the hosts that a border knows", ArgsUsage: "SWITCH [TEXT]",
			Description: "With TEXT, lists only those that have it in an address or a site's name.",
			Flags:       clientFlags(filter("kind", "only those of this `KIND`: local, remote or summary"), filter("vlan", "only those in `VLAN`")),
			Before:      cmdline.Arguments(1, 2),
			Action: withSession(func(c *cli.Context, s manage.Session) error {
				query := url.Values{"q": c.Args().Tail()}
				for _, name := range []string{"kind", "vlan"} {
					if c.IsSet(name) {
						query.Set(name, c.String(name))
					}
				}
				return s.BorderCache(c.Context, c.Args().First(), query)
			}),
		},
		{
			Name: "vlans", Usage: "list a border's VLANs, and who carries each", ArgsUsage: "SWITCH",
			Flags: clientFlags(), Before: cmdline.Arguments(1, 1),
			Action: withSession(func(c *cli.Context, s manage.Session) error { return s.BorderVLANs(c.Context, c.Args().First()) }),
		},
	}}
}
