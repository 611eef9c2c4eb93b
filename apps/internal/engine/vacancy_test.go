package engine

import (
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/locus-sdn/locus/apps/location"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type write = func(*location.Tx) error

func put(name, network, ip, firstHop string) write {
	return func(tx *location.Tx) error {
		return tx.PutVM(name, location.VMSpec{Network: network, MAC: "02:00:00:00:00:0" + ip, IPs: []string{"10.0.0." + ip}, Switch: firstHop, Port: name})
	}
}

func remove(name string) write { return func(tx *location.Tx) error { return tx.DeleteVM(name) } }

func setMode(network, mode string) write {
	return func(tx *location.Tx) error { return tx.PutNetwork(network, location.NetworkSpec{Mode: mode}) }
}

// absentee is an engine with one switch that is away. It has the mat networks blue and red,
// and blue's VMs: sender on hv2 under tor2, and target on hv1 under tor1, whose peer is peer.
type absentee struct {
	*Engine
	t *testing.T
}

func newAbsentee(t *testing.T, away string) absentee {
	store, err := location.OpenBolt(t.TempDir())
	check(t, err)
	t.Cleanup(func() { check(t, store.Close()) })
	check(t, store.Write([]location.Record{{Kind: topologyKind, Name: away, Data: []byte("{}")}}))
	e, err := New(Config{Store: store})
	check(t, err)
	a, hypervisor := absentee{e, t}, location.SwitchSpec{Role: "hypervisor"}
	a.do(func(tx *location.Tx) error {
		return errors.Join(
			tx.PutSwitch("tor1", location.SwitchSpec{Peer: "peer"}), tx.PutSwitch("peer", location.SwitchSpec{Peer: "tor1"}),
			tx.PutSwitch("tor2", location.SwitchSpec{}), tx.PutSwitch("hv1", hypervisor), tx.PutSwitch("hv2", hypervisor), tx.PutSwitch("hv3", hypervisor),
			tx.SetUplinks("hv1", []string{"tor1"}), tx.SetUplinks("hv2", []string{"tor2"}), tx.SetUplinks("hv3", []string{"tor2"}),
		)
	}, setMode("blue", "mat"), setMode("red", "mat"), put("target", "blue", "1", "hv1"), put("sender", "blue", "2", "hv2"))
	return a
}

func (a absentee) do(writes ...write) {
	a.t.Helper()
	for _, w := range writes {
		_, err := a.Write(w)
		check(a.t, err)
	}
}

func (a absentee) pass(seconds int) {
	for range seconds {
		time.Sleep(time.Second)
		a.tidy()
	}
}

// offered reports whether red would now be given the delegate that target had at first.
func (a absentee) offered() (offered bool) {
	_, _ = a.Write(func(tx *location.Tx) error {
		check(a.t, put("twin", "red", "1", "hv1")(tx))
		offered = tx.VM("twin").Location == tx.Switch("tor1").Prefix.Base()
		return errors.ErrUnsupported
	})
	return offered
}

func TestADelegateWaitsForEverySwitchThatKnewIt(t *testing.T) {
	deleteBlue := func(tx *location.Tx) error { return tx.DeleteNetwork("blue") }
	for name, c := range map[string]struct {
		away   string
		writes []write
	}{
		"its first hop":                {"hv1", []write{remove("target")}},
		"a sender's first hop":         {"hv2", []write{remove("target")}},
		"its ToR":                      {"tor1", []write{setMode("blue", "mac-in-mac")}},
		"its ToR's peer":               {"peer", []write{setMode("blue", "mac-in-mac")}},
		"the ToR that redirected":      {"tor1", []write{put("target", "blue", "1", "hv2")}},
		"a hop whose VM was deleted":   {"hv2", []write{remove("sender"), remove("target")}},
		"a hop whose VM moved":         {"hv2", []write{put("sender", "blue", "2", "hv3"), remove("target")}},
		"a hop that missed a new mode": {"hv2", []write{setMode("blue", "mac-in-mac"), put("sender", "blue", "2", "hv3")}},
		"a hop of a deleted network":   {"hv2", []write{remove("sender"), remove("target"), deleteBlue}},
		"a move after a new mode":      {"hv2", []write{setMode("blue", "mac-in-mac"), put("target", "blue", "1", "hv3")}},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				a := newAbsentee(t, c.away)
				a.do(c.writes...)
				if a.pass(30); a.offered() {
					t.Fatalf("red gets blue's delegate while %s is away", c.away)
				}
				_, err := a.Update(func(u *Update) error { u.Change.Forget(c.away); return nil })
				check(t, err)
				if a.pass(4); !a.offered() {
					t.Error("the delegate never comes free")
				}
				if left := slices.Collect(a.directory.Vacancies()); len(left)+len(a.spentAt) > 0 {
					t.Errorf("%v and %v are left over", left, a.spentAt)
				}
			})
		})
	}
}

func TestADelegateWaitsForTheDatapathCaches(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := newAbsentee(t, "hv3")
		a.do(remove("target"))
		if a.pass(1); a.offered() {
			t.Error("red gets blue's delegate as soon as the switches have confirmed")
		}
		if a.pass(1); !a.offered() {
			t.Error("a switch that never knew the delegate holds it up")
		}
	})
}
