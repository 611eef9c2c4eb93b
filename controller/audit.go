package controller

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/locus-sdn/locus/ofproto"
)

// audit reads back one switch after another, and repairs what has drifted.
func (c *Controller) audit(ctx context.Context) {
	const restPerWork = 9
	for pause := c.options.AuditInterval; sleep(ctx, pause); {
		var names []string
		c.View(func(t *Topology) { names = slices.Collect(maps.Keys(t.switches)) })
		round := time.Now()
		for _, name := range names {
			start := time.Now()
			_ = c.Repair(ctx, name) // a switch that is away is read back when it returns
			if !sleep(ctx, restPerWork*time.Since(start)) {
				return
			}
		}
		pause = c.options.AuditInterval - time.Since(round)
	}
}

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
	surplus := map[string]int{}
	err = s.conn.Flows(ctx, func(f ofproto.FlowStats) {
		if _, _, ours := ParseCookie(f.Cookie); ours || f.Cookie == 0 {
			surplus[f.String()]++
		}
	})
	if err != nil {
		return Drift{}, err
	}
	groups, err := s.conn.Groups(ctx)
	if err != nil {
		return Drift{}, err
	}
	for _, g := range groups {
		if ourGroup(g) {
			surplus[g.String()]++
		}
	}
	var meters held
	if err := meters.readMeters(ctx, s.conn, s.sw.MaxMeter > 0); err != nil {
		return Drift{}, err
	}
	for _, m := range meters.meters {
		surplus[m.String()]++
	}
	for _, text := range c.desired(s.sw) {
		surplus[text]--
	}

	var drift Drift
	for text, n := range surplus {
		if n > 0 {
			drift.Unexpected = append(drift.Unexpected, text)
		} else if n < 0 {
			drift.Missing = append(drift.Missing, text)
		}
	}
	slices.Sort(drift.Missing)
	slices.Sort(drift.Unexpected)
	return drift, nil
}

func (c *Controller) desired(sw *Switch) (texts []string) {
	var flows []ofproto.Flow
	shared := map[string]struct{}{}
	c.View(func(t *Topology) {
		if t.Switch(sw.Name) != sw {
			return
		}
		objects := map[Object]struct{}{}
		c.program.Objects(t, sw, func(object Object) { objects[object] = struct{}{} })
		build := c.program.Builder(t, sw)
		var out Output
		for object := range objects {
			out.reset(object)
			build(object, &out)
			flows = append(flows, out.flows...)
			for _, g := range out.groups {
				shared[g.String()] = struct{}{}
			}
			for _, m := range out.meters {
				shared[m.String()] = struct{}{}
			}
		}
	})
	for _, f := range flows {
		texts = append(texts, f.String())
	}
	return slices.AppendSeq(texts, maps.Keys(shared))
}
