package location

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"os"
)

// bbolt trusts its file. On a damaged one it panics, faults, loops or falls back
// to an older transaction, and its own Check does so in a goroutine that cannot
// be guarded. So the pages are walked here first. This is version 2 of its layout.
const (
	pageHeader  = 16 // id, kind, count, overflow
	elementSize = 16
	metaSize    = 64 // the last 8 bytes are a checksum
	metaPages   = 2

	branchPage   = 0x01
	leafPage     = 0x02
	freelistPage = 0x10
	bucketEntry  = 0x01
	bucketHeader = 16
	longFreelist = 0xffff
	noFreelist   = 1<<64 - 1
)

var native = binary.NativeEndian

type pageWalk struct {
	file *os.File
	size uint64
	seen []bool
}

// checkPages returns nil if each page of the file is either free or in one ordered tree.
func checkPages(path string, pageSize int) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	w := pageWalk{file: file, size: uint64(pageSize)}
	var root, freelist, pages, newest uint64
	for id := range metaPages {
		meta, sum := make([]byte, metaSize), fnv.New64a()
		_, err := file.ReadAt(meta, int64(id*pageSize+pageHeader))
		if sum.Write(meta[:metaSize-8]); err != nil || sum.Sum64() != native.Uint64(meta[metaSize-8:]) {
			return fmt.Errorf("header page %d fails its checksum", id)
		}
		if tx := native.Uint64(meta[48:]); tx >= newest {
			root, freelist, pages, newest = native.Uint64(meta[16:]), native.Uint64(meta[32:]), native.Uint64(meta[40:]), tx
		}
	}
	if pages > uint64(info.Size())/w.size {
		return fmt.Errorf("it is cut short, at %d of %d bytes", info.Size(), pages*w.size)
	}
	w.seen = make([]bool, pages)
	if err := w.tree(root, &keyOrder{}); err != nil || freelist == noFreelist {
		return err
	}
	return w.freelist(freelist)
}

func (w *pageWalk) claim(id uint64) error {
	if id < metaPages || id >= uint64(len(w.seen)) || w.seen[id] {
		return fmt.Errorf("page %d is out of range or used twice", id)
	}
	w.seen[id] = true
	return nil
}

// read returns a page with those that it overflows into.
func (w *pageWalk) read(id uint64) ([]byte, error) {
	page := make([]byte, w.size)
	if err := w.claim(id); err != nil {
		return nil, err
	}
	if _, err := w.file.ReadAt(page, int64(id*w.size)); err != nil {
		return nil, err
	}
	if native.Uint64(page) != id {
		return nil, fmt.Errorf("page %d is overwritten", id)
	}
	overflow := uint64(native.Uint32(page[12:]))
	for i := range overflow {
		if err := w.claim(id + 1 + i); err != nil {
			return nil, err
		}
	}
	page = append(page, make([]byte, overflow*w.size)...)
	_, err := w.file.ReadAt(page[w.size:], int64((id+1)*w.size))
	return page, err
}

// keyOrder follows the keys of one bucket. A branch's key may equal the next one, and a leaf's may not.
type keyOrder struct {
	last   []byte
	branch bool
}

func (o *keyOrder) next(key []byte, branch bool) bool {
	order := bytes.Compare(o.last, key)
	ordered := order < 0 || order == 0 && o.branch
	o.last, o.branch = key, branch
	return ordered
}

var errMalformedPage = errors.New("a page is malformed")

func (w *pageWalk) tree(id uint64, order *keyOrder) error {
	page, err := w.read(id)
	if err != nil {
		return err
	}
	return w.node(page, order)
}

func (w *pageWalk) node(page []byte, order *keyOrder) error {
	if len(page) < pageHeader {
		return errMalformedPage
	}
	kind, count := native.Uint16(page[8:]), int(native.Uint16(page[10:]))
	branch := kind == branchPage && count > 0
	if !branch && kind != leafPage || pageHeader+count*elementSize > len(page) {
		return errMalformedPage
	}
	for i := range count {
		element := page[pageHeader+i*elementSize:]
		field := func(n int) uint64 { return uint64(native.Uint32(element[4*n:])) }
		flags, at, keySize, valueSize := field(0), field(1), field(2), field(3)
		if branch {
			flags, at, keySize, valueSize = 0, field(0), field(1), 0
		}
		if at+keySize+valueSize > uint64(len(element)) || at < elementSize || !order.next(element[at:][:keySize], branch) {
			return errMalformedPage
		}
		var err error
		if branch {
			err = w.tree(native.Uint64(element[8:]), order)
		} else if flags&bucketEntry != 0 {
			err = w.bucket(element[at+keySize:][:valueSize])
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// bucket takes a header that names a root page, or is followed by the bucket's only leaf.
func (w *pageWalk) bucket(value []byte) error {
	if len(value) < bucketHeader {
		return errMalformedPage
	}
	if root := native.Uint64(value); root != 0 {
		return w.tree(root, &keyOrder{})
	}
	return w.node(value[bucketHeader:], &keyOrder{})
}

func (w *pageWalk) freelist(id uint64) error {
	page, err := w.read(id)
	if err != nil {
		return err
	}
	count, ids := uint64(native.Uint16(page[10:])), page[pageHeader:]
	if count == longFreelist {
		count, ids = native.Uint64(ids), ids[8:]
	}
	if native.Uint16(page[8:]) != freelistPage || count > uint64(len(ids)/8) {
		return errors.New("the list of free pages is malformed")
	}
	for i := range count {
		if err := w.claim(native.Uint64(ids[8*i:])); err != nil {
			return err
		}
	}
	return nil
}
