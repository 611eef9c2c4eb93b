package saledge

import (
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/frame"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// addressed lists the frames that an IP can steer.
var addressed = []struct {
	is                  ofproto.Cond
	source, destination ofproto.Field
}{{IsIPv4, ofproto.IPv4Src, ofproto.IPv4Dst}, {IsIPv6, ofproto.IPv6Src, ofproto.IPv6Dst}, {IsARP, ofproto.ARPSPA, ofproto.ARPTPA}}

// misses takes what is on its way to the controller, once it has passed its port's meter, and asks the other first hops.
func (a *app) misses(site *engine.Site, out *controller.Output) {
	if !site.HasVMs() {
		return
	}
	a.messagesFromFrames(out)
	toSwitch := ofproto.EthDst.Range(location.SwitchIDBits, MACBits-location.SwitchIDBits).Is(location.OwnMACs >> location.SwitchIDBits)
	for _, kind := range addressed {
		out.Add(a.key.Flow(controller.High, When(toSwitch, kind.is), LoadAddress(kind.destination)...))
	}
	out.Add(a.key.Otherwise(loadNoIP), a.asker.Otherwise(Target.Set(0)), a.owner.Otherwise(Target.Set(0)))
	if !site.KeepsTable {
		return
	}

	for _, c := range carriers {
		out.Add(
			Limited.Flow(controller.High, And(c.request, UnknownAddress.Is()), Do(Do(LoadAddress(c.ip), as(a.asker, ofproto.EthSrc)...), a.question.Call())...),
			a.question.Flow(controller.Normal, And(c.request, Known.On()), slices.Concat(
				[]ofproto.Action{a.report.Call(), toAll, ofproto.EthSrc.Set(messageSource | 1<<waitsBit)}, c.asRequest, c.write(), []ofproto.Action{a.widen.Call()})...),
		)
	}
	out.Add(
		// No answer could find a sender by an allowed MAC that it has not announced.
		a.question.Otherwise(toController),
		a.report.Flow(controller.High, And(nd.request, UnknownAddress.Is(), ofproto.NDTarget.In(location.LinkLocalPrefix)), toController),
		// A duplicate check is how a VM claims an address.
		a.report.Flow(controller.Higher, And(nd.request, UnknownAddress.Is(), ofproto.IPv6Src.IsIP(nd.unspecified)), toController),

		// The frame follows its request to each first hop, so it is not lost, even if the answer finds no room.
		Limited.Flow(controller.High, When(UnknownDestination.Is(), destinationGroup.Is(0)),
			a.report.Call(), OnCopy(a.key.Call(), a.ask.Call()), sourceGroup.Load(1), destinationGroup.Load(1), a.send.Call()),
		// An entry's flow for an IP may outlive the one for its MAC.
		Translate.Flow(controller.High+1, When(TargetTranslated.On(), Found.Off()), TargetMAC.CopyTo(Subject), Find.Call(), a.recheck.Call()),
		a.recheck.Flow(controller.Normal, When(Found.On()), Translate.Call()),
		a.recheck.Otherwise(UnknownDestination.Punt()...),
	)
	// With its group bit set, the second would pass for a link probe.
	for _, mac := range []uint64{location.OwnMACs, controller.ProbeDestination &^ (1 << groupBit)} {
		out.Add(Limited.Flow(controller.Higher, When(UnknownDestination.Is(), ofproto.EthDst.Is(mac)), toController))
	}
	a.requests(out)
}

// requests asks for the destination of a frame. The IP that is wanted waits on the stack.
func (a *app) requests(out *controller.Output) {
	start := func(sender ...ofproto.Action) []ofproto.Action {
		return slices.Concat([]ofproto.Action{ofproto.Push{Src: Address}}, sender, as(a.asker, ofproto.EthSrc),
			[]ofproto.Action{ofproto.EthDst.All().CopyTo(Subject), a.compose.Call()})
	}
	out.Add(a.ask.Flow(controller.High, When(AddressIs(noIP)), start()...))
	for _, kind := range addressed {
		out.Add(a.ask.Flow(controller.Normal, When(kind.is), start(LoadAddress(kind.source)...)...))
	}
	out.Add(
		a.compose.Flow(controller.High, When(Known.On(), anyIPv4), a.prepend(arp, 0, out)...),
		a.compose.Flow(controller.Normal, When(Known.On()), a.prepend(nd, 0, out)...),
	)
}

// prepend starts a message. Open vSwitch cannot create packets, so a blank one goes in front of the frame.
func (a *app) prepend(c carrier, kind uint64, out *controller.Output) []ofproto.Action {
	// The frame is measured now. Behind a solicitation it is padding, which Open vSwitch does not always count.
	measure := ofproto.CheckPktLarger{Size: longBytes, Dst: long.Range}
	return InGroups(out, slices.Concat([]ofproto.Action{measure}, Prepend(c.blank(kind)), []ofproto.Action{a.strip.Call()})...)
}

// messagesFromFrames finishes what prepend has started.
func (a *app) messagesFromFrames(out *controller.Output) {
	out.Add(a.strip.Flow(controller.Normal, When(IsScrap), InGroups(out, Do(Strip, a.fill.Call())...)...))
	// That the message is long says nothing of its VM.
	notLong := ofproto.EthSrc.Range(int(long.Offset)-MACBits, 1).Load(0)
	for _, c := range carriers {
		describe := Do(Do(c.asRequest, c.write()...), notLong, c.address.CopyTo(c.ip.All()))
		out.Add(
			// A ToR that redirects may be a holder too.
			a.fill.Flow(controller.High, And(c.is, isNotice.Is(1)), Do(describe, OnCopy(long.Clear(), a.keep.Call()), a.widen.Call())...),
			a.fill.Flow(controller.Normal, c.is, Do(describe,
				ofproto.Pop{Dst: Address}, c.address.CopyTo(c.otherIP.All()), Subject.CopyTo(ofproto.EthDst.All()), destinationGroup.Load(1), a.widen.Call())...),
		)
	}
	a.notices(out)
}

// missesIn adds what depends on a network's settings.
func (a *app) missesIn(site *engine.Site, network *location.Network, out *controller.Output) {
	if !site.Hosts(site.Self.Name, network.Name) {
		return
	}
	if UsesDelegates(network) {
		for _, kind := range addressed[:2] {
			out.Add(a.key.Flow(controller.Normal, When(In(network), kind.is), LoadAddress(kind.destination)...))
		}
	}
	switch {
	case !site.KeepsTable:
	case site.HoldsAll(network.Name):
		// Nothing is left to ask for, and a waiting frame would pass by what the entries enforce, such as user groups.
		for _, why := range []Reason{UnknownAddress, UnknownDestination} {
			out.Add(Limited.Flow(controller.Top, When(In(network), why.Is()), toController))
		}
	case network.Learn || network.Broadcast.Server() != "" || slices.ContainsFunc(site.Seats(network.Name), func(seat location.Seat) bool { return hasUnknownAddresses(seat.VM) }):
		out.Add(a.report.Flow(controller.Normal, When(In(network)), toController))
	case network.DHCP:
		// A client asks for its server, whose address may be no one's.
		out.Add(a.report.Flow(controller.Normal, And(arp.request, In(network)), toController))
	}
}

// hasUnknownAddresses reports whether a VM, which may be nil, can answer for addresses that the directory does not give it.
func hasUnknownAddresses(vm *location.VM) bool {
	return vm != nil && (vm.Open || len(vm.AllowedIPs) > 0)
}

// touchReports follows a network that may have gained its first such VM, or lost its last.
func touchReports(u *engine.Update, changes location.Changes) {
	networks := map[*location.Network]bool{}
	for _, change := range changes.VMs {
		if old, vm := change.Old, change.New; hasUnknownAddresses(old) && hasUnknownAddresses(vm) && old.Network == vm.Network {
			continue
		}
		for _, vm := range change.Versions() {
			if network := u.Network(vm.Network); network != nil && hasUnknownAddresses(vm) {
				networks[network] = true
			}
		}
	}
	for network := range networks {
		for name := range u.FirstHops(network.Name) {
			u.Change.Touch(name, engine.NetworkKind.Object(network.ID))
		}
	}
}

// keepNextHop keeps a frame for a next hop of a mat network, which misses only while that is down, from going around it by its IP.
func (a *app) keepNextHop(site *engine.Site, vm *engine.Entry, out *controller.Output) {
	if !vm.Translated || !vm.OwnsSuffix() || !site.Hosts(site.Self.Name, vm.Network) {
		return
	}
	for _, mac := range slices.Concat(site.Delegates(vm.VM), vm.HeldMACs, []ofproto.MAC{vm.MAC}) {
		out.Add(a.key.Flow(controller.Higher, When(In(vm.Net), ofproto.EthDst.IsMAC(mac)), loadNoIP))
	}
}

// leaveToSwitches keeps a reported miss from the other apps if a first hop answers it.
func leaveToSwitches(e *engine.Engine, punt *engine.Punt) (answered bool) {
	if punt.Sender == nil || punt.Sender.IsGateway() || punt.Destination == location.ServerMAC {
		return false
	}
	e.Read(func(s engine.State) {
		site, sender, network := s.Site(punt.At.Switch), s.VM(punt.Sender.Name), s.NetworkByID(punt.Network.ID)
		if site == nil || !site.KeepsTable || sender == nil || network == nil || s.VMByMAC(network.Name, punt.Source) != sender {
			return
		}
		var target *location.VM
		if _, ip := frame.Addresses(punt.Frame); punt.Why == UnknownDestination {
			if target = s.Behind(network, punt.Destination, ip); target == nil && (UsesDelegates(network) || location.IsOwnMAC(punt.Destination)) {
				target = s.Resolve(sender, ip)
			}
		} else if punt.Kind == frame.Request && !punt.Announces() {
			target = s.Resolve(sender, punt.TargetIP)
		}
		answered = target != nil && s.Up(target) && !site.Knows(target)
	})
	return answered
}
