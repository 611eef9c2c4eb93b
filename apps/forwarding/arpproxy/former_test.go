package arpproxy

import (
	"errors"
	"net/netip"
	"testing"

	"github.com/locus-sdn/locus/apps/location"
)

func TestTheStoreFollowsWhatIsRemembered(t *testing.T) {
	nth := func(n int) address {
		return address{"a network", netip.AddrFrom4([4]byte{10, byte(n >> 16), byte(n >> 8), byte(n)})}
	}
	disk := map[string][]byte{}
	store := func(records []location.Record) error {
		for _, r := range records {
			if disk[r.Name] = r.Data; r.Data == nil {
				delete(disk, r.Name)
			}
		}
		return nil
	}
	f, was := newFormerAnswers(), answer{MAC: location.MAC{2, 0, 0, 0, 0, 1}, Routed: true}
	const last = 2*generation + 10
	for n := range last + 1 {
		if f.add(nth(n), was); n == generation {
			_ = f.save(store)
		}
	}
	f.take(nth(generation))
	if f.save(func([]location.Record) error { return errors.New("full") }) == nil {
		t.Fatal("a failed write went unnoticed")
	}
	_ = f.save(store)
	if want := len(f.recent) + len(f.older); len(disk) != want {
		t.Fatalf("%d records for %d addresses", len(disk), want)
	}

	restarted := newFormerAnswers()
	for name, data := range disk {
		if err := restarted.recall(name, data); err != nil {
			t.Fatal(err)
		}
	}
	for n, want := range map[int]bool{0: false, generation: false, generation + 1: true, last: true} {
		if got, found := restarted.take(nth(n)); found != want || found && got != was {
			t.Errorf("address %d: got %v, %v", n, got, found)
		}
	}
	if restarted.recall("nothing", []byte("{}")) == nil {
		t.Error("a damaged record was taken")
	}
}
