package controller

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/locus-sdn/locus/ofproto"
)

func (s *session) reconcileForever() error {
	for spared := time.After(spareTime); ; {
		var err error
		select {
		case <-spared:
			err = s.stopSparing()
		case <-s.wake:
			_, err = s.reconcile(false)
		case finished := <-s.audits:
			if _, err = s.reconcile(false); err == nil {
				err = s.resync(true)
			}
			s.inspectSoon()
			close(finished)
		case <-s.ctx.Done():
			return s.ctx.Err()
		}
		if err != nil {
			return err
		}
	}
}

// resync reads back what the switch holds, and sends the difference.
func (s *session) resync(audit bool) error {
	leave, err := s.controller.reading.enter(s.ctx)
	if err != nil {
		return err
	}
	defer leave()

	if err := s.checkFailMode(); err != nil {
		return err
	}
	quiet := s.progress.done.Load()
	if err := s.held.read(s.ctx, s.conn, s.sw.MaxMeter > 0); err != nil {
		return err
	}
	changes, err := s.reconcile(true)
	if audit && changes > 0 && s.progress.done.Load() == quiet {
		s.repairs.Add(uint64(changes))
		s.log.WithField("changes", changes).Warn("flows had drifted, and were repaired")
	}
	return err
}

// reconcile takes the switch's work and carries it out. It returns the number of changes sent.
func (s *session) reconcile(all bool) (changes int, err error) {
	leave := func() {} // A resync has had its turn.
	if !all {
		if leave, err = s.controller.sending.enter(s.ctx); err != nil {
			return 0, err
		}
		defer leave()
	}

	var objects []Object
	var update uint64
	var since time.Time
	var p *plan
	s.controller.compute(func(t *Topology) {
		update, since = s.progress.wanted.Load(), s.work.since
		objects = slices.Collect(maps.Keys(s.work.objects))
		if all || s.work.all {
			add := func(object Object) { objects = append(objects, object) }
			s.controller.program.Objects(t, s.sw, add)
			s.held.objects(add)
		}
		s.work = work{}
		slices.Sort(objects)
		objects = slices.Compact(objects)
		p = s.plan(t, objects, planWithoutClash)
	})
	if s.ctx.Err() != nil {
		return 0, s.ctx.Err()
	}
	objects = p.objects
	checkFirst := all || len(s.held.rejected) > 0
	for _, object := range objects {
		delete(s.held.rejected, object)
	}
	rejectedBefore := len(s.held.rejected)

	p.sweep(s.spareGroups)
	if changes = p.batch.Len(); changes <= smallBatch {
		leave()
	}
	if !checkFirst && p.fewFlows() {
		if err = s.commitAtOnce(p); refused(err) {
			return 0, s.resync(false)
		}
	} else if err = s.commit(p); s.isRejection(p, err) {
		if err = s.salvage(objects, err); err == nil {
			p = newPlan(&s.held, nil, nil)
			p.sweep(s.spareGroups)
			changes, err = 0, s.commit(p)
		}
	}
	if err != nil {
		return 0, err
	}
	var rejected error
	for _, rejected = range s.held.rejected {
		break
	}
	if converged := s.controller.options.Converged; converged != nil && changes > 0 && !since.IsZero() {
		converged(time.Since(since))
	}
	s.flows.Store(uint64(len(s.held.flows)))
	s.progress.confirm(update, rejected, len(s.held.rejected) > rejectedBefore)
	return changes, nil
}

// plan needs the lock. A switch that has just lost its name gets an empty plan.
func (s *session) plan(t *Topology, objects []Object, planner func(*held, []Object, func(Object, *Output)) *plan) *plan {
	if t.Switch(s.sw.Name) != s.sw {
		return newPlan(&s.held, nil, nil)
	}
	return planner(&s.held, objects, s.controller.program.Builder(t, s.sw))
}

func (s *session) commit(p *plan) error {
	err := s.conn.Commit(s.ctx, &p.batch)
	if err == nil {
		p.done()
	}
	return err
}

// commitAtOnce saves a round trip. If the switch refuses one change it may have
// applied the others, so the new flows are taken back, and the caller must resync.
func (s *session) commitAtOnce(p *plan) error {
	err := s.conn.CommitAtOnce(s.ctx, &p.batch)
	if err == nil {
		p.done()
	}
	if !refused(err) {
		return err
	}
	var undo ofproto.Batch
	for _, cookie := range p.added {
		undo.DeleteCookie(cookie)
	}
	return cmp.Or(s.conn.Commit(s.ctx, &undo), err)
}

func (s *session) isRejection(p *plan, err error) bool {
	return err != nil && (refused(err) || p.batch.Err() != nil)
}

// salvage halves a batch that was rejected until it finds the objects at
// fault, so that they do not keep the others' flows out.
func (s *session) salvage(objects []Object, rejection error) error {
	// Meters are outside the bundle, so some of the batch may have landed.
	if err := s.held.readMeters(s.ctx, s.conn, s.sw.MaxMeter > 0); err != nil {
		return err
	}
	if len(objects) == 1 {
		s.held.rejected[objects[0]] = rejection
		s.log.WithError(rejection).Error("the switch rejected a flow")
	}
	if len(objects) <= 1 {
		return nil
	}
	for half := range slices.Chunk(objects, (len(objects)+1)/2) {
		var p *plan
		// A half must not draw in other objects, or their fault would count as its own.
		s.controller.compute(func(t *Topology) { p = s.plan(t, half, newPlan) })
		err := s.commit(p)
		if s.isRejection(p, err) {
			err = s.salvage(half, err)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
