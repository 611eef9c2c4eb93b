package gateway

import (
	"net/netip"
	"testing"
)

func TestANextHopIsLostAfterRoundsOfSilence(t *testing.T) {
	router := hop{1, netip.MustParseAddr("192.0.2.254")}
	heard, quiet, unread := map[uint64]bool{router.key(): true}, map[uint64]bool{}, map[uint64]bool(nil)
	var misses map[hop]int
	for i, step := range []struct {
		keys        map[uint64]bool
		alive, lost bool
	}{
		{unread, false, false}, {heard, true, false}, {quiet, false, false}, {heard, true, false},
		{quiet, false, false}, {unread, false, false}, {quiet, false, true}, {unread, false, true}, {heard, true, false},
	} {
		var now answers
		now, misses = (&round{hops: []probed{{hop: router}}, asked: true, keys: step.keys}).count(misses)
		if now.alive[router] != step.alive || now.lost[router] != step.lost {
			t.Errorf("after round %d it is %+v, want alive %v and lost %v", i, now, step.alive, step.lost)
		}
	}
}
