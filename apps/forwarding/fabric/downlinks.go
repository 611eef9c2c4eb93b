package fabric

import (
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/internal/zone"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// A ToR that has lost its link to a hypervisor hands the frames to its peer in
// an NSH header, or in MPLS if their network's header is a short one. The suffix of the outer
// destination is the peer's port to the hypervisor, and that of the source is the link VLAN.
var (
	detourMPLS = declared.Table(225, "detour-mpls", "takes the detour in an MPLS header, for a network whose links may have no room for NSH")

	detourPort = ofproto.EthDst.Range(0, PortBits)
	detourVLAN = ofproto.EthSrc.Range(0, VLANBits)
)

func downlinks(site *engine.Site, out *controller.Output) {
	out.Add(Downlink.Otherwise(NoPath.Drop()...), Down.Otherwise(NoPath.Drop()...))
	for _, port := range site.Bridge.Linked() {
		if site.Role(port.Far.Switch) == location.Hypervisor {
			out.Add(Down.Flow(controller.Normal, When(OutPort.Is(uint64(port.Number))),
				Do(Tag(OutVLAN), ofproto.Output{Port: port.Number}, ofproto.PopVLAN{})...))
		}
	}
	peer := site.PeerOf(site.Self)
	if peer != nil {
		detour(site, peer, out)
		markBroadcast(site, out)
	}
	for _, name := range site.Hypervisors(site.Self.Name) {
		hypervisor := site.Switch(name)
		match := When(Hypervisor.Is(uint64(hypervisor.ID)))
		buckets := watching(portsTo(site.Bridge, named(name)), func(port uint32) []ofproto.Action {
			return []ofproto.Action{OutPort.Load(uint64(port)), Down.Call()}
		})
		if peer != nil && slices.Contains(hypervisor.ToRs, peer.Name) {
			buckets = append(buckets, byPeer(site, peer, name)...)
			withholdBroadcast(site, hypervisor, out)
		}
		if len(buckets) > 0 {
			out.Add(Downlink.Flow(controller.Normal, match, firstLive(out, buckets)...))
		}
	}
}

// byPeer returns the buckets that reach a hypervisor through the peer, while any way to the peer is live.
func byPeer(site *engine.Site, peer *location.Switch, hypervisor string) []ofproto.Bucket {
	ports := portsTo(site.Topology.Switch(peer.Name), named(hypervisor))
	if len(ports) == 0 {
		return nil
	}
	return watching(zone.Route(site, peer).Ports, func(uint32) []ofproto.Action {
		return []ofproto.Action{OutPort.Load(uint64(ports[0])), Detour.Call()}
	})
}

func detour(site *engine.Site, peer *location.Switch, out *controller.Output) {
	send := func(header ...ofproto.Action) ofproto.Action {
		return OnCopy(InGroups(out, Do(header,
			ofproto.EthDst.SetMAC(peer.Prefix.Base()), OutPort.CopyTo(detourPort),
			ofproto.EthSrc.SetMAC(site.Self.Prefix.Base()), OutVLAN.CopyTo(detourVLAN), Route.Call())...)...)
	}
	receive := func(remove []ofproto.Action) []ofproto.Action {
		return InGroups(out, slices.Concat([]ofproto.Action{detourPort.CopyTo(OutPort), detourVLAN.CopyTo(OutVLAN)}, remove, []ofproto.Action{Down.Call()})...)
	}
	isDetour := When(IsNSH, ofproto.NSHSPI.Is(DetourPath))
	out.Add(
		Detour.Otherwise(send(AddNSH, ofproto.NSHSPI.Set(DetourPath), AddEthernet)),
		detourMPLS.Otherwise(send(ofproto.EncapMPLS{Label: DetourLabel})),
		Egress.Flow(controller.High, And(isDetour, ForPeer.On()), StaleLocation.Drop()...),
		Egress.Flow(controller.Normal, isDetour, receive(RemoveNSH)...),
		Egress.Flow(controller.Normal, When(IsMPLS, ofproto.MPLSLabel.Is(DetourLabel), ForPeer.Off()), receive(RemoveMPLS)...),
	)
}
