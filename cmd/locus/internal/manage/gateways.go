package manage

import (
	"strings"

	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

// Gateways is the gateway commands.
var Gateways = Kind[api.Gateway, location.GatewaySpec]{
	Noun:       "gateway",
	collection: (*api.Client).Gateways,
	header:     []string{"NAME", "MAC", "VTEP", "MEMBERS", "NETWORKS", "OUTSIDE", "ROUTES", "WARNINGS"},
	row: func(g api.Gateway) []string {
		var members []string
		for _, m := range g.Status {
			members = append(members, m.Switch+":"+m.State)
		}
		return []string{
			g.Name, g.Virtual.MAC, g.Virtual.VTEP, strings.Join(members, ","),
			number(len(g.Networks)), number(len(g.Outside)), number(len(g.Routes)), number(len(g.Warnings)),
		}
	},
}
