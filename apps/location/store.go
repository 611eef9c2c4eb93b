package location

// FormatVersion is the version of the records that this release writes. A
// change that an older release would misread needs a new version, and a
// migration from each older one.
const FormatVersion = 1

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
