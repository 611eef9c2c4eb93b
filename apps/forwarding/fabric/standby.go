package fabric

import (
	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// A frame that finds no live link to a ToR, even after a bounce, goes to that
// ToR's peer under takeoverVLAN. The peer serves it or drops it. So a dead
// ToR's location is taken over before the controller has heard of it.
const takeoverVLAN = bouncedVLAN - 1

var (
	standby = declared.Table(227, "standby", "hands a dead ToR's frames to its peer")
	// standbyPort leads to the peer, or is 0 at the peer itself. It counts if Found is on.
	standbyPort = declared.Alias("standby-port", NextHop.Range(int(Hypervisor.Offset), PortBits), HoldsPort)
)

// standbyFor returns the way to the peer of the ToR at the far end of a port:
// the buckets to try, and the bits of NextHop that say the same.
func standbyFor(site *engine.Site, port uint32) (buckets []ofproto.Bucket, hop uint64) {
	tor := site.Switch(site.Bridge.Port(port).Far.Switch)
	if tor == nil || tor.Role == location.Boundary || site.PeerOf(tor) == nil {
		return nil, 0
	}
	hop = Found.Bit(true)
	var ports []uint32
	if tor.Peer == site.Self.Name {
		// A bucket must watch some port, and the frame has to leave by one of these.
		ports = portsTo(site.Bridge, func(name string) bool { return name != tor.Name })
	} else if ports = portsTo(site.Bridge, named(tor.Peer)); len(ports) > 0 {
		ports, hop = ports[:1], hop|uint64(ports[0])<<standbyPort.Offset
	} else {
		return nil, 0
	}
	return watching(ports, func(uint32) []ofproto.Action { return []ofproto.Action{NextHop.Set(hop), standby.Call()} }), hop
}

func takeover(site *engine.Site, out *controller.Output) {
	retag := ofproto.VLANVID.Set(takeoverVLAN)
	out.Add(
		Bounce.Flow(controller.Low, When(Found.On()), standby.Goto()),
		standby.Flow(controller.High, When(IsUntagged), ofproto.PushVLAN{}, retag, standby.Call()),
		standby.Flow(controller.Normal, When(IsTagged, standbyPort.Is(0)), retag, Transit.Call()),
		standby.Flow(controller.Low, When(IsTagged), retag, AnyPort, ofproto.OutputField{Src: standbyPort}),
		Transit.Flow(controller.Normal, When(HasVLAN(takeoverVLAN)), NoPath.Drop()...),
	)
	if peer := site.PeerOf(site.Self); peer != nil && !site.Is(location.Boundary) {
		out.Add(Transit.Flow(controller.High, When(HasVLAN(takeoverVLAN), At(peer.Prefix)),
			Do([]ofproto.Action{ofproto.PopVLAN{}}, egress(site, true)...)...))
	}
}

// outerSource keeps the outer source of a frame that is unwrapped. Only a VM's own frames need that register otherwise.
var outerSource = declared.Alias("outer-source", SenderDelegate, HoldsMAC, Transit, Route, Downlink)

// markBroadcast writes the port that a hypervisor's broadcast came in by into
// its outer source. In a pair a copy can be bound for another link of that hypervisor.
func markBroadcast(site *engine.Site, out *controller.Output) {
	out.Add(FromHypervisor.Flow(controller.High, When(IsGroupAddress),
		ofproto.EthSrc.SetMAC(site.Self.Prefix.Base()),
		ofproto.InPort.Range(0, PortBits).CopyTo(ofproto.EthSrc.Range(0, location.SuffixBits)), Route.Goto()))
}

// withholdBroadcast keeps a marked broadcast from the hypervisor that sent it.
func withholdBroadcast(site *engine.Site, hypervisor *location.Switch, out *controller.Output) {
	for _, link := range site.Topology.Switch(hypervisor.Name).Linked() {
		if tor := site.Switch(link.Far.Switch); tor == site.Self || tor == site.PeerOf(site.Self) {
			mark := outerSource.Is(tor.Prefix.Delegate(uint16(link.Far.Port)).Uint64())
			out.Add(Downlink.Flow(controller.High, When(Hypervisor.Is(uint64(hypervisor.ID)), IsMulticast, FromFabric.On(), mark)))
		}
	}
}
