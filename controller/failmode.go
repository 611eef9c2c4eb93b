package controller

import (
	"errors"
	"fmt"
)

// StandaloneWarning says what is wrong with a bridge that has failed open, and how to fix it.
func StandaloneWarning(bridge string) string {
	return fmt.Sprintf("bridge %q is in standalone fail mode: without a controller it drops its flows and joins all networks as one learning switch; "+
		"run: ovs-vsctl set-fail-mode %s secure (in Mininet, failMode=secure)", bridge, bridge)
}

// checkFailMode notices a standalone bridge that has been without a controller.
// OpenFlow has no word for that. But such a bridge adds a hidden flow to its
// first table and takes 1 off that table's count, and goes on doing so after
// the flow is gone, until its fail mode is changed.
func (s *session) checkFailMode() error {
	const firstTable = 0
	// Two counts, in case someone else changes a flow meanwhile.
	before, errBefore := s.conn.FlowCount(s.ctx, firstTable)
	active, errActive := s.conn.ActiveCount(s.ctx, firstTable)
	after, errAfter := s.conn.FlowCount(s.ctx, firstTable)
	if err := errors.Join(errBefore, errActive, errAfter); refused(err) {
		return nil
	} else if err != nil {
		return err
	}
	failedOpen := before == after && active+1 == after // the count of an empty table wraps
	if known := s.failedOpen.Swap(failedOpen); failedOpen && !known {
		s.log.Warn(StandaloneWarning(s.sw.Bridge))
	}
	return nil
}
