// Package apps runs Locus: the directory, the controller, each app, and the API.
//
// Each folder below is one feature. To remove one, delete it and its line in this file.
package apps

import (
	"cmp"

	"github.com/sirupsen/logrus"

	"github.com/locus-sdn/locus/apps/arpproxy"
	"github.com/locus-sdn/locus/apps/dhcp"
	"github.com/locus-sdn/locus/apps/distribution"
	"github.com/locus-sdn/locus/apps/fabric"
	"github.com/locus-sdn/locus/apps/flood"
	"github.com/locus-sdn/locus/apps/gateway"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/mtu"
	"github.com/locus-sdn/locus/apps/learning"
	"github.com/locus-sdn/locus/apps/macinmac"
	"github.com/locus-sdn/locus/apps/mat"
	"github.com/locus-sdn/locus/apps/migration"
	"github.com/locus-sdn/locus/apps/portsec"
	"github.com/locus-sdn/locus/apps/routed"
	"github.com/locus-sdn/locus/apps/sarp"
	"github.com/locus-sdn/locus/apps/unicast"
	"github.com/locus-sdn/locus/apps/vxlan"
)

// all returns the apps, in the order in which they see a change, and a punted frame whose reason they share.
func (c Config) all() []engine.App {
	return []engine.App{
		mtu.App(),
		sarp.App(cmp.Or(c.Log, logrus.StandardLogger())),
		gateway.App(),
		migration.App(),
		portsec.App(),
		dhcp.App(),
		distribution.App(c.Distribution),
		learning.App(c.Learning),
		arpproxy.App(),
		unicast.App(),
		flood.App(),
		macinmac.App(),
		mat.App(),
		vxlan.App(),
		routed.App(c.AnnounceWithin),
		fabric.App(),
	}
}
