package metrics

import "testing"

func TestHitsFallOnlyForARestart(t *testing.T) {
	var d distribution
	for i, c := range []struct{ read, want uint64 }{{100, 100}, {97, 100}, {101, 101}, {2, 2}, {5, 5}} {
		if got := d.steady("hv1", c.read); got != c.want {
			t.Errorf("scrape %d: got %d, want %d", i, got, c.want)
		}
	}
}
