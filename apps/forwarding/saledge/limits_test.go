package saledge

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
)

type noStore struct{}

func (noStore) Load(func(location.Record) error) error { return nil }
func (noStore) Write([]location.Record) error          { return nil }
func (noStore) Close() error                           { return nil }

func TestANetworkTooWideToAskIsRefused(t *testing.T) {
	defer func(most int) { mostPlaces = most }(mostPlaces)
	mostPlaces = 3
	e, err := engine.New(engine.Config{Store: noStore{}, Apps: []engine.App{alone()}})
	if err != nil {
		t.Fatal(err)
	}
	put := func(vm, rack int) error {
		_, err := e.Write(func(tx *location.Tx) error {
			tor := fmt.Sprint("tor", rack)
			return errors.Join(
				tx.PutNetwork("blue", location.NetworkSpec{Broadcast: "drop"}), tx.PutSwitch(tor, location.SwitchSpec{}),
				tx.PutVM(fmt.Sprint("vm", vm), location.VMSpec{Network: "blue", MAC: fmt.Sprintf("52:54:00:00:00:%02x", vm), Switch: tor, Port: "p1"}))
		})
		return err
	}
	if err := errors.Join(put(1, 1), put(2, 2), put(3, 3), put(4, 3)); err != nil {
		t.Fatal(err)
	}
	for _, vm := range []int{5, 4} {
		if err := put(vm, 4); err == nil || !strings.Contains(err.Error(), "VMs at 4 locations") {
			t.Errorf("VM %d at a fourth location: %v", vm, err)
		}
	}
	e.Read(func(s engine.State) {
		if s.VM("vm5") != nil || s.VM("vm4").Switch != "tor3" {
			t.Error("a refused write changed the directory")
		}
	})

	mostPlaces = 2
	var findings engine.Findings
	if e.Check(t.Context(), &findings); len(findings.List()) != 1 || findings.List()[0].Subject != "network blue" {
		t.Errorf("the doctor finds %v", findings.List())
	}
}
