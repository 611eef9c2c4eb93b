package gateway

import (
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
)

func TestAMemberRejoinsWithNoMisses(t *testing.T) {
	for name, meanwhile := range map[string][]string{"it left": {"hv2", "hv3"}, "it was alone": {"hv1"}} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				store, err := location.OpenBolt(t.TempDir())
				if err != nil {
					t.Fatal(err)
				}
				defer store.Close()
				w, h := newParts()
				e, err := engine.New(engine.Config{Store: store, Apps: []engine.App{{Name: "test", Setup: func(r *engine.Registry) {
					r.Observe(w.directoryChanged)
				}}}})
				if err != nil {
					t.Fatal(err)
				}
				declare := func(members ...string) {
					spec := location.GatewaySpec{Networks: []location.GatewayNetworkSpec{{Network: "blue", IPs: []string{"10.0.0.1"}}}}
					for _, name := range members {
						spec.Members = append(spec.Members, location.MemberSpec{Switch: name})
					}
					if _, err := e.Write(func(tx *location.Tx) (err error) {
						for i := range 3 {
							err = errors.Join(err, tx.PutSwitch(fmt.Sprint("hv", i+1), location.SwitchSpec{}))
						}
						return errors.Join(err, tx.PutNetwork("blue", location.NetworkSpec{Subnets: []string{"10.0.0.0/24"}}), tx.PutGateway("edge", spec))
					}); err != nil {
						t.Fatal(err)
					}
				}
				var round uint64
				miss := func() (dead bool) {
					time.Sleep(heartbeatInterval)
					round++
					return h.count("hv1", round, false)
				}

				declare("hv1", "hv2")
				for !miss() {
				}
				declare(meanwhile...)
				if len(h.unanswered) > 0 {
					t.Errorf("%v is left over", h.unanswered)
				}
				if declare("hv1", "hv2"); miss() {
					t.Error("its first heartbeat makes it dead")
				}
			})
		})
	}
}
