package gateway

import (
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// picker builds the groups by which a switch picks a member for a network's packet.
type picker struct {
	site    *engine.Site
	network *location.Network
	out     *controller.Output
}

func (p picker) send(member string) []ofproto.Action {
	seat := p.site.SeatOf(member, p.network.Name)
	return Do(LoadTarget(seat, seat.MAC), toTarget.Call())
}

func (p picker) watchPort(member string) uint32 {
	return session{p.site.Self.Name, member, p.network.Mode == location.VXLAN}.watchPort(p.site.State)
}

// watchedOf keeps the members that the switch has a session to.
func (p picker) watchedOf(members []string) []string {
	return slices.DeleteFunc(slices.Clone(members), func(member string) bool { return p.watchPort(member) == 0 })
}

// among returns a bucket that gives each connection to one of some members, if there are any. With watch it
// passes over those whose session is down, and is live while one is left. The userspace datapath hashes UDP by its addresses alone.
func (p picker) among(members []string, watch bool) (_ ofproto.Bucket, any bool) {
	buckets := make([]ofproto.Bucket, len(members))
	for i, member := range members {
		if buckets[i].Actions = p.send(member); watch {
			buckets[i].WatchPort = p.watchPort(member)
		}
	}
	switch len(buckets) {
	case 0:
		return ofproto.Bucket{}, false
	case 1:
		return buckets[0], true
	}
	return whileLive(p.out.Group(ofproto.GroupSelect, buckets...)), true
}

func whileLive(group ofproto.Action) ofproto.Bucket {
	return ofproto.Bucket{WatchGroup: group.(ofproto.ToGroup).ID, Actions: []ofproto.Action{group}}
}

// always returns a bucket that is always live. One of a fast-failover group must watch something.
func (p picker) always(actions ...ofproto.Action) ofproto.Bucket {
	return whileLive(p.out.Group(ofproto.GroupIndirect, ofproto.Bucket{Actions: actions}))
}

// firstLive runs the first of the buckets that is live. The last must always be.
func (p picker) firstLive(buckets ...ofproto.Bucket) []ofproto.Action {
	if len(buckets) == 1 {
		return buckets[0].Actions
	}
	for i, b := range buckets {
		if b.WatchPort == 0 && b.WatchGroup == 0 {
			buckets[i] = p.always(b.Actions...)
		}
	}
	return []ofproto.Action{p.out.Group(ofproto.GroupFastFailover, buckets...)}
}

// toMember returns the actions that take a VM's packet to a member. These are tried in turn: the switch
// itself, the members in order whose session is up, any other whose session is up, and those in order regardless.
func (p picker) toMember(g *location.Gateway, segment *location.Segment) []ofproto.Action {
	self, inOrder := p.site.Self.Name, carriers(p.site.State, g, p.network.Name)
	var buckets []ofproto.Bucket
	last := inOrder
	if g.Member(self) != nil && outsideFault(p.site.State, g, self, segment.Tenant) == "" {
		ports := portsOf(p.site, linksOf(g, segment.Tenant))
		if len(ports) == 0 || len(g.Members) == 1 {
			return p.send(self)
		}
		for _, port := range ports {
			buckets = append(buckets, ofproto.Bucket{WatchPort: port, Actions: p.send(self)})
		}
		last = []string{self}
	}
	var others, spare []string
	for _, m := range g.Members {
		switch {
		case m.Switch == self:
		case slices.Contains(inOrder, m.Switch):
			others = append(others, m.Switch)
		default:
			spare = append(spare, m.Switch)
		}
	}
	watched := p.watchedOf(others)
	if len(watched) == 0 && len(buckets) == 0 {
		others = inOrder
	}
	if bucket, any := p.among(others, len(watched) > 0); any {
		if buckets = append(buckets, bucket); len(watched) < len(others) {
			return p.firstLive(buckets...) // it is always live
		}
	}
	if bucket, any := p.among(p.watchedOf(spare), true); any {
		buckets = append(buckets, bucket)
	}
	bucket, _ := p.among(last, false)
	return p.firstLive(append(buckets, bucket)...)
}
