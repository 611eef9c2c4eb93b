package gateway

import (
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// A guest is a host that has answered a member from an address which it could learn, but that is not in the directory.
// Port security drops its frames. Its first hop takes those for the gateway back out of the dropped ones, and shows
// the controller the reply, so that the host is learned if Locus runs. No other switch knows a MAC that is not in the directory,
// so the first hop gives the member that of a VM, and readdresses what comes for that MAC and the guest's IP.
var (
	guest     = declared.Table(137, "gateway-guest", "looks up a dropped frame for a gateway among the requests and the guests")
	admit     = declared.Table(138, "gateway-admit", "makes a host that answers a member's request a guest, and lets a guest reach the gateway")
	introduce = declared.Table(139, "gateway-introduce", "sends a reply to the member that asked, from a MAC that the member can reach")
	turnAway  = declared.Table(141, "gateway-turn-away", "drops a frame that is no guest's after all")
	asked     = declared.Table(147, "gateway-asked", "holds the addresses that a member has just asked this switch's ports for")
	guests    = declared.Table(179, "gateway-guests", "holds the guests, by port, MAC and IP")
	forGuest  = declared.Table(180, "gateway-for-guest", "holds the MAC and port of each guest whose MAC is not in the directory")

	sought     = declared.AliasFlag("sought", TargetRouted, "the address is sought", admit, asked, askPorts)
	isGuest    = declared.AliasFlag("guest", TargetForwards, "the sender is a guest", admit, guests)
	turnedAway = declared.AliasFlag("turned-away", fresh, "it is turned away", turnAway, Dropped)
)

// guestKey is what tells one guest from another. With an Address of 0 it stands for any IP.
var guestKey = []ofproto.Range{Network, Address, ofproto.InPort.All(), InVLAN, ofproto.EthSrc.All()}

// screenGuests holds what the networks share.
func screenGuests(out *controller.Output) {
	drop := []ofproto.Action{turnedAway.Set(), Dropped.Goto()}
	out.Add(
		guest.Flow(controller.Top, When(IsTagged), turnAway.Goto()),
		guest.Flow(controller.Top, When(ofproto.EthSrc.Masked(groupBit, groupBit)), turnAway.Goto()),
		guest.Flow(controller.Top, When(ofproto.EthSrc.Range(location.OwnMACBits, MACBits-location.OwnMACBits).Is(location.OwnMACs>>location.OwnMACBits)), turnAway.Goto()),
		guest.Otherwise(turnAway.Goto()),
		admit.Otherwise(turnAway.Goto()),
		turnAway.Flow(controller.Normal, When(UnknownSource.Is()), Do([]ofproto.Action{Network.Field.Set(0)}, drop...)...),
		turnAway.Otherwise(drop...),
	)
}

const groupBit = 1 << 40

// host gives a first hop's part in the search for a network's unregistered hosts.
func (u unclaimed) host(site *engine.Site, g *location.Gateway, network *location.Network, out *controller.Output) {
	careOf := u.careOf(site.State, site.Self.Name, network)
	if careOf == nil {
		return
	}
	empty := u.emptyPorts(site.State, site.Self.Name, network)
	relay(g, network, append(site.Outlets(network.Name, func(vm *location.VM) bool { return mayHaveMore(network, vm) }), empty...), out)
	r := reception{g, network, When(In(network)), out}
	r.replies(careOf)

	places := append(site.Outlets(network.Name, func(vm *location.VM) bool { return network.Learn || vm.Open && !vm.Learned }), empty...)
	for _, at := range places {
		out.Add(Dropped.Flow(controller.Higher, When(UnknownSource.Is(), turnedAway.Off(), fromPort(at.Port), InVLAN.Is(uint64(at.VLAN))), Enter(network), guest.Call()))
	}
	for _, seat := range site.SeatsIn(site.Self.Name, network.Name) {
		if vm := seat.VM; network.Learn && !seat.Arriving && !vm.IsGateway() && (vm.Learned || vm.LearnedIPs || len(vm.IPs) == 0) {
			out.Add(Dropped.Flow(controller.Higher, And(r.in, ForgedIP.Is(), turnedAway.Off(), ofproto.EthSrc.IsMAC(vm.MAC)), guest.Call()))
		}
	}
	if len(places) > 0 {
		r.guests()
	}
}

// reception builds the flows for one network's unregistered hosts on a first hop.
type reception struct {
	gateway *location.Gateway
	network *location.Network
	in      ofproto.Match
	out     *controller.Output
}

func (r reception) learn(t controller.Table, match []ofproto.Range, load ...ofproto.Range) ofproto.Learn {
	return atMost(maxLearned, uint64(r.network.ID), learn(t, controller.Normal, entrySeconds, match, load...))
}

// replies takes the replies to the members, and what they then send to a host that only this switch knows.
func (r reception) replies(careOf *location.VM) {
	remember := r.learn(forGuest, []ofproto.Range{Network, Address, Known.Range}, NextHop.All())
	remember.Specs = append(remember.Specs, ofproto.LearnSpec{Kind: ofproto.LearnLoad, Src: ofproto.EthSrc.All(), Dst: ofproto.EthDst.All()})
	r.out.Add(introduce.Flow(controller.Normal, And(r.in, Local.On()), Lookup.Call()))
	for _, v := range versions {
		for _, m := range r.gateway.Members {
			// An allowed address otherwise goes to the controller alone, which passes the reply on.
			r.out.Add(Dispatch.Flow(controller.Higher+1, And(And(r.in, v.reply...), ofproto.EthDst.IsMAC(m.MAC), Borrowed.On()),
				slices.Concat([]ofproto.Action{ofproto.Clone{Actions: Announcement.Punt()}}, LoadAddress(v.claimed), FindMAC(ofproto.EthSrc), []ofproto.Action{introduce.Goto()})...))
		}
		r.out.Add(
			introduce.Flow(controller.Normal, And(And(r.in, v.reply...), Found.Off()),
				NextHop.Set(Found.Bit(true)|Local.Bit(true)), ofproto.InPort.All().CopyTo(OutPort), InVLAN.CopyTo(OutVLAN), Known.Clear(), remember,
				ofproto.EthSrc.SetMAC(careOf.MAC), v.claimedMAC.SetMAC(careOf.MAC), Lookup.Call()),
			// Once the address is in the directory, it is Known, and no longer the guest's.
			Lookup.Flow(controller.Normal, And(r.in, v.is, ofproto.EthDst.IsMAC(careOf.MAC)),
				Do(slices.Concat(FindMAC(ofproto.EthDst), LoadAddress(v.destination)), Locate.Call(), forGuest.Call(), Forward.Goto())...),
		)
	}
}

// guests admits the hosts that reply, and lets them resolve the gateway and send to it.
func (r reception) guests() {
	noAddress, admitted := Address.Field.Set(0), []ofproto.Action{Why.Load(0), Stranger.Clear(), Forged.Clear()}
	r.out.Add(guest.Flow(controller.Top, And(r.in, ofproto.EthSrc.IsMAC(r.gateway.MAC)), turnAway.Goto()))
	for _, v := range versions {
		request, reply, data := And(r.in, v.request...), And(r.in, v.reply...), And(r.in, v.is, ofproto.EthDst.IsMAC(r.gateway.MAC))
		for _, m := range r.gateway.Members {
			r.out.Add(guest.Flow(controller.High, And(reply, ofproto.EthDst.IsMAC(m.MAC)),
				Do(slices.Concat(LoadAddress(v.claimed), FindMAC(ofproto.EthSrc)), Target.Set(0), asked.Call(), admit.Goto())...))
		}
		enter := []ofproto.Action{
			isGuest.Set(), r.learn(guests, guestKey, isGuest.Range),
			ofproto.Clone{Actions: []ofproto.Action{noAddress, r.learn(guests, guestKey, isGuest.Range), turnAway.Call()}},
		}
		enter = Do(Do(enter, admitted...), introduce.Goto())
		r.out.Add(
			guest.Flow(controller.High, request,
				Do(LoadAddress(v.target), Locate.Call(), isGuest.Clear(), ofproto.Push{Src: Address}, noAddress, guests.Call(), ofproto.Pop{Dst: Address}, admit.Goto())...),
			guest.Flow(controller.Normal, data, Do(LoadAddress(v.source), Locate.Call(), guests.Call(), admit.Goto())...),

			admit.Flow(controller.High, And(reply, sought.On(), Known.Off(), Stranger.Off()), enter...),
			admit.Flow(controller.High, And(reply, sought.On(), Known.Off(), UnknownSource.Is(), Found.Off()), enter...),
			admit.Flow(controller.High, And(request, isGuest.On(), TargetGateway.On()), Do(admitted, isGuest.Clear(), Resolve.Call())...),
			admit.Flow(controller.Normal, And(data, isGuest.On(), Known.Off()), Do(admitted, isGuest.Clear(), Dispatch.Call())...),
		)
	}
}
