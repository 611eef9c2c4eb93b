package main

import (
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/cmd/locus/internal/cmdline"
	"github.com/locus-sdn/locus/cmd/locus/internal/manage"
)

func gatewayCommand() *cli.Command {
	members := &cmdline.Records[location.MemberSpec]{Main: "switch", Keys: memberKeys}
	networks := &cmdline.Records[location.GatewayNetworkSpec]{Main: "network", Keys: gatewayNetworkKeys}
	outside := &cmdline.Records[location.OutsideSpec]{Main: "port", Keys: outsideKeys}
	routes := &cmdline.Records[location.RouteSpec]{Main: "to", Keys: routeKeys}
	flags := []cli.Flag{
		&cli.GenericFlag{Name: "member", Value: members, Usage: "a `SWITCH[,mac=MAC]` that routes (required); may be repeated"},
		&cli.GenericFlag{Name: "network", Value: networks, Usage: "a `NETWORK[,ip=IP][,real=SWITCH=IP][,mtu=N]` to route (required); may be repeated"},
		&cli.GenericFlag{
			Name: "outside", Value: outside,
			Usage: "an outside link, as `PORT,subnet=PREFIX,real=SWITCH=IP[,ip=IP][,tenant=TENANT][,vlan=TAG][,mtu=N]`; may be repeated",
		},
		&cli.GenericFlag{Name: "route", Value: routes, Usage: "a route, as `PREFIX,via=IP[,tenant=TENANT]`; may be repeated"},
		&cli.StringFlag{Name: "mac", DefaultText: "derived", Usage: "the virtual `MAC`"},
		&cli.StringFlag{Name: "vtep", Usage: "the virtual VTEP's `ADDRESS`, for unmanaged VTEPs"},
	}
	spec := func(c *cli.Context) location.GatewaySpec {
		return location.GatewaySpec{
			MAC: c.String("mac"), VTEP: c.String("vtep"), Members: members.All, Networks: networks.All, Outside: outside.All, Routes: routes.All,
		}
	}
	filters := []cli.Flag{
		filter("tenant", "only those that route for `TENANT`"),
		filter("network", "only the one that routes `NETWORK`"),
		filter("switch", "only the one that `SWITCH` is a member of"),
	}
	return &cli.Command{
		Name: "gateway", Usage: "create and inspect gateway groups",
		Subcommands: objectCommands(manage.Gateways, spec, flags, filters),
	}
}

func memberKeys(m *location.MemberSpec) cmdline.Keys {
	return cmdline.Keys{"switch": cmdline.Text(&m.Switch), "mac": cmdline.Text(&m.MAC)}
}

func gatewayNetworkKeys(n *location.GatewayNetworkSpec) cmdline.Keys {
	return cmdline.Keys{"network": cmdline.Text(&n.Network), "ip": cmdline.Texts(&n.IPs), "real": realIPs(&n.Real), "mtu": cmdline.Number(&n.MTU)}
}

func outsideKeys(o *location.OutsideSpec) cmdline.Keys {
	return cmdline.Keys{
		"port": cmdline.Text(&o.Port), "tenant": cmdline.Text(&o.Tenant), "vlan": cmdline.Number(&o.VLAN), "mtu": cmdline.Number(&o.MTU),
		"subnet": cmdline.Texts(&o.Subnets), "ip": cmdline.Texts(&o.IPs), "real": realIPs(&o.Real),
	}
}

func routeKeys(r *location.RouteSpec) cmdline.Keys {
	return cmdline.Keys{"to": cmdline.Text(&r.To), "via": cmdline.Text(&r.Via), "tenant": cmdline.Text(&r.Tenant)}
}

// realIPs takes values of the form SWITCH=IP.
func realIPs(bySwitch *map[string][]string) func(string) error {
	return func(value string) error {
		i := strings.LastIndex(value, "=")
		if i < 0 {
			return fmt.Errorf("%q is not SWITCH=IP", value)
		}
		if *bySwitch == nil {
			*bySwitch = map[string][]string{}
		}
		(*bySwitch)[value[:i]] = append((*bySwitch)[value[:i]], value[i+1:])
		return nil
	}
}
