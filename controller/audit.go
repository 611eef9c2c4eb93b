package controller

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/locus-sdn/locus/ofproto"
)

// Repair reads back a switch now, and puts right what differs.
func (c *Controller) Repair(ctx context.Context, name string) error {
	s, err := c.session(name)
	if err != nil {
		return err
	}
	for finished, audits := make(chan struct{}), s.audits; ; {
		select {
		case audits <- finished:
			audits = nil
		case <-finished:
			if s.conn.Err() != nil {
				return ErrDisconnected
			}
			return nil
		case <-s.ctx.Done():
			return ErrDisconnected
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// Drift is how a switch differs from a fresh computation: flows, groups and
// meters in ovs-ofctl syntax. Foreign ones are left out.
type Drift struct{ Missing, Unexpected []string }

// Drift compares what a switch really holds with all that the Program computes
// for it now. It shares nothing with the reconciler's bookkeeping.
func (c *Controller) Drift(ctx context.Context, name string) (Drift, error) {
	s, err := c.session(name)
	if err != nil {
		return Drift{}, err
	}
	var compared comparison
	err = s.conn.Flows(ctx, func(f ofproto.FlowStats) {
		if _, _, ours := ParseCookie(f.Cookie); ours || f.Cookie == 0 {
			compared.flow(f.Flow, 1)
		}
	})
	if err != nil {
		return Drift{}, err
	}
	sparing := !s.spareGone.Load()
	groups, err := s.conn.Groups(ctx)
	if err != nil {
		return Drift{}, err
	}
	var meters held
	if err := meters.readMeters(ctx, s.conn, s.sw.MaxMeter > 0); err != nil {
		return Drift{}, err
	}
	for _, m := range meters.meters {
		compared.meter(m, 1)
	}
	want := c.desired(s.sw)
	for _, g := range groups {
		if _, wanted := want.groups[g.ID]; ourGroup(g) && (wanted || !isSpared(g, sparing)) {
			compared.group(g, 1)
		}
	}
	for _, f := range want.flows {
		compared.flow(f, -1)
	}
	for _, g := range want.groups {
		compared.group(g.Group, -1)
	}
	for m := range want.meters {
		compared.meter(m, -1)
	}
	return compared.drift(), nil
}

// comparison counts how many more of each entry a switch has than it should.
// It goes by their bytes, since only the few that differ are worth printing.
type comparison struct {
	key     []byte
	surplus map[string]*surplus
}

type surplus struct {
	entry fmt.Stringer
	count int
}

func (c *comparison) flow(f ofproto.Flow, n int) {
	c.key = f.AppendCanonical(binary.BigEndian.AppendUint64(append(c.key[:0], 'f'), f.Cookie))
	count(c, f, n)
}

func (c *comparison) group(g ofproto.Group, n int) {
	c.key = g.AppendCanonical(binary.BigEndian.AppendUint32(append(c.key[:0], 'g'), g.ID))
	count(c, g, n)
}

func (c *comparison) meter(m ofproto.Meter, n int) {
	c.key = append(append(c.key[:0], 'm'), m.String()...)
	count(c, m, n)
}

func count[T fmt.Stringer](c *comparison, entry T, n int) {
	if c.surplus == nil {
		c.surplus = map[string]*surplus{}
	}
	if known := c.surplus[string(c.key)]; known != nil {
		known.count += n
	} else {
		c.surplus[string(c.key)] = &surplus{entry, n}
	}
}

func (c *comparison) drift() (drift Drift) {
	for _, s := range c.surplus {
		if s.count > 0 {
			drift.Unexpected = append(drift.Unexpected, s.entry.String())
		} else if s.count < 0 {
			drift.Missing = append(drift.Missing, s.entry.String())
		}
	}
	slices.Sort(drift.Missing)
	slices.Sort(drift.Unexpected)
	return drift
}

// desired is all that the Program computes for a switch.
type desired struct {
	flows  []ofproto.Flow
	groups map[uint32]group
	// clash says that two groups had one id.
	clash  bool
	meters map[ofproto.Meter]struct{}
}

func (c *Controller) desired(sw *Switch) (want desired) {
	c.View(func(t *Topology) {
		if t.Switch(sw.Name) != sw {
			return
		}
		var objects []Object
		c.program.Objects(t, sw, func(object Object) { objects = append(objects, object) })
		slices.Sort(objects)
		objects = slices.Compact(objects)
		build := c.program.Builder(t, sw)
		if want = buildAll(objects, build, nil); want.clash {
			want = buildAll(objects, build, findContested(objects, build))
		}
	})
	return want
}

func buildAll(objects []Object, build func(Object, *Output), ids contested) desired {
	want := desired{groups: map[uint32]group{}, meters: map[ofproto.Meter]struct{}{}}
	out := Output{contested: ids}
	for _, object := range objects {
		out.reset(object)
		build(object, &out)
		want.flows = append(want.flows, out.flows...)
		for _, g := range out.groups {
			other, taken := want.groups[g.ID]
			want.groups[g.ID], want.clash = g, want.clash || taken && other.digest != g.digest
		}
		for _, m := range out.meters {
			want.meters[m] = struct{}{}
		}
	}
	return want
}
