package location

import (
	"path/filepath"
	"strconv"
	"testing"

	"go.etcd.io/bbolt"
)

func TestAWriteRaisesAnOlderStoresFormat(t *testing.T) {
	dir, older := t.TempDir(), strconv.Itoa(FormatVersion-1)
	// use opens the store, writes any records, and returns its format.
	use := func(records ...Record) (format string) {
		store, err := OpenBolt(dir)
		if err != nil {
			t.Fatal(err)
		}
		defer store.Close()
		if len(records) > 0 {
			if err := store.Write(records); err != nil {
				t.Fatal(err)
			}
		}
		_ = store.(*boltStore).db.View(func(tx *bbolt.Tx) error {
			format = string(metaValue(tx, formatKey))
			return nil
		})
		return format
	}
	use(Record{metaBucket, formatKey, []byte(older)})
	if got := use(); got != older {
		t.Errorf("opening changed the format from %s to %s, which would rule out going back", older, got)
	}
	if got := use(Record{"kind", "name", []byte("data")}); got != strconv.Itoa(FormatVersion) {
		t.Errorf("after a write the format is %s, want %d", got, FormatVersion)
	}
	if err := inspect(filepath.Join(dir, StoreFile)); err != nil {
		t.Error(err)
	}
}
