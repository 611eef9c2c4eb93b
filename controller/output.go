package controller

import "github.com/locus-sdn/locus/ofproto"

// LastMeter is the highest meter id that a Program may use. The controller leaves higher ones alone.
const LastMeter = 1<<16 - 1

// Output collects the flows, groups and meters of one object on one switch.
type Output struct {
	// App goes into the cookie of each flow that is added.
	App AppID

	object Object
	flows  []ofproto.Flow
	// order has one position for each flow.
	order []position
	// groups has a group before those that call it, and groupIDs their ids by digest.
	groups    []group
	groupIDs  map[uint64]uint32
	contested contested
	meters    []ofproto.Meter
	sums      summer
}

func (o *Output) reset(object Object) {
	o.object, o.flows, o.order, o.groups, o.meters = object, o.flows[:0], o.order[:0], o.groups[:0], o.meters[:0]
	clear(o.groupIDs)
}

// Add adds flows. No two flows of a switch may have the same table, priority and match.
func (o *Output) Add(flows ...ofproto.Flow) {
	for _, f := range flows {
		sum, check := o.sums.flow(f)
		f.Cookie = o.object.firstCookie() | uint64(o.App)<<sumBits | sum
		o.order = append(o.order, positionOf(fingerprintOf(f.Cookie, check), len(o.flows)))
		o.flows = append(o.flows, f)
	}
}

// Flows returns the flows that have been added, until the next one is.
func (o *Output) Flows() []ofproto.Flow { return o.flows }

// Truncate takes back all flows but the first n.
func (o *Output) Truncate(n int) { o.flows, o.order = o.flows[:n], o.order[:n] }

// Groups returns the groups that have been added.
func (o *Output) Groups() (groups []ofproto.Group) {
	for _, g := range o.groups {
		groups = append(groups, g.Group)
	}
	return groups
}

// Group adds a group, and returns the action that runs it. A group's id follows
// from its content, so flows that ask for equal groups share one.
func (o *Output) Group(kind ofproto.GroupType, buckets ...ofproto.Bucket) ofproto.Action {
	g := group{Group: ofproto.Group{Type: kind, Buckets: buckets}}
	g.digest = digestOf(g.Group)
	if id, known := o.groupIDs[g.digest]; known {
		return ofproto.ToGroup{ID: id}
	}
	if o.groupIDs == nil {
		o.groupIDs = map[uint64]uint32{}
	}
	g.ID = o.contested.idFor(g.digest)
	o.groups, o.groupIDs[g.digest] = append(o.groups, g), g.ID
	return ofproto.ToGroup{ID: g.ID}
}

// Meter adds a meter, and returns the action that applies it.
func (o *Output) Meter(m ofproto.Meter) ofproto.Action {
	o.meters = append(o.meters, m)
	return ofproto.UseMeter{ID: m.ID}
}
