package storehealth

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"
)

// freeBytes returns how much this process may still write to a directory's file system.
func freeBytes(dir string) (uint64, error) {
	var fs syscall.Statfs_t
	if err := syscall.Statfs(dir, &fs); err != nil {
		return 0, err
	}
	if fs.Blocks == 0 {
		return 0, errors.ErrUnsupported // it has no set size
	}
	if os.Geteuid() == 0 {
		return fs.Bfree * uint64(fs.Bsize), nil
	}
	return fs.Bavail * uint64(fs.Bsize), nil
}

// mountPoint returns the top directory of the file system that dir is on.
func mountPoint(dir string) string {
	var own, above syscall.Stat_t
	if syscall.Stat(dir, &own) != nil {
		return dir
	}
	for parent := filepath.Dir(dir); parent != dir && syscall.Stat(parent, &above) == nil && above.Dev == own.Dev; parent = filepath.Dir(dir) {
		dir = parent
	}
	return dir
}
