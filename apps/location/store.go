package location

import (
	"errors"
	"fmt"
	"strconv"
)

// FormatVersion is the version of the records that this release writes. A
// change that an older release would misread needs a new version, and a
// migration from each older one.
const FormatVersion = 1

var (
	// ErrNewerFormat means that a store was written by a later release.
	ErrNewerFormat = errors.New("it is from a newer Locus")
	// ErrUnavailable means that a store cannot take writes just now.
	ErrUnavailable = errors.New("the store is unavailable")
)

// CheckFormat refuses a stored format version that this release cannot read.
func CheckFormat(format string) error {
	version, err := strconv.Atoi(format)
	if err != nil {
		return errors.New("it has no format version, so it is damaged or not a Locus store")
	}
	if version > FormatVersion {
		return fmt.Errorf("%w: it has format %d, and this one reads up to format %d", ErrNewerFormat, version, FormatVersion)
	}
	return nil
}

// Record is one stored item.
type Record struct {
	Kind string
	Name string
	// Data is nil in a write that deletes the record.
	Data []byte
}

// Store keeps records. It is safe for concurrent use.
type Store interface {
	// Load calls each for every record. Data is valid only during the call.
	Load(each func(Record) error) error
	// Write stores all the records or none, and returns once they are durable.
	Write(records []Record) error
	Close() error
}
