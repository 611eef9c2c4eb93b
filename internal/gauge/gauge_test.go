package gauge

import (
	"math/rand/v2"
	"testing"
)

// round runs a gauge over a link until it rests. It returns how many probes were too large for the link.
func (g *Gauge) round(t *testing.T, mtu int, lost func() bool) (tooLarge int) {
	t.Helper()
	for tries := 0; tries < 1000; tries++ {
		sent := g.Next()
		for _, size := range sent.Sizes {
			if size > mtu {
				tooLarge++
			} else if !lost() {
				sent.Crossed = size
			}
		}
		if !g.Result(sent) {
			return tooLarge
		}
	}
	t.Fatalf("the search of a link of %d does not end: %+v", mtu, g)
	return 0
}

func never() bool { return false }

func TestGaugeFindsEveryMTU(t *testing.T) {
	for mtu := LeastMTU - 10; mtu < MostMTU+10; mtu++ {
		for _, expected := range []int{0, 1500} {
			var g Gauge
			g.Start(expected)
			if g.round(t, mtu, never); g.MTU != min(max(mtu, LeastMTU), MostMTU) {
				t.Fatalf("a link of %d measures %d", mtu, g.MTU)
			}
		}
	}
}

func TestGaugeFollowsChanges(t *testing.T) {
	var g Gauge
	g.Start(0)
	for _, step := range []struct{ mtu, rounds int }{
		{1600, 1}, {1500, 1}, {1518, narrowPause}, {9000, narrowPause}, {1600, jumboRounds}, {9216, widePause}, {100, jumboRounds}, {1500, narrowPause},
	} {
		for range step.rounds {
			g.round(t, step.mtu, never)
		}
		if g.MTU != max(step.mtu, LeastMTU) {
			t.Fatalf("after %d rounds a link of %d measures %d", step.rounds, step.mtu, g.MTU)
		}
		for range 3 * widePause {
			g.round(t, step.mtu, never)
		}
	}
}

func TestGaugeIsNotMisledByLoss(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	var g Gauge
	g.Start(0)
	for range 5000 {
		if g.round(t, 1600, func() bool { return random.IntN(20) == 0 }); g.MTU != 1600 {
			t.Fatalf("a link of 1600 that loses a twentieth of its probes measures %d", g.MTU)
		}
	}
}

func TestGaugeSeldomOverfillsAWideLink(t *testing.T) {
	var g Gauge
	g.Start(0)
	for range 3 * widePause {
		g.round(t, 1600, never)
	}
	var tooLarge int
	for range 10 * widePause {
		tooLarge += g.round(t, 1600, never)
	}
	if tooLarge != 10 {
		t.Errorf("%d probes were too large, want 10", tooLarge)
	}
}
