package controller

import (
	"hash/fnv"

	"github.com/locus-sdn/locus/ofproto"
)

// The controller owns the groups and meters in these ranges, and leaves others alone.
const (
	firstGroup = 1 << 30
	lastGroup  = 2*firstGroup - 1
	// LastMeter is the highest meter id that a Program may use.
	LastMeter = 1<<16 - 1
)

// Output collects the flows, groups and meters of one object on one switch.
type Output struct {
	// App goes into the cookie of each flow that is added.
	App AppID

	object Object
	flows  []ofproto.Flow
	order  []position
	groups map[uint32]group
	meters []ofproto.Meter
	sums   summer
}

type group struct {
	ofproto.Group
	digest uint64
}

func digestOf(g ofproto.Group) uint64 {
	h := fnv.New64a()
	h.Write(g.AppendCanonical(nil))
	return h.Sum64()
}

func (o *Output) reset(object Object) {
	o.object, o.flows, o.meters = object, o.flows[:0], o.meters[:0]
	clear(o.groups)
}

// Add adds flows. No two flows of a switch may have the same table, priority and match.
func (o *Output) Add(flows ...ofproto.Flow) {
	for _, f := range flows {
		f.Cookie = o.object.firstCookie() | uint64(o.App)<<sumBits | o.sums.flow(f)
		o.flows = append(o.flows, f)
	}
}

// Group adds a group, and returns the action that runs it. A group's id follows
// from its content, so flows that ask for equal groups share one.
func (o *Output) Group(kind ofproto.GroupType, buckets ...ofproto.Bucket) ofproto.Action {
	g := group{Group: ofproto.Group{Type: kind, Buckets: buckets}}
	g.digest = digestOf(g.Group)
	if o.groups == nil {
		o.groups = map[uint32]group{}
	}
	for id := g.digest ^ g.digest>>32; ; id++ {
		g.ID = firstGroup + uint32(id%firstGroup)
		if other, taken := o.groups[g.ID]; !taken || other.digest == g.digest {
			o.groups[g.ID] = g
			return ofproto.ToGroup{ID: g.ID}
		}
	}
}

// Meter adds a meter, and returns the action that applies it.
func (o *Output) Meter(m ofproto.Meter) ofproto.Action {
	o.meters = append(o.meters, m)
	return ofproto.UseMeter{ID: m.ID}
}
