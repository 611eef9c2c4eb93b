// Package apps runs Locus: the directory, the controller, each app, and the API.
//
// README.md says which folder is what. A feature is one folder of forwarding, and its line in this file.
package apps

import (
	"cmp"

	"github.com/sirupsen/logrus"

	"github.com/locus-sdn/locus/apps/forwarding/arpproxy"
	"github.com/locus-sdn/locus/apps/forwarding/broadcastserver"
	"github.com/locus-sdn/locus/apps/forwarding/dhcp"
	"github.com/locus-sdn/locus/apps/forwarding/distribution"
	"github.com/locus-sdn/locus/apps/forwarding/district"
	"github.com/locus-sdn/locus/apps/forwarding/fabric"
	"github.com/locus-sdn/locus/apps/forwarding/flood"
	"github.com/locus-sdn/locus/apps/forwarding/gateway"
	"github.com/locus-sdn/locus/apps/forwarding/learning"
	"github.com/locus-sdn/locus/apps/forwarding/macinmac"
	"github.com/locus-sdn/locus/apps/forwarding/mat"
	"github.com/locus-sdn/locus/apps/forwarding/migration"
	"github.com/locus-sdn/locus/apps/forwarding/mtu"
	"github.com/locus-sdn/locus/apps/forwarding/multicast"
	"github.com/locus-sdn/locus/apps/forwarding/portsec"
	"github.com/locus-sdn/locus/apps/forwarding/routed"
	"github.com/locus-sdn/locus/apps/forwarding/saledge"
	"github.com/locus-sdn/locus/apps/forwarding/sarp"
	"github.com/locus-sdn/locus/apps/forwarding/underlay"
	"github.com/locus-sdn/locus/apps/forwarding/unicast"
	"github.com/locus-sdn/locus/apps/forwarding/uplink"
	"github.com/locus-sdn/locus/apps/forwarding/usergroups"
	"github.com/locus-sdn/locus/apps/forwarding/vxlan"
	"github.com/locus-sdn/locus/apps/internal/engine"
)

// all returns the apps, in the order in which they see a change, and a punted frame whose reason they share.
func (c Config) all() []engine.App {
	return []engine.App{
		mtu.App(),
		sarp.App(cmp.Or(c.Log, logrus.StandardLogger())),
		gateway.AppWithUnclaimed(c.unclaimed()),
		migration.App(),
		portsec.App(),
		dhcp.App(),
		saledge.App(c.Distribution),
		distribution.App(c.Distribution),
		vxlan.App(vxlan.Learning{
			Refresh: cmp.Or(c.Learning.Refresh, learning.DefaultRefresh), Expiry: cmp.Or(c.Learning.Expiry, learning.DefaultExpiry),
			Cap: cmp.Or(c.Learning.Cap, learning.DefaultCap),
		}),
		learning.App(learning.Config(c.Learning)),
		arpproxy.App(),
		broadcastserver.App(),
		usergroups.App(),
		unicast.App(),
		flood.App(),
		multicast.App(c.MulticastCap),
		macinmac.App(),
		mat.App(),
		underlay.App(),
		routed.App(c.AnnounceWithin),
		fabric.App(),
		uplink.App(),
		district.App(),
	}
}
