package location

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// StoreFile is the name of the store inside the data directory.
const StoreFile = "locus.db"

// The file has one bucket for each kind of record, and this one for its format and its checksum.
const (
	metaBucket = "meta"
	formatKey  = "format"
	sumKey     = "sum"
)

const lockTimeout = time.Second

type boltStore struct{ db *bbolt.DB }

// OpenBolt opens the store in a data directory, and creates both if they are missing.
// It writes nothing to a store that is damaged, newer or in use.
func OpenBolt(dir string) (Store, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("data directory: %w", err)
	}
	path := filepath.Join(dir, StoreFile)
	_, err := os.Lstat(path)
	if errors.Is(err, fs.ErrNotExist) {
		err = createBolt(path)
	}
	if err == nil {
		err = inspect(path)
	}
	var store *boltStore
	if err == nil {
		store, err = openBolt(path)
	}
	switch {
	case err == nil:
		return store, nil
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, fmt.Errorf("store %s is in use by another locus process; stop it or choose another --data", path)
	case errors.Is(err, errDamaged):
		return nil, fmt.Errorf("store %s: %w; it is left as it is, so move it away and use locus restore", path, err)
	}
	return nil, fmt.Errorf("store %s: %w", path, err)
}

func openBolt(path string) (*boltStore, error) {
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{Timeout: lockTimeout, FreelistType: bbolt.FreelistMapType})
	return &boltStore{db}, err
}

// createBolt makes a store under another name first, so that a crash or a full disk leaves no half of one.
func createBolt(path string) error {
	draft := path + "." + rand.Text()
	defer func() { _ = os.Remove(draft) }() // It is gone if it was renamed.
	store, err := openBolt(draft)
	if err != nil {
		return err
	}
	if err := errors.Join(store.Write(nil), store.Close()); err != nil {
		return err
	}
	// A link cannot replace the store of a process that was quicker. Some file systems have only renaming.
	if err := os.Link(draft, path); err != nil && !errors.Is(err, fs.ErrExist) {
		if err := os.Rename(draft, path); err != nil {
			return err
		}
	}
	if dir, err := os.Open(filepath.Dir(path)); err == nil {
		_ = dir.Sync() // not every file system can
		dir.Close()
	}
	return nil
}

func (s *boltStore) Load(each func(Record) error) error {
	err := s.db.View(func(tx *bbolt.Tx) error {
		defer pageOut(tx)
		return tx.ForEach(func(name []byte, bucket *bbolt.Bucket) error {
			kind := string(name)
			if kind == metaBucket {
				return nil
			}
			return bucket.ForEach(func(key, data []byte) error { return each(Record{kind, string(key), data}) })
		})
	})
	if err != nil {
		return fmt.Errorf("store %s: %w", s.db.Path(), err)
	}
	return nil
}

func (s *boltStore) Write(records []Record) error {
	const many = 1000
	if len(records) >= many {
		defer s.db.View(func(tx *bbolt.Tx) error { pageOut(tx); return nil }) //nolint:errcheck // it only saves memory
	}
	return s.db.Update(func(tx *bbolt.Tx) error {
		sum, stored := storedSum(tx)
		if !stored {
			sum = sumOfAll(tx)
		}
		// An older release must refuse the store from the first record that it could misread. A probe writes none.
		format, was := strconv.Itoa(FormatVersion), string(metaValue(tx, formatKey))
		if was == "" || was != format && slices.ContainsFunc(records, func(r Record) bool { return r.Kind != metaBucket }) {
			records = append([]Record{{metaBucket, formatKey, []byte(format)}}, records...)
		}
		for _, r := range records {
			kind, name := []byte(r.Kind), []byte(r.Name)
			bucket, err := tx.CreateBucketIfNotExists(kind)
			if err != nil {
				return err
			}
			sum += sumOf(kind, name, r.Data) - sumOf(kind, name, bucket.Get(name))
			if r.Data == nil {
				err = bucket.Delete(name)
			} else {
				err = bucket.Put(name, r.Data)
			}
			if err != nil {
				return err
			}
		}
		return tx.Bucket([]byte(metaBucket)).Put([]byte(sumKey), binary.BigEndian.AppendUint64(nil, sum))
	})
}

func (s *boltStore) Close() error { return s.db.Close() }
