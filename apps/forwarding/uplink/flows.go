package uplink

import (
	"hash/crc32"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/internal/zone"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// builder makes the flows of one switch.
type builder struct {
	*app
	site *engine.Site
	out  *controller.Output
	// ports are those of its uplink.
	ports []uint32
}

func (a *app) flows(site *engine.Site, out *controller.Output) {
	if len(site.Uplinked()) == 0 || !site.IsTransit(site.Self.Name) {
		return
	}
	b := builder{app: a, site: site, out: out}
	for _, port := range ports(site.State, site.Self.Name, site.Self.Uplink) {
		b.ports = append(b.ports, port.Number)
	}
	if len(b.ports) > 0 {
		b.receive()
		b.transmit()
	}
	b.routes()
}

// routes leads to the segment whatever no link leads to. That takes one flow, however many locations there are.
func (b builder) routes() {
	site, way := b.site, []ofproto.Action{b.to.Call()}
	if exit := site.Exit(site.Self.Name); exit != nil && exit != site.Self {
		way = b.firstLive(outputs(zone.Route(site, exit).Ports...))
	} else if len(b.ports) == 0 {
		return
	}
	b.out.Add(Route.Flow(controller.Low, nil, way...))

	// The segment has forgotten these, and would flood every frame for them.
	for _, prefix := range locationsOf(site.State).lost {
		b.out.Add(Route.Flow(controller.Low+1, When(At(prefix)), NoPath.Drop()...))
	}
	// It knows no rack of a district.
	for _, rack := range site.InDistrict(site.District()) {
		if rack.Role == location.ToR {
			b.out.Add(Route.Flow(controller.Low+1, When(At(rack.Prefix)), NoPath.Drop()...))
		}
	}
	// A ToR that no link leads to is not dead while the segment has it, so its peer must not take over.
	for _, tor := range b.linkedToRs() {
		if peer := site.PeerOf(tor); peer != nil && tor.Role != location.Boundary && !b.linkedTo(peer) && site.Exit(peer.Name) != nil {
			b.out.Add(Route.Flow(controller.Normal+1, When(At(peer.Prefix)), way...))
		}
	}
}

func (b builder) linkedTo(other *location.Switch) bool {
	return b.site.Topology.Island(other.Name) == b.site.Topology.Island(b.site.Self.Name)
}

// linkedToRs returns the ToRs and boundaries that links lead to, and the switch itself if it is one.
func (b builder) linkedToRs() (tors []*location.Switch) {
	if len(b.site.Bridge.Linked()) == 0 && b.site.Is(location.ToR) {
		return []*location.Switch{b.site.Self}
	}
	for _, tor := range zone.Owners(b.site.State) {
		if b.linkedTo(tor) {
			tors = append(tors, tor)
		}
	}
	return tors
}

// receive takes frames for each location that the switch reaches, also those that another uplink speaks for.
// So no frame is lost while the segment learns of a change.
func (b builder) receive() {
	site, own := b.site, b.site.Self.Prefix
	for _, port := range b.ports {
		b.out.Add(Classify.Flow(controller.High, When(ofproto.InPort.Is(uint64(port))), b.from.Call()))
	}
	spoken := locationsOf(site.State).behind[site.Self.Name]
	for _, prefix := range spoken {
		b.out.Add(b.from.Flow(controller.Normal, When(At(prefix), IsUntagged), b.refresh.Call(), Transit.Call()))
	}
	for _, tor := range b.linkedToRs() {
		if locationsOf(site.State).speakers[tor.Prefix] != site.Self {
			b.out.Add(b.from.Flow(controller.Normal, When(At(tor.Prefix), IsUntagged), Transit.Call()))
		}
	}

	answer := Do([]ofproto.Action{
		ofproto.EthSrc.All().CopyTo(ofproto.EthDst.All()), ofproto.EthSrc.SetMAC(probed(own)), AnyPort,
	}, b.choose(nil)...)
	b.out.Add(
		b.from.Flow(controller.Higher, When(isProbe, ofproto.EthDst.IsMAC(probed(own))), answer...),
		b.from.Flow(controller.Higher, When(isProbe, ofproto.EthDst.IsMAC(calling(site.Self))), answer...),
		// No meter may take an answer for lost, and there are only as many as Locus asks for.
		b.from.Flow(controller.Higher, When(isProbe, ofproto.EthDst.IsMAC(prober(own))),
			Why.Load(uint64(b.answered.Code)), ofproto.Output{Port: ofproto.PortController}),
		b.from.Flow(controller.High, When(isProbe)),
		b.from.Otherwise(),
	)
	b.keepalives()
}

// transmit lets the segment see only the addresses that the switch speaks for. A frame with no header is mat's, and its source is a delegate.
// A wrapped one loses its lane, or the segment would learn 65,536 addresses for each location.
func (b builder) transmit() {
	site, cable := b.site, b.peerCable()
	source := ofproto.EthSrc.Range(location.SuffixBits, MACBits-location.SuffixBits)
	// A broadcast goes on to further locations, with the source that it had.
	edited := func(edit ofproto.Action) []ofproto.Action {
		return slices.Concat([]ofproto.Action{ofproto.Push{Src: ofproto.EthSrc.All()}}, b.choose(cable, edit), []ofproto.Action{ofproto.Pop{Dst: ofproto.EthSrc.All()}})
	}
	pass := func(priority controller.Priority, from ofproto.Cond) {
		b.out.Add(
			b.to.Flow(priority, When(from, IsIPv4), b.choose(cable)...),
			b.to.Flow(priority, When(from, IsIPv6), b.choose(cable)...),
			b.to.Flow(priority-1, When(from), edited(SourceSuffix.Load(0))...),
		)
	}
	b.out.Add(
		b.to.Flow(controller.Top, When(IsTagged), ofproto.PopVLAN{}, b.to.Call()),
		// A migrating VM, for one, sends from its destination with the delegate that it still has elsewhere.
		b.to.Otherwise(edited(ofproto.EthSrc.SetMAC(site.Self.Prefix.Base()))...),
	)
	pass(controller.Normal, source.Is(uint64(site.Self.Prefix)))
	for _, prefix := range locationsOf(site.State).behind[site.Self.Name] {
		if prefix != site.Self.Prefix {
			pass(controller.Normal, source.Is(uint64(prefix)))
		}
	}
	if peer := site.PeerOf(site.Self); cable != nil && site.Exit(peer.Name) == peer {
		// What the peer hands over, because its uplink is down, moves its addresses here.
		pass(controller.Higher, ofproto.InPort.Is(uint64(cable.Number)))
		for _, ip := range []ofproto.Cond{IsIPv4, IsIPv6} {
			// A hypervisor may send by either ToR, whichever has the sender's delegate.
			b.out.Add(b.to.Flow(controller.High, When(ip, source.Is(uint64(peer.Prefix))), b.firstLive(append(outputs(cable.Number), b.members()...))...))
		}
	}
	for _, port := range b.ports {
		b.out.Add(b.member.Flow(controller.Normal, When(OutPort.Is(uint64(port))), ofproto.Output{Port: port}))
	}
}

// peerCable returns the link to a peer that has an uplink too, or nil. Both ToRs pick the same one, so a frame cannot go back and forth.
func (b builder) peerCable() (cable *controller.Port) {
	peer := b.site.PeerOf(b.site.Self)
	if peer == nil || peer.Uplink == nil {
		return nil
	}
	for _, port := range b.site.Bridge.Linked() {
		if port.Up && port.Far.Switch == peer.Name && (cable == nil || peer.Name < b.site.Self.Name && port.Far.Port < cable.Far.Port) {
			cable = port
		}
	}
	return cable
}

// choose sends a frame out of a live port of the uplink, and while there is none by a spare, which may be nil.
// edits come after the frame's lane has been read.
func (b builder) choose(spare *controller.Port, edits ...ofproto.Action) []ofproto.Action {
	var pick []ofproto.Action
	buckets := b.members()
	if b.site.Self.Uplink.Balanced && len(b.ports) > 1 {
		source := ofproto.EthSrc.All()
		pick = []ofproto.Action{
			Spread.Call(), ofproto.Push{Src: source}, ofproto.EthDst.All().CopyTo(source), Lane.CopyTo(SourceSuffix),
			ofproto.PickPort{Fields: ofproto.HashEthSrc, Basis: uint16(crc32.ChecksumIEEE([]byte(b.site.Self.Uplink.Name))), Ports: b.ports, Dst: OutPort},
			ofproto.Pop{Dst: source},
		}
		for i := range buckets {
			buckets[i].Actions = []ofproto.Action{b.member.Call()}
		}
	}
	if spare != nil {
		buckets = append(buckets, outputs(spare.Number)...)
	}
	return slices.Concat(pick, edits, b.firstLive(buckets))
}

func (b builder) members() (buckets []ofproto.Bucket) {
	for _, port := range b.ports {
		buckets = append(buckets, ofproto.Bucket{WatchPort: port, Actions: []ofproto.Action{OutPort.Load(uint64(port)), b.member.Call()}})
	}
	return buckets
}

func outputs(ports ...uint32) (buckets []ofproto.Bucket) {
	for _, port := range ports {
		buckets = append(buckets, ofproto.Bucket{WatchPort: port, Actions: []ofproto.Action{ofproto.Output{Port: port}}})
	}
	return buckets
}

func (b builder) firstLive(buckets []ofproto.Bucket) []ofproto.Action {
	if len(buckets) == 1 {
		return buckets[0].Actions
	}
	return []ofproto.Action{b.out.Group(ofproto.GroupFastFailover, buckets...)}
}
