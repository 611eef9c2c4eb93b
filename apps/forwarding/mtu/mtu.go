// Package mtu keeps a narrow link from swallowing packets. A switch compares a
// packet with the way ahead of it, before it puts on a header. With one that
// does not fit, the controller does what a router would: it tells the sender
// the MTU, or fragments it.
//
// It may import the packages of apps/internal and what they import, and no other app.
package mtu

import (
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/pathmtu"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// declared holds the tables, registers and reasons that only this app uses.
var declared Declarations

// App returns the app.
func App() engine.App {
	return engine.App{Name: "mtu", Setup: func(r *engine.Registry) {
		r.Declare(&declared)
		r.Switch(divert)
		r.Links(limits)
		r.Network(header)
		r.OnPunt(new(handler).oversized, Oversized)
		r.Warn(linkWarnings)
		r.Check(examine)
		r.Trace(engine.Tracer{Punted: traced})
	}}
}

var (
	headerSize = declared.Table(240, "header-size", "looks up how many bytes the network's header adds")
	measure    = declared.Table(241, "measure", "compares the packet with the MTU of the way ahead")
	measured   = declared.Table(242, "measured", "sends a packet that fits on its way, and one that does not to the controller")
)

var (
	// overhead is 0 in a vxlan network, and for a frame that gets no header.
	overhead = declared.Register("overhead", Origin, 51, 6)

	// A frame is measured once as it enters the fabric, with or without a header, and once more before a link to a hypervisor.
	wrapping   = declared.Flag("wrapping", Origin, 57, "it is being measured for a header")
	descending = declared.Flag("descending", Origin, 58, "it is being measured for a hypervisor's link")

	// splittable is IPv4 other than TCP, which may be bulk traffic that needs fragmenting.
	splittable = declared.Flag("splittable", ofproto.Reg14, 27, "it is IPv4 other than TCP")
)

// Only IP is measured: nothing can be done for other frames.
var versions = []ofproto.Cond{IsIPv4, IsIPv6}

// divert takes frames out of the tables Wrap and Uplink, and returns those that fit.
func divert(site *engine.Site, out *controller.Output) {
	if !site.HasVMs() {
		return
	}
	for _, ip := range versions {
		out.Add(
			Wrap.Flow(controller.Top, When(ip, Cleared.Off()), wrapping.Set(), headerSize.Call(), measure.Goto()),
			Uplink.Flow(controller.Top, When(ip, Cleared.Off()), measure.Goto()),
		)
	}
	// A broadcast goes on to further hypervisors after this.
	punt := Do(Oversized.Punt(), Why.Load(0), TooLarge.Clear())
	out.Add(
		measure.Otherwise(measured.Goto()),
		measured.Flow(controller.Top, When(TooLarge.On(), IsIPv4, ofproto.IPProto.Is(ProtoTCP)), punt...),
		measured.Flow(controller.Higher, When(TooLarge.On(), IsIPv4), Do([]ofproto.Action{splittable.Set()}, punt...)...),
		measured.Flow(controller.High, When(TooLarge.On()), punt...),
		measured.Flow(controller.Low, When(wrapping.On()), Cleared.Set(), Wrap.Call()),
		measured.Otherwise(Cleared.Set(), Uplink.Call()),
	)
	if site.Is(location.ToR) {
		out.Add(measured.Flow(controller.Normal, When(descending.On()), Downlink.Call()))
	}
	meters(site, out)
}

// meterBits of a network's id choose its pair of meters.
const meterBits = 3

// meters keeps oversized packets off their port's meter, where they would starve ARP, DHCP and link probes.
// Those that may be fragmented have meters apart, so that they cannot starve the errors that TCP waits for.
func meters(site *engine.Site, out *controller.Output) {
	const count = 2 << meterBits
	gateways := min(site.Bridge.MaxMeter, controller.LastMeter)
	if gateways <= count {
		return
	}
	for i := range uint64(count) {
		meter := out.Meter(ofproto.Meter{ID: gateways - 1 - uint32(i), Rate: site.PortRate, Burst: site.PortRate})
		out.Add(Limit.Flow(controller.High, When(Oversized.Is(), Network.Field.Range(0, meterBits).Is(i>>1), splittable.Is(i&1)), meter, Limited.Goto()))
	}
}

// header gives the size of a network's header, or for a vxlan network its limit.
func header(site *engine.Site, network *location.Network, out *controller.Output) {
	if network.Mode != location.VXLAN {
		out.Add(headerSize.Flow(controller.Normal, When(In(network)), overhead.Load(uint64(Overhead(network.Header)))))
	} else if limit := pathmtu.TunnelLimit(site.State, network); limit > 0 {
		// What came out of a tunnel was measured at its first hop, if that is one of Locus's.
		out.Add(measure.Flow(controller.Top, When(In(network), FromFabric.Off()), compare(limit)...))
	}
}

func compare(mtu int) []ofproto.Action { return Do(CompareWith(mtu, TooLarge), measured.Goto()) }
