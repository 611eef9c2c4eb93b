package location

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"syscall"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

var errDamaged = errors.New("it is damaged")

func damaged(cause any) error { return fmt.Errorf("%w: %v", errDamaged, cause) }

// inspect reads a whole store without writing to it, and says why it cannot be used.
func inspect(path string) error {
	if info, err := os.Stat(path); err != nil {
		return err
	} else if info.Size() == 0 {
		return damaged("the file is empty")
	}
	db, err := bbolt.Open(path, 0, &bbolt.Options{Timeout: lockTimeout, ReadOnly: true})
	if _, system := errors.AsType[syscall.Errno](err); system || errors.Is(err, bolterrors.ErrTimeout) {
		return err
	} else if err != nil {
		return damaged(err)
	}
	defer db.Close()
	if err := checkPages(path, db.Info().PageSize); err != nil {
		return damaged(err)
	}
	return db.View(checkRecords)
}

func checkRecords(tx *bbolt.Tx) error {
	err := tx.ForEach(func(_ []byte, bucket *bbolt.Bucket) error {
		if bucket == nil {
			return damaged(errMalformedPage)
		}
		return nil
	})
	if err != nil {
		return err
	}
	// A later format may have another checksum, so the format comes first.
	if err := CheckFormat(string(metaValue(tx, formatKey))); err != nil {
		return err
	}
	if sum, stored := storedSum(tx); stored && sum != sumOfAll(tx) {
		return damaged("its records do not match their checksum")
	}
	return nil
}

func metaValue(tx *bbolt.Tx, key string) []byte {
	if meta := tx.Bucket([]byte(metaBucket)); meta != nil {
		return meta.Get([]byte(key))
	}
	return nil
}

// storedSum returns the sum of the records' checksums, which each write adjusts. A store that has none gets it at its next write.
func storedSum(tx *bbolt.Tx) (sum uint64, stored bool) {
	_, err := binary.Decode(metaValue(tx, sumKey), binary.BigEndian, &sum)
	return sum, err == nil
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// sumOf returns 0 for a record that is absent.
func sumOf(kind, name, data []byte) uint64 {
	if data == nil {
		return 0
	}
	sum := uint32(len(name))
	for _, part := range [][]byte{kind, name, data} {
		sum = crc32.Update(sum, castagnoli, part)
	}
	return uint64(sum)
}

func sumOfAll(tx *bbolt.Tx) (sum uint64) {
	_ = tx.ForEach(func(kind []byte, bucket *bbolt.Bucket) error { // the only errors are those returned here
		return bucket.ForEach(func(name, data []byte) error {
			if string(kind) != metaBucket || string(name) != sumKey {
				sum += sumOf(kind, name, data)
			}
			return nil
		})
	})
	return sum
}
