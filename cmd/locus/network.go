package main

import (
	"github.com/urfave/cli/v2"

	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/cmd/locus/internal/cmdline"
	"github.com/locus-sdn/locus/cmd/locus/internal/manage"
)

func networkCommand() *cli.Command {
	flags := []cli.Flag{
		&cli.StringFlag{Name: "tenant", Usage: "the `TENANT` that it belongs to"},
		&cli.StringFlag{Name: "mode", DefaultText: "mac-in-mac", Usage: "the forwarding `MODE`: mac-in-mac, mat or vxlan"},
		&cli.StringFlag{Name: "header", DefaultText: "as it is, or nsh", Usage: "the MAC-in-MAC `HEADER`: nsh, mpls or 802.1ah"},
		&cli.GenericFlag{Name: "vni", Value: new(cmdline.Decimal), DefaultText: "allocated in vxlan mode", Usage: "the VXLAN network identifier `N`"},
		&cli.StringSliceFlag{Name: "subnet", Usage: "an IPv4 or IPv6 `PREFIX` of the network"},
		&cli.BoolFlag{Name: "learn", Usage: "register hosts from the frames that they send"},
		&cli.StringFlag{Name: "broadcast", DefaultText: "flood", Usage: "the `POLICY` for broadcast: flood, drop or vm:NAME"},
		&cli.BoolFlag{Name: "dhcp", Usage: "answer DHCPv4 and router solicitations from the directory"},
		&cli.StringSliceFlag{Name: "dns", Usage: "the `IP` of a DNS server for --dhcp to name"},
		&cli.GenericFlag{Name: "dhcp-mtu", Value: new(cmdline.Decimal), DefaultText: "what fits", Usage: "the `MTU` for --dhcp to state"},
	}
	spec := func(c *cli.Context) location.NetworkSpec {
		return location.NetworkSpec{
			Tenant: c.String("tenant"), Mode: c.String("mode"), Header: c.String("header"), VNI: c.Int("vni"),
			Subnets: c.StringSlice("subnet"), Learn: c.Bool("learn"), Broadcast: c.String("broadcast"),
			DHCP: c.Bool("dhcp"), DNS: c.StringSlice("dns"), DHCPMTU: c.Int("dhcp-mtu"),
		}
	}
	filters := []cli.Flag{
		filter("tenant", "only those of `TENANT`"),
		filter("mode", "only those in `MODE`"),
		filter("switch", "only those with a VM on `SWITCH`"),
	}
	return &cli.Command{
		Name: "network", Usage: "create and inspect networks",
		Subcommands: objectCommands(manage.Networks, spec, flags, filters),
	}
}
