package location

import (
	"go.etcd.io/bbolt"
	"golang.org/x/sys/unix"
)

// pageOut takes the store's pages out of the process's memory. The directory has
// every record, so few are read again. The open transaction keeps the mapping in place.
func pageOut(tx *bbolt.Tx) {
	// It is advice, so a failure costs only memory.
	_, _, _ = unix.Syscall(unix.SYS_MADVISE, tx.DB().Info().Data, uintptr(tx.Size()), unix.MADV_DONTNEED)
}
