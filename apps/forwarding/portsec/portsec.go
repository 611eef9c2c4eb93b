// Package portsec admits a VM's frames into its network, and holds it to its
// own addresses. It also meters each port, and counts drops.
//
// It may import the packages of apps/internal and what they import, and no other app.
package portsec

import (
	"net/netip"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// App returns the app.
func App() engine.App {
	return engine.App{Name: "portsec", ID: 1, Setup: func(r *engine.Registry) {
		r.Stage(FromVM, Dispatch)
		r.Switch(rules)
		r.Port(meter)
		r.VM(admit)
		r.OnPunt(placeAllowedMAC, UnknownAddress, UnknownDestination)
		r.OnPunt(floodOpen, UnknownDestination)
	}}
}

const (
	dhcpServerPort   = 67
	dhcpClientPort   = 68
	dhcpv6ClientPort = 546
)

func rules(site *engine.Site, out *controller.Output) {
	out.Add(
		Limit.Otherwise(Limited.Goto()),
		Limited.Otherwise(ofproto.Output{Port: ofproto.PortController}),
	)
	for _, reason := range site.Layout().Reasons() {
		if !reason.Punts {
			out.Add(Dropped.Flow(controller.Normal, When(reason.Is())))
		}
	}
	if !site.HasVMs() {
		return
	}
	out.Add(
		Edge.Flow(controller.Normal, When(IsTagged), ofproto.VLANVID.All().CopyTo(InVLAN), ofproto.PopVLAN{}, Admit.Goto()),
		Edge.Otherwise(Admit.Goto()),
		Admit.Otherwise(ofproto.EthSrc.All().CopyTo(Subject), Sender.Call(), Inspect.Goto()),
		Sender.Otherwise(Stranger.Set()),

		Verdict.Flow(controller.High, When(Stranger.On()), ForgedMAC.Drop()...),
		Verdict.Flow(controller.Normal, When(Forged.On()), ForgedIP.Drop()...),
		Verdict.Otherwise(Dispatch.Goto()),
	)
	refuse(out)
	refuseLinkProtocols(out)
	inspect(out)
	exempt(out)
}

// refuse drops what no address could make right.
func refuse(out *controller.Output) {
	out.Add(Inspect.Flow(controller.Top, When(Stranger.On()), UnknownSource.Drop()...))
	for _, header := range FabricTypes {
		out.Add(Inspect.Flow(controller.Higher, When(ofproto.EthType.Is(header)), FabricHeader.Drop()...))
	}
	out.Add(
		Inspect.Flow(controller.Higher, When(IsTagged), FabricHeader.Drop()...),
		// The Address register could not tell this source from an IPv4 one.
		Inspect.Flow(controller.Higher, When(IsIPv6, mappedSource), ForgedIP.Drop()...),
	)
	for _, rogue := range []ofproto.Match{
		And(IsUDP(IsIPv4, dhcpClientPort), SenderDHCP.Off()),
		And(IsUDP(IsIPv6, dhcpv6ClientPort), SenderDHCP.Off()),
		And(IsICMPv6(RouterAdvertisement), SenderRouter.Off()),
		And(IsICMPv6(Redirect), SenderRouter.Off()),
	} {
		out.Add(Inspect.Flow(controller.High, rogue, RogueServer.Drop()...))
	}
}

var mappedSource = ofproto.Cond{
	Field: ofproto.IPv6Src,
	Value: ofproto.Value{Lo: 0xffff << IPv4Bits},
	Mask:  ofproto.Value{Hi: 1<<64 - 1, Lo: 1<<64 - 1<<IPv4Bits},
}

// inspect checks each MAC and IP that a frame claims. The checks leave their findings for Verdict.
func inspect(out *controller.Output) {
	mac := func(claimed ofproto.Field) []ofproto.Action {
		return []ofproto.Action{claimed.All().CopyTo(Subject), Sender.Call()}
	}
	ip := func(claimed ofproto.Field) []ofproto.Action { return Do(LoadAddress(claimed), Owns.Call()) }
	check := func(priority controller.Priority, match ofproto.Match, checks ...[]ofproto.Action) {
		out.Add(Inspect.Flow(priority, match, Do(slices.Concat(checks...), Verdict.Goto())...))
	}
	// If a frame ends the pipeline wrapped, Open vSwitch 3.1 leaves the ND fields out of the kernel's
	// cache entry, and a forged message then passes as a true one did. After a clone the frame is ND again.
	checkND := func(priority controller.Priority, match ofproto.Match, checks ...[]ofproto.Action) {
		onward := ofproto.Clone{Actions: []ofproto.Action{Verdict.Call()}}
		out.Add(Inspect.Flow(priority, match, Do(slices.Concat(checks...), onward)...))
	}
	solicitation, advertisement := IsND(NeighborSolicitation), IsND(NeighborAdvertisement)
	target := Do([]ofproto.Action{Owned.Clear(), Borrowed.Clear()}, ip(ofproto.NDTarget)...)

	checkND(controller.High, And(solicitation, ofproto.NDSLL.Is(0)), ip(ofproto.IPv6Src))
	checkND(controller.High, And(advertisement, ofproto.NDTLL.Is(0)), ip(ofproto.IPv6Src), target)
	checkND(controller.Normal, solicitation, mac(ofproto.NDSLL), ip(ofproto.IPv6Src))
	checkND(controller.Normal, advertisement, mac(ofproto.NDTLL), ip(ofproto.IPv6Src), target)
	check(controller.Normal, When(IsARP), mac(ofproto.ARPSHA), ip(ofproto.ARPSPA))
	check(controller.Low, When(IsIPv4), ip(ofproto.IPv4Src))
	check(controller.Low, When(IsIPv6), ip(ofproto.IPv6Src))
	check(controller.Miss, nil)
}

// exempt lets through the addresses that a VM needs and cannot register.
func exempt(out *controller.Output) {
	none4, none6 := AddressIs(netip.IPv4Unspecified()), AddressIs(netip.IPv6Unspecified())
	for _, unaddressed := range []ofproto.Match{
		When(IsARP, none4),
		When(IsIPv4, ofproto.IPProto.Is(ProtoIGMP), none4),
		And(IsUDP(IsIPv4, dhcpServerPort), none4),
		And(IsICMPv6(NeighborSolicitation), none6),
		And(IsICMPv6(RouterSolicitation), none6),
		And(IsICMPv6(MLDReport), none6),
		And(IsICMPv6(MLDv2Report), none6),
	} {
		out.Add(Owns.Flow(controller.High, unaddressed))
	}
	out.Add(
		Owns.Flow(controller.High, When(AddressIn(location.LinkLocalPrefix)), Locate.Call(), LinkLocal.Goto()),
		LinkLocal.Flow(controller.Normal, When(Known.On()), Forged.Set()),

		// A router sends for anyone, but claims only its own addresses.
		Owns.Flow(controller.Normal, IsICMPv6(NeighborSolicitation), Forged.Set()),
		Owns.Flow(controller.Normal, IsICMPv6(NeighborAdvertisement), Forged.Set()),
		Owns.Flow(controller.Low, When(IsIPv4, SenderRouter.On())),
		Owns.Flow(controller.Low, When(IsIPv6, SenderRouter.On())),
		Owns.Otherwise(Forged.Set()),
	)
}

// meter gives a port one meter, with the port's number.
func meter(site *engine.Site, port *controller.Port, out *controller.Output) {
	if port.Number <= site.Bridge.MaxMeter {
		out.Add(Limit.Flow(controller.Normal, When(ofproto.InPort.Is(uint64(port.Number))),
			out.Meter(ofproto.Meter{ID: port.Number, Rate: site.PortRate, Burst: site.PortRate}), Limited.Goto()))
	}
}
