package e2e

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

func TestOneEtcdMemberFails(t *testing.T) {
	t.Parallel()
	l := labtest.New(t, lab.Options{Binary: labtest.Binary(t), Datapath: lab.Dummy})
	cluster, err := l.StartEtcdCluster()
	check(t, err)
	var acknowledged []string
	write := func(t *testing.T, c *lab.Controller) {
		path := fmt.Sprint("/v1/networks/n", len(acknowledged))
		eventually(t, func() error { return c.Put(path, nil) })
		acknowledged = append(acknowledged, path)
	}
	for _, withLeader := range []bool{false, true} {
		for _, fault := range lab.EtcdFaults {
			t.Run(fmt.Sprint(fault, " with the Locus leader: ", withLeader), func(t *testing.T) {
				// etcd's leader is the worse one to lose: the others lose requests too, and every lease starts anew.
				member, _, err := cluster.Roles()
				check(t, err)
				leader, other, err := cluster.Leader()
				check(t, err)
				if !withLeader {
					leader = nil
				}
				repair, err := cluster.Fail(fault, member, leader)
				check(t, err)
				for _, c := range cluster.Controllers {
					if c != leader {
						write(t, c)
					}
				}
				if !withLeader {
					(&fabric{Lab: l, ctl: other}).finding(t, member.Address(), "served no read")
				} else if fault == lab.CutOff {
					eventually(t, func() error {
						if leader.Leads() {
							return errors.New("the server that is cut off still leads")
						}
						return nil
					})
					refused(t, leader.Get("/readyz", nil), []int{http.StatusServiceUnavailable}, "etcd")
				}

				check(t, repair())
				for _, c := range cluster.Controllers {
					write(t, c)
				}
				for _, path := range acknowledged {
					eventually(t, func() error { return other.Get(path, nil) })
				}
				(&fabric{Lab: l, ctl: other}).healthy(t)
			})
		}
	}
}

func TestAFullEtcd(t *testing.T) {
	t.Parallel()
	l := labtest.New(t, lab.Options{Binary: labtest.Binary(t)})
	cluster, err := l.StartEtcdCluster("--quota-backend-bytes", fmt.Sprint(2<<20))
	check(t, err)
	servers := cluster.Controllers
	topology := lab.LeafSpine(1, 1, 2)
	topology.Hosts = []lab.HostSpec{host("a", "hv1", 1), host("b", "hv2", 2)}
	f := &fabric{l, servers[0], lab.MAT}
	check(t, f.ctl.Adopt(t.Context(), topology))
	check(t, l.Follow(servers[1:]...))
	hosts := f.join(t, "blue", "a", "b")
	f.synced(t)
	before := f.state(t)

	// Another client's history fills it, and Locus notices with no write of a user's.
	eventually(t, func() error {
		put := cluster.Etcdctl("put", "filler")
		put.Stdin = strings.NewReader(strings.Repeat("x", 300<<10))
		if _, err := l.NS.Output(put); err == nil || !strings.Contains(err.Error(), "space exceeded") {
			return errors.Join(errors.New("etcd is not full"), err)
		}
		return nil
	})
	serves := func(t *testing.T, through ...*lab.Controller) {
		t.Helper()
		for _, f.ctl = range through {
			f.takesNoWrites(t, "etcd is full")
			eventually(t, func() error { _, err := f.ctl.VM("a"); return err })
			refused(t, f.ctl.Put("/v1/networks/red", nil), []int{http.StatusInsufficientStorage}, "etcd is full")
		}
		f.synced(t)
		_, err := f.Switch("hv1").Ofctl("del-flows")
		check(t, err)
		eventually(t, func() error { _, err := f.ctl.CLI("flows", "--repair", "hv1"); return err })
		f.synced(t)
		check(t, unchanged(before, f.state(t)))
		reaches(t, hosts[0], hosts[1].IPv4())
	}
	t.Run("the same leader", func(t *testing.T) { serves(t, servers...) })
	t.Run("the next leader", func(t *testing.T) {
		servers[0].Kill()
		serves(t, servers[1:]...)
	})
	t.Run("after all have restarted", func(t *testing.T) {
		servers[1].Kill()
		servers[2].Kill()
		for _, c := range servers {
			check(t, c.Launch())
		}
		eventually(t, func() error {
			if leader, _, err := cluster.Leader(); leader != servers[0] {
				return errors.Join(errors.New("the first server does not stand in"), err)
			}
			return nil
		})
		serves(t, servers...)
	})
	t.Run("the next stand-in", func(t *testing.T) {
		servers[0].Kill()
		serves(t, servers[1:]...)
	})
	t.Run("the doctor's fix", func(t *testing.T) {
		f.runInShell(t, f.finding(t, "store", "etcd is full").Fix)
		f.takesWrites(t)
		check(t, f.ctl.Put("/v1/networks/red", nil))
		f.synced(t)
		check(t, unchanged(before, f.state(t)))
	})
}
