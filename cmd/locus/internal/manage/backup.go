package manage

import (
	"cmp"
	"os"
	"path/filepath"

	"github.com/locus-sdn/locus/apps/backup"
)

// SaveBackup writes a backup's file. An earlier file of that name stays until the new one is whole.
func (s Session) SaveBackup(b *backup.Backup, path string) error {
	file, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+"-*")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name()) //nolint:errcheck // after the rename there is nothing to remove
	if err := cmp.Or(b.Encode(file), file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := os.Rename(file.Name(), path); err != nil {
		return err
	}
	return s.Out.Result(map[string]int{"records": b.Len()}, func() { s.Out.Linef("saved %d records to %s", b.Len(), path) })
}
