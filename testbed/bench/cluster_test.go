package bench

import (
	"slices"
	"testing"
	"time"

	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

// BenchmarkLeaderChange kills the leader of three, and times until another accepts a write.
func BenchmarkLeaderChange(b *testing.B) {
	const runs = 5
	l := labtest.New(b, lab.Options{Binary: labtest.Binary(b)})
	members, err := l.StartCluster(3, nil)
	labtest.Check(b, err)
	var took []time.Duration
	for b.Loop() {
		for range runs {
			i := slices.IndexFunc(members, (*lab.Controller).Leads)
			if i < 0 {
				b.Fatal("no process leads")
			}
			start := time.Now()
			members[i].Kill()
			labtest.Eventually(b, func() error {
				return members[(i+1)%len(members)].Put("/v1/networks/blue", lab.Object{"tenant": start.String()})
			})
			took = append(took, time.Since(start))
			labtest.Check(b, members[i].Start())
		}
	}
	slices.Sort(took)
	b.ReportMetric(took[len(took)/2].Seconds(), "s-median")
	b.ReportMetric(slices.Max(took).Seconds(), "s-max")
}
