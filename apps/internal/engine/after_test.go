package engine

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sirupsen/logrus"
	logtest "github.com/sirupsen/logrus/hooks/test"

	"github.com/locus-sdn/locus/apps/internal/mock"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// run starts an engine in a synctest bubble, with switches that have the dpids from 1.
func run(t *testing.T, e *Engine, count int) (switches []*mock.Switch) {
	ctx, cancel := context.WithCancel(context.Background())
	listener := mock.NewListener()
	go e.Run(ctx, listener) //nolint:errcheck // it ends when stopped
	t.Cleanup(func() {
		cancel()
		time.Sleep(time.Hour)
	})
	for i := range count {
		switches = append(switches, &mock.Switch{DPID: uint64(i + 1)})
		listener.Plug(switches[i])
	}
	pass(time.Second)
	return switches
}

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func nameOf(s *mock.Switch) string { return fmt.Sprintf("%016x", s.DPID) }

func TestAfterSendsNothingThroughASwitchThatHasNotConfirmed(t *testing.T) {
	const slow = 2 * afterGrace
	healthy := func(*mock.Switch) {}
	full := func(s *mock.Switch) { s.Full.Store(true) }
	late := func(s *mock.Switch) { s.Delay.Store(int64(slow)) }
	type moment struct {
		called bool
		sent   [2]int64
	}
	for name, c := range map[string]struct {
		faults      [2]func(*mock.Switch)
		soon, later moment
	}{
		"both confirm": {[2]func(*mock.Switch){healthy, healthy}, moment{true, [2]int64{1, 1}}, moment{true, [2]int64{1, 1}}},
		"one rejects":  {[2]func(*mock.Switch){full, healthy}, moment{true, [2]int64{0, 1}}, moment{true, [2]int64{0, 1}}},
		"both reject":  {[2]func(*mock.Switch){full, full}, moment{}, moment{}},
		"one is late":  {[2]func(*mock.Switch){late, healthy}, moment{true, [2]int64{0, 1}}, moment{true, [2]int64{1, 1}}},
		"both are":     {[2]func(*mock.Switch){late, late}, moment{}, moment{true, [2]int64{1, 1}}},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var wanted bool
				log, _ := logtest.NewNullLogger()
				e := newEngine(t, Config{Log: log, Apps: []App{{Name: "test", Setup: func(r *Registry) {
					r.Switch(func(_ *Site, out *controller.Output) {
						if wanted {
							out.Add(ofproto.Flow{Table: 1})
						}
					})
				}}}})
				switches := run(t, e, len(c.faults))
				var called atomic.Bool
				_, err := e.Update(func(u *Update) error {
					wanted = true
					for i, s := range switches {
						c.faults[i](s)
						u.Change.Touch(nameOf(s), SwitchObject)
					}
					u.After(func(state State) {
						called.Store(true)
						for _, s := range switches {
							state.Site(nameOf(s)).Send([]byte(mock.Mark), Outlet{Port: 1})
						}
					})
					return nil
				})
				check(t, err)
				observe := func() moment {
					return moment{called.Load(), [2]int64{switches[0].PacketOuts.Load(), switches[1].PacketOuts.Load()}}
				}
				if pass((afterGrace + slow) / 2); observe() != c.soon {
					t.Errorf("at first %+v, want %+v", observe(), c.soon)
				}
				if pass(3 * afterTimeout); observe() != c.later {
					t.Errorf("in the end %+v, want %+v", observe(), c.later)
				}
			})
		})
	}
}

// fullOnDeletion is a store that cannot delete.
type fullOnDeletion struct{ location.Store }

func (s fullOnDeletion) Write(records []location.Record) error {
	if slices.ContainsFunc(records, func(r location.Record) bool { return r.Data == nil && r.Kind != topologyKind }) {
		return syscall.ENOSPC
	}
	return s.Store.Write(records)
}

func TestAFormerNameThatCannotBeDeleted(t *testing.T) {
	for name, hasVMs := range map[string]bool{"for its VMs is no error": true, "for a full disk is logged": false} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				log, logged := logtest.NewNullLogger()
				log.SetLevel(logrus.ErrorLevel)
				e := newEngine(t, Config{Log: log, Store: fullOnDeletion{newStore(t)}})
				a, former := absentee{e, t}, nameOf(run(t, e, 1)[0])
				if hasVMs {
					a.do(setMode("blue", "mat"), put("vm", "blue", "1", former))
				}
				a.do(func(tx *location.Tx) error { return tx.PutSwitch("tor1", location.SwitchSpec{DPID: former}) })
				if last := logged.LastEntry(); (last == nil) != hasVMs || last != nil && last.Data["switch"] != former {
					t.Errorf("the log ends in %v", last)
				}
			})
		})
	}
}
