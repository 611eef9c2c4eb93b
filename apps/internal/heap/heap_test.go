package heap

import "testing"

func TestMemoryGoesBackAfterABurst(t *testing.T) {
	const mebibyte = 1 << 20
	var state tender
	var allocated uint64
	for _, step := range []struct {
		name         string
		live, lately uint64
		ended        bool
		percent      int
	}{
		{"a little work", 10, 5, false, smallPercent},
		{"is not worth it", 10, 0, false, smallPercent},
		{"a burst", 10, 40, false, smallPercent},
		{"that dies down", 10, 1, false, smallPercent},
		{"and ends", 10, 0, true, smallPercent},
		{"for now", 10, 0, false, smallPercent},
		{"the same burst in a large heap", 500, 40, false, largePercent},
		{"is not worth it either", 500, 0, false, largePercent},
	} {
		allocated += step.lately * mebibyte
		if ended := state.observe(step.live*mebibyte, allocated); ended != step.ended || state.percent != step.percent {
			t.Errorf("%s: ended is %v and the percentage %d", step.name, ended, state.percent)
		}
	}
	var later int
	for range 10 * againAfter {
		if state.observe(500*mebibyte, allocated) {
			later++
		}
	}
	if later != 1 {
		t.Errorf("%d collections followed, want 1", later)
	}
}
