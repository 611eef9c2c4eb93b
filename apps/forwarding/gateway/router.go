package gateway

import (
	"net/netip"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// ownTTL becomes 64 as the gateway's own packet is routed.
const ownTTL = 65

// unroutable are the addresses that no router forwards to or from, apart from IPv6 link-local ones.
var unroutable = []netip.Prefix{
	netip.MustParsePrefix("0.0.0.0/8"), netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("224.0.0.0/4"),
	netip.MustParsePrefix("255.255.255.255/32"), netip.MustParsePrefix("::/127"), netip.MustParsePrefix("ff00::/8"),
	netip.MustParsePrefix("::ffff:0:0/96"),
}

func memberFlows(site *engine.Site, out *controller.Output) {
	g := site.GatewayOn(site.Self.Name)
	if g == nil {
		return
	}
	out.Add(
		Forward.Flow(controller.Top+1, When(here.On()), receive.Goto()),
		measure.Otherwise(neighbor.Goto()),
		neighbor.Flow(controller.Normal, When(tooBig.On()), exceedsMTU.Punt()...),
		// The source comes first, because it picks the owner of a shared IP.
		neighbor.Otherwise(ofproto.EthSrc.SetMAC(g.Member(site.Self.Name).MAC), Locate.Call(), registered.Goto()),
	)
	screen(out)
	responses(out)
	hops, _ := probedHops(g)
	routing(site, g, hops, out)
	neighbors(out)
	limit(site, out)
	outsideLinks(site, g, hops, out)
}

// screen keeps from the routes what a router must not forward.
func screen(out *controller.Output) {
	refuse := func(priority controller.Priority, prefix netip.Prefix) {
		v := versionOf(prefix.Addr())
		for _, field := range []ofproto.Field{v.source, v.destination} {
			out.Add(local.Flow(priority, When(v.is, field.In(prefix)), notRouted.Drop()...))
		}
	}
	for _, prefix := range unroutable {
		refuse(controller.Top, prefix)
	}
	refuse(controller.High, location.LinkLocalPrefix)
	for _, v := range versions {
		out.Add(
			local.Flow(controller.Normal, When(v.is, ofproto.IPTTL.Is(0)), ttlExpired.Punt()...),
			local.Flow(controller.Normal, When(v.is, ofproto.IPTTL.Is(1)), ttlExpired.Punt()...),
			local.Flow(controller.Low, When(v.is), routes.Goto()),
			age.Flow(controller.Normal, When(v.is), ofproto.DecTTL{}),
		)
	}
	out.Add(local.Otherwise(notRouted.Drop()...))
}

func swap(a, b ofproto.Field) []ofproto.Action {
	return []ofproto.Action{ofproto.Push{Src: a.All()}, b.All().CopyTo(a.All()), ofproto.Pop{Dst: b.All()}}
}

// responses answers ping, and has the controller end a traceroute.
func responses(out *controller.Output) {
	reply := func(v version) []ofproto.Action {
		return Do(swap(v.source, v.destination), v.echoed, ofproto.IPTTL.Set(ownTTL))
	}
	for _, v := range versions {
		out.Add(
			respond.Flow(controller.Normal, v.echo, Do(reply(v), routes.Goto())...),
			respond.Flow(controller.Normal, When(v.is, ofproto.IPProto.Is(ProtoUDP)), closedPort.Punt()...),
		)
	}
	// The rest of a large ping goes back as it came. In IPv6 nothing shows what it is the rest of. It keeps
	// its TTL, so that one with a gateway's address as its source cannot go back and forth for ever.
	const isLater = 3
	later := ofproto.IPFrag.Masked(isLater, isLater)
	out.Add(
		respond.Flow(controller.Higher, When(IsIPv4, ofproto.IPProto.Is(ProtoICMP), later), Do(swap(ipv4.source, ipv4.destination), routes.Goto())...),
		respond.Flow(controller.Higher, When(IsIPv6, later), Do(swap(ipv6.source, ipv6.destination), routes.Goto())...),
		respond.Flow(controller.Top, When(IsIPv6, later, ofproto.IPv6Src.In(location.LinkLocalPrefix)),
			Do(Do(swap(ipv6.source, ipv6.destination), LoadAddress(ofproto.IPv6Dst)...), neighbor.Goto())...),
		respond.Flow(controller.High, And(ipv6.echo, ofproto.IPv6Src.In(location.LinkLocalPrefix)),
			Do(Do(reply(ipv6), LoadAddress(ofproto.IPv6Dst)...), neighbor.Goto())...),
		respond.Otherwise(notRouted.Drop()...),
	)
}

// routing holds each tenant's routes, and then the default table.
func routing(site *engine.Site, g *location.Gateway, hops []probed, out *controller.Output) {
	out.Add(
		routes.Flow(controller.Low, When(table.Is(DefaultRoutingTable)), defaults.Goto()),
		routes.Otherwise(noRoute.Punt()...),
		defaults.Otherwise(noRoute.Punt()...),
	)
	backups := map[location.Route][]location.Route{}
	destination := func(r location.Route) location.Route { return location.Route{Tenant: r.Tenant, To: r.To} }
	for _, r := range g.Routes {
		if r.Backup {
			backups[destination(r)] = append(backups[destination(r)], r)
		}
	}
	for _, r := range g.Routes {
		if r.Backup {
			continue
		}
		v := versionOf(r.To.Addr())
		to, own := When(v.is), table.Is(RoutingTableOf(r.Tenant))
		if r.To.Bits() > 0 {
			to = And(to, v.destination.In(r.To))
		}
		next := LoadAddress(v.destination)
		if r.Via.IsValid() {
			next = []ofproto.Action{ofproto.SetField{Field: Address.Field, Value: AddressIs(r.Via).Value}}
		}
		next = Do(next, Network.Field.Set(idOf(site.State, &g.Segments[r.Segment])))
		next = toNextHop(g, hops, next, append([]location.Route{r}, backups[destination(r)]...))
		// The longest prefix wins. The odd priorities are for the ways back to a tenant.
		priority := controller.Normal + 2*controller.Priority(r.To.Bits())
		if r.Tenant == "" {
			out.Add(defaults.Flow(priority, to, next...))
			continue
		}
		out.Add(routes.Flow(priority, And(to, own), next...))
		if r.Shared {
			// Only the default table's own segments lead back, so tenants do not meet in it.
			out.Add(
				routes.Flow(controller.Low, When(own, v.is, v.source.In(r.To)), defaults.Goto()),
				defaults.Flow(priority+1, And(to, table.Is(DefaultRoutingTable)), next...),
			)
		}
	}
}

// limit gives what a member sends to the controller a meter of its own. The port's would starve its link probes.
func limit(site *engine.Site, out *controller.Output) {
	if site.Bridge.MaxMeter == 0 {
		return
	}
	meter := out.Meter(ofproto.Meter{ID: min(site.Bridge.MaxMeter, controller.LastMeter), Rate: site.PortRate, Burst: site.PortRate})
	for _, why := range []Reason{ttlExpired, exceedsMTU, noRoute, closedPort, unresolved} {
		out.Add(Limit.Flow(controller.High, When(why.Is()), meter, Limited.Goto()))
	}
}
