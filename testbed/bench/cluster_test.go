package bench

import (
	"fmt"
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

// BenchmarkEtcdFault fails one etcd member of three, alone or with the Locus leader, and times until a server accepts a write.
func BenchmarkEtcdFault(b *testing.B) {
	l := labtest.New(b, lab.Options{Binary: labtest.Binary(b), Datapath: lab.Dummy})
	cluster, err := l.StartEtcdCluster()
	labtest.Check(b, err)
	write := func(c *lab.Controller) {
		labtest.Eventually(b, func() error {
			return c.Put("/v1/networks/blue", lab.Object{"tenant": fmt.Sprint("t", time.Now().UnixNano())})
		})
	}
	measure := func(b *testing.B, fault lab.EtcdFault, role, company string) time.Duration {
		member, follower, err := cluster.Roles()
		labtest.Check(b, err)
		leader, other, err := cluster.Leader()
		labtest.Check(b, err)
		if role == "follower" {
			member = follower
		}
		if company == "alone" {
			leader = nil
		}
		start := time.Now()
		repair, err := cluster.Fail(fault, member, leader)
		labtest.Check(b, err)
		write(other)
		took := time.Since(start)
		labtest.Check(b, repair())
		// A member that returns may call an election, which must not fall into the next run.
		time.Sleep(3 * time.Second)
		for _, c := range cluster.Controllers {
			write(c)
		}
		return took
	}
	for _, company := range []string{"alone", "with-locus-leader"} {
		for _, role := range []string{"follower", "leader"} {
			for _, fault := range lab.EtcdFaults {
				b.Run(fmt.Sprint(company, "/", role, "/", fault), func(b *testing.B) {
					const runs = 3
					var worst time.Duration
					for b.Loop() {
						for range runs {
							worst = max(worst, measure(b, fault, role, company))
						}
					}
					b.ReportMetric(worst.Seconds(), "s-max")
				})
			}
		}
	}
}
