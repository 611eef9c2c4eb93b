// Package backup copies a whole directory, allocations included, between a
// store and a file. Any store's backup restores into any other.
//
// The file is JSON, one value a line: a header with the format version, each
// record, and a trailer with their count and checksum.
//
// It may import location and records.
package backup

import (
	"bufio"
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/locus-sdn/locus/apps/internal/records"
	"github.com/locus-sdn/locus/apps/location"
)

// line is a header, a record or the trailer.
type line struct {
	Format int `json:"locus_backup,omitempty"`

	Kind string `json:"kind,omitempty"`
	Name string `json:"name,omitempty"`
	Data []byte `json:"data,omitempty"`

	Records int    `json:"records,omitempty"`
	Sum     string `json:"sha256,omitempty"`
}

// Backup is the records of a directory at one moment, in order.
type Backup struct{ records []location.Record }

// Take reads all of a store.
func Take(store location.Store) (*Backup, error) {
	b := &Backup{}
	err := store.Load(func(r location.Record) error {
		if r.Kind == records.Restored {
			return nil
		}
		r.Data = slices.Clone(r.Data)
		b.records = append(b.records, r)
		return nil
	})
	slices.SortFunc(b.records, compare)
	return b, err
}

func compare(a, b location.Record) int {
	return cmp.Or(strings.Compare(a.Kind, b.Kind), strings.Compare(a.Name, b.Name))
}

// Len returns the number of records.
func (b *Backup) Len() int { return len(b.records) }

func (b *Backup) sum() string {
	h := sha256.New()
	for _, r := range b.records {
		fmt.Fprintf(h, "%q %q %x\n", r.Kind, r.Name, r.Data)
	}
	return fmt.Sprintf("%x", h.Sum(nil))
}

// Encode writes the backup's file.
func (b *Backup) Encode(w io.Writer) error {
	out := bufio.NewWriter(w)
	encoder := json.NewEncoder(out)
	err := encoder.Encode(line{Format: location.FormatVersion})
	for i := 0; err == nil && i < len(b.records); i++ {
		err = encoder.Encode(line{Kind: b.records[i].Kind, Name: b.records[i].Name, Data: b.records[i].Data})
	}
	return cmp.Or(err, encoder.Encode(line{Records: len(b.records), Sum: b.sum()}), out.Flush())
}

// Decode reads a backup's file, and checks that it is whole and that its directory opens.
// The records of apps are checked by apps.Restore, which knows them.
func Decode(r io.Reader) (*Backup, error) {
	// Windows PowerShell saves a download as UTF-16.
	decoder := json.NewDecoder(transform.NewReader(r, unicode.BOMOverride(transform.Nop)))
	var header line
	if err := decoder.Decode(&header); errors.Is(err, io.EOF) {
		return nil, errors.New("it is empty")
	} else if err != nil || header.Format == 0 {
		return nil, errors.New("it does not start as a Locus backup does")
	}
	if err := location.CheckFormat(strconv.Itoa(header.Format)); err != nil {
		return nil, err
	}
	b := &Backup{}
	for {
		var l line
		switch err := decoder.Decode(&l); {
		case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
			return nil, fmt.Errorf("it is cut short after %d records", len(b.records))
		case err != nil:
			return nil, fmt.Errorf("record %d is damaged: %w", len(b.records)+1, err)
		case l.Sum == "":
			b.records = append(b.records, location.Record{Kind: l.Kind, Name: l.Name, Data: l.Data})
			continue
		case l.Records != len(b.records) || l.Sum != b.sum():
			return nil, errors.New("it was changed: its records do not match their checksum")
		case decoder.More():
			return nil, errors.New("it has more after its last line")
		}
		_, err := location.Open(readOnly{b}, func(location.Record) error { return nil })
		return b, err
	}
}

// readOnly is a Backup as a store.
type readOnly struct{ *Backup }

func (s readOnly) Load(each func(location.Record) error) error {
	for _, r := range s.records {
		if err := each(r); err != nil {
			return err
		}
	}
	return nil
}

func (readOnly) Write([]location.Record) error { return errors.New("a backup cannot be written to") }
func (readOnly) Close() error                  { return nil }

// ErrNotEmpty means that a restore would replace a directory.
var ErrNotEmpty = errors.New("the store is not empty")

// Restore makes a store hold just the backup, all or none. It replaces what is there only if told to.
func (b *Backup) Restore(store location.Store, replace bool) error {
	present, err := Take(store)
	if err != nil {
		return err
	}
	if present.Len() > 0 && !replace {
		return ErrNotEmpty
	}
	records := slices.Clone(b.records)
	for _, r := range present.records {
		if _, kept := slices.BinarySearchFunc(b.records, r, compare); !kept {
			records = append(records, location.Record{Kind: r.Kind, Name: r.Name})
		}
	}
	return store.Write(records)
}
