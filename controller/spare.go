package controller

import (
	"slices"
	"time"

	"github.com/locus-sdn/locus/ofproto"
)

// A frame goes through the datapath twice for a select group, and the cache entry of the second pass names the group.
// If that is deleted with the flows that use it, frames are lost until the cache has dropped the entry of the
// first pass too. So the select groups that a switch brings with it, as in an upgrade, are spared for a while.
const spareTime = 3 * time.Second

// spareGroups takes those out of the groups that a plan is about to delete.
func (s *session) spareGroups(gone []uint32) []uint32 {
	if s.spareOver.Load() {
		return gone
	}
	return slices.DeleteFunc(gone, func(id uint32) bool { return slices.Contains(s.held.hashing, id) })
}

// stopSparing deletes the spared groups.
func (s *session) stopSparing() (err error) {
	s.spareOver.Store(true)
	if len(s.held.hashing) > 0 {
		s.held.sweep = true
		_, err = s.reconcile(false)
	}
	s.spareGone.Store(true)
	return err
}

// isSpared reports whether a group that is not wanted may still be there on purpose.
func isSpared(g ofproto.Group, sparing bool) bool { return sparing && g.Type == ofproto.GroupSelect }
