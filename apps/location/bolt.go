package location

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// StoreFile is the name of the store inside the data directory.
const StoreFile = "locus.db"

// The file has one bucket for each kind of record, and this one for its format.
const (
	metaBucket = "meta"
	formatKey  = "format"
)

type boltStore struct{ db *bbolt.DB }

// OpenBolt opens the store in a data directory, and creates both if they are missing.
func OpenBolt(dir string) (Store, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("data directory: %w", err)
	}
	path := filepath.Join(dir, StoreFile)
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{Timeout: time.Second, FreelistType: bbolt.FreelistMapType})
	if errors.Is(err, bolterrors.ErrTimeout) {
		return nil, fmt.Errorf("store %s is in use by another locus process; stop it or choose another --data", path)
	}
	if err != nil {
		return nil, fmt.Errorf("store %s cannot be opened: %w", path, err)
	}
	store := &boltStore{db}
	if err := store.checkFormat(); err != nil {
		return nil, errors.Join(fmt.Errorf("store %s: %w", path, err), db.Close())
	}
	return store, nil
}

func (s *boltStore) checkFormat() error {
	var empty bool
	var format string
	err := s.db.View(func(tx *bbolt.Tx) error {
		first, _ := tx.Cursor().First()
		empty = first == nil
		if meta := tx.Bucket([]byte(metaBucket)); meta != nil {
			format = string(meta.Get([]byte(formatKey)))
		}
		return nil
	})
	if err != nil {
		return err
	}
	if empty {
		return s.Write([]Record{{Kind: metaBucket, Name: formatKey, Data: []byte(strconv.Itoa(FormatVersion))}})
	}
	return CheckFormat(format)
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
		for _, r := range records {
			bucket, err := tx.CreateBucketIfNotExists([]byte(r.Kind))
			if err != nil {
				return err
			}
			if r.Data == nil {
				err = bucket.Delete([]byte(r.Name))
			} else {
				err = bucket.Put([]byte(r.Name), r.Data)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

func (s *boltStore) Close() error { return s.db.Close() }
