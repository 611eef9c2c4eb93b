package location

import (
	"errors"
	"testing"
)

func TestEqualExtrasAreShared(t *testing.T) {
	store, err := OpenBolt(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	written, err := Open(store, nil)
	if err != nil {
		t.Fatal(err)
	}
	_, err = written.Update(func(tx *Tx) error {
		put := func(name, mac, allowed string) error {
			return tx.PutVM(name, VMSpec{Network: "blue", MAC: mac, Allowed: []string{allowed}})
		}
		return errors.Join(tx.PutNetwork("blue", NetworkSpec{}), put("a", "020000000001", "10.9.0.0/24"), put("b", "020000000002", "10.9.0.0/24"),
			put("c", "020000000003", "10.9.0.0/24"), put("c", "020000000003", "10.8.0.0/24"))
	})
	loaded, openErr := Open(store, nil)
	if err = errors.Join(err, openErr); err != nil {
		t.Fatal(err)
	}
	for _, d := range []*Directory{written, loaded} {
		a, b, c := d.VM("a"), d.VM("b"), d.VM("c")
		if a.Extra != b.Extra || a.Spec().Allowed[0] != "10.9.0.0/24" || c.Spec().Allowed[0] != "10.8.0.0/24" {
			t.Errorf("a has %p %v, b has %p, and c has %v", a.Extra, a.AllowedIPs, b.Extra, c.AllowedIPs)
		}
	}
}
