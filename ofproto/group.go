package ofproto

import "cmp"

// GroupType says which of a group's buckets run.
type GroupType uint8

// The group types.
const (
	GroupAll          GroupType = iota // every bucket
	GroupSelect                        // one live bucket, by a hash of the packet
	GroupIndirect                      // the only bucket
	GroupFastFailover                  // the first live bucket
)

// Group is a list of buckets that flows share.
type Group struct {
	ID      uint32
	Type    GroupType
	Buckets []Bucket
}

// Bucket is one branch of a group.
type Bucket struct {
	Weight                uint16 // counts only in a GroupSelect, where 0 means 1
	WatchPort, WatchGroup uint32 // the bucket is live while these are; 0 is none
	Actions               []Action

	drained bool // the switch reported a weight that really is 0
}

// Commands of a group-mod and of a meter-mod.
const (
	commandAdd    = 0
	commandModify = 1
	commandDelete = 2
)

// AppendCanonical appends everything but the ID, with the same promise as [Flow.AppendCanonical].
func (g Group) AppendCanonical(b []byte) []byte { return g.appendBuckets(append(b, byte(g.Type))) }

func (g Group) weight(b Bucket) uint16 {
	switch {
	case g.Type != GroupSelect:
		return 0
	case b.drained:
		return b.Weight
	}
	return max(b.Weight, 1)
}

func (g Group) appendBuckets(b []byte) []byte {
	for _, bucket := range g.Buckets {
		start := len(b)
		b = be.AppendUint16(appendZeros(b, 2), g.weight(bucket))
		b = be.AppendUint32(b, cmp.Or(bucket.WatchPort, PortAny))
		b = be.AppendUint32(b, cmp.Or(bucket.WatchGroup, anyGroup))
		b = appendActions(appendZeros(b, 4), bucket.Actions)
		be.PutUint16(b[start:], uint16(len(b)-start))
	}
	return b
}

func (g Group) appendMod(b []byte, command uint16) (_ []byte, err error) {
	for _, bucket := range g.Buckets {
		err = cmp.Or(err, checkActions(bucket.Actions, false))
	}
	out := append(be.AppendUint16(appendHeader(b, typeGroupMod), command), byte(g.Type), 0)
	return setLength(g.appendBuckets(be.AppendUint32(out, g.ID)), len(b)), err
}

func (r *reader) groupDescription() Group {
	body := r.record(0)
	body.skip(2)
	g := body.group()
	r.join(body)
	return g
}

// group reads to the end of r.
func (r *reader) group() Group {
	g := Group{Type: GroupType(r.u16() >> 8), ID: r.u32()}
	for r.more() {
		body := r.record(0)
		body.skip(2)
		b := Bucket{Weight: body.u16(), WatchPort: body.u32(), WatchGroup: body.u32()}
		body.skip(4)
		b.Actions = body.actions(0)
		b.drained = g.Type == GroupSelect && b.Weight == 0
		if b.WatchPort == PortAny {
			b.WatchPort = 0
		}
		if b.WatchGroup == anyGroup {
			b.WatchGroup = 0
		}
		g.Buckets = append(g.Buckets, b)
		r.join(body)
	}
	return g
}
