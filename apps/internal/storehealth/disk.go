package storehealth

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

// spareBytes is the least room of a disk that is not full.
const spareBytes = 256 << 10

// moveFix works as long as Locus can read its store.
const moveFix = "move the store to a sound disk: replace NEWDIR, and restart Locus with --data NEWDIR after you run: " +
	"locus backup locus.backup && locus restore --data NEWDIR locus.backup"

// disk is the Medium of a store in a data directory.
type disk struct {
	store     location.Store
	dir, file string
	// opened is the file that the store has open.
	opened os.FileInfo
}

func newDisk(store location.Store, dir string) *disk {
	if absolute, err := filepath.Abs(dir); err == nil {
		dir = absolute
	}
	d := &disk{store: store, dir: dir, file: filepath.Join(dir, location.StoreFile)}
	d.opened, _ = os.Stat(d.file) // without it, Examine reports the file as gone
	return d
}

func (d *disk) full() bool {
	free, err := freeBytes(d.dir)
	return err == nil && free < spareBytes
}

func (d *disk) Probe(recovering bool) error {
	if !recovering {
		return d.store.Write(nil)
	}
	if d.full() {
		return fmt.Errorf("%s: %w", d.file, syscall.ENOSPC)
	}
	// Free space says nothing of quotas and limits on a file's size. Records of this kind are never loaded.
	padding := location.Record{Kind: "meta", Name: "padding", Data: make([]byte, spareBytes/2)}
	if err := d.store.Write([]location.Record{padding}); err != nil {
		return err
	}
	padding.Data = nil
	return d.store.Write([]location.Record{padding})
}

func (d *disk) Examine(_ context.Context, failure error) []api.Finding {
	if errors.Is(failure, ErrStalled) {
		return []api.Finding{NoWrites(failure, "the disk of "+d.dir+" hangs or is frozen; to see what the kernel says of it, run: dmesg --level err,warn")}
	}
	if now, err := os.Stat(d.file); err != nil || !os.SameFile(now, d.opened) {
		return []api.Finding{{
			Severity: api.SeverityError, Subject: "store", Fix: moveFix,
			Problem: d.file + " was removed or replaced, so all that Locus holds is lost when it stops",
		}}
	}
	roomFix := fmt.Sprintf("delete or move files on its file system; to list the largest, run: find %s -xdev -type f ! -name %s -printf '%%s %%p\\n' | sort -n | tail",
		engine.ShellWord(mountPoint(d.dir)), location.StoreFile)
	switch {
	case noRoom(failure):
		return []api.Finding{NoWrites(failure, roomFix)}
	case failure != nil:
		return []api.Finding{NoWrites(failure, moveFix)}
	case d.full():
		return []api.Finding{{Severity: api.SeverityError, Subject: "store", Problem: "the disk of " + d.dir + " is full, so writes fail once the store must grow", Fix: roomFix}}
	}
	return nil
}
