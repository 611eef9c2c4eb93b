package macinmac

import (
	"testing"
	"time"

	"github.com/locus-sdn/locus/controller"
)

func TestNoticeFollowsTheCounter(t *testing.T) {
	g, start := &segments{unsent: map[controller.End]counter{}}, time.Now()
	for _, c := range []struct {
		at   time.Duration
		n    uint64
		want bool
	}{{0, 0, false}, {time.Second, 3, true}, {2 * time.Second, 3, true}, {time.Minute, 3, false}, {time.Hour, 4, true}, {time.Hour, 0, false}} {
		if got := g.note(controller.End{Switch: "hv1", Port: 1}, c.n, start.Add(c.at)); got != c.want {
			t.Errorf("%d drops at %v: got %t", c.n, c.at, got)
		}
	}
}
