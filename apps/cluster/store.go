package cluster

import (
	"bytes"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"golang.org/x/sync/errgroup"

	"github.com/locus-sdn/locus/apps/location"
)

// The keys in etcd. A record is at recordsKey + kind + "/" + name.
const (
	rootKey       = "/locus/"
	formatKey     = rootKey + "format"
	generationKey = rootKey + "generation"
	electionKey   = rootKey + "election/"
	serversKey    = rootKey + "servers/"
	recordsKey    = rootKey + "records/"
	// A write too large for one transaction is first put here in pieces. It
	// counts from the moment that sealKey exists, and is then copied to the records.
	journalKey = rootKey + "journal/"
	piecesKey  = journalKey + "piece/"
	sealKey    = journalKey + "seal"
)

// These stay below etcd's default limits of 128 operations and 1.5 MiB a request.
const (
	opsPerTxn   = 120
	bytesPerTxn = 1 << 20
)

const (
	keysPerPage  = 10_000
	parallelTxns = 8
)

// ErrDeposed means that a write was refused because another process leads now.
var ErrDeposed = errors.New("this process no longer leads the cluster")

// store is a location.Store in etcd. Only a leader's store writes.
type store struct {
	etcd *members
	ctx  context.Context
	// fence is nil in a store that only reads.
	fence *fence
	// resign ends the term. After a write whose outcome is unknown, the directory in memory may be wrong.
	resign context.CancelCauseFunc

	mu sync.Mutex
}

func (s *store) Close() error { return nil }

func (s *store) get(key string, options ...clientv3.OpOption) (*clientv3.GetResponse, error) {
	return s.etcd.get(s.ctx, key, options...)
}

// scan reads the keys under a prefix as they were at a revision, a page at a time.
func (s *store) scan(prefix string, revision, limit int64, each func(key string, value []byte) error) error {
	for from, more := prefix, true; more; {
		page := []clientv3.OpOption{clientv3.WithRange(clientv3.GetPrefixRangeEnd(prefix)), clientv3.WithRev(revision), clientv3.WithLimit(limit)}
		start := from
		reply, _, err := hedge(s.ctx, s.etcd, hedgeDelayPerTxn, func(ctx context.Context, c *clientv3.Client) (*clientv3.GetResponse, error) {
			return c.Get(ctx, start, page...)
		})
		if err != nil {
			return err
		}
		for _, kv := range reply.Kvs {
			if err := each(string(kv.Key[len(prefix):]), kv.Value); err != nil {
				return err
			}
			from = string(kv.Key) + "\x00"
		}
		more = reply.More
	}
	return nil
}

// journal returns the sealed write that is not yet all in the records, and the revision that it read at.
func (s *store) journal() (records []location.Record, revision int64, err error) {
	seal, err := s.get(sealKey)
	if err != nil {
		return nil, 0, err
	}
	if revision = seal.Header.Revision; len(seal.Kvs) == 0 {
		return nil, revision, nil
	}
	var whole bytes.Buffer
	err = s.scan(piecesKey, revision, parallelTxns, func(_ string, piece []byte) error { whole.Write(piece); return nil })
	if err == nil {
		err = gob.NewDecoder(&whole).Decode(&records)
	}
	return records, revision, err
}

// checkFormat refuses a directory from a newer release.
func (s *store) checkFormat() error {
	reply, err := s.get(formatKey)
	if err != nil || len(reply.Kvs) == 0 {
		return err
	}
	return location.CheckFormat(string(reply.Kvs[0].Value))
}

func (s *store) Load(each func(location.Record) error) error {
	pending, revision, err := s.journal()
	if err != nil {
		return fmt.Errorf("etcd: %w", err)
	}
	replaced := make(map[string]bool, len(pending))
	for _, r := range pending {
		if replaced[r.Kind+"/"+r.Name] = true; r.Data != nil {
			if err := each(r); err != nil {
				return err
			}
		}
	}
	return s.scan(recordsKey, revision, keysPerPage, func(key string, data []byte) error {
		if replaced[key] {
			return nil
		}
		kind, name, _ := strings.Cut(key, "/")
		return each(location.Record{Kind: kind, Name: name, Data: data})
	})
}

// commit runs one transaction, if this store still leads.
func (s *store) commit(ops ...clientv3.Op) error {
	if err := s.fence.raise(s.ctx); err != nil {
		return err
	}
	return s.fence.send(s.ctx, ops)
}

// commitOrCheck is commit for the transaction that decides a write. etcd may
// report that it is full and apply that all the same, so the keys are read back then.
func (s *store) commitOrCheck(ops ...clientv3.Op) error {
	if err := s.fence.raise(s.ctx); err != nil {
		return err
	}
	refusal := s.fence.send(s.ctx, ops)
	if !full(refusal) {
		return refusal
	}
	for _, op := range ops {
		reply, err := s.get(string(op.KeyBytes()))
		if err != nil {
			return err
		}
		if exists := len(reply.Kvs) > 0; exists != op.IsPut() || exists && !bytes.Equal(reply.Kvs[0].Value, op.ValueBytes()) {
			if s.fence.inDoubt.Load() {
				return errors.New("etcd is full, and one of its members did not answer")
			}
			return refusal
		}
	}
	return nil
}

// transactions splits records into as few transactions as etcd takes.
func transactions(records []location.Record) (txns [][]clientv3.Op) {
	size := 0
	for _, r := range records {
		key := recordsKey + r.Kind + "/" + r.Name
		op := clientv3.OpPut(key, string(r.Data))
		if r.Data == nil {
			op = clientv3.OpDelete(key)
		}
		if size += len(key) + len(r.Data); len(txns) == 0 || len(txns[len(txns)-1]) == opsPerTxn || size > bytesPerTxn {
			txns, size = append(txns, nil), len(key)+len(r.Data)
		}
		txns[len(txns)-1] = append(txns[len(txns)-1], op)
	}
	return txns
}

func (s *store) Write(records []location.Record) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := context.Cause(s.ctx); err != nil {
		return fmt.Errorf("%w: %w", location.ErrUnavailable, err)
	}
	switch {
	case s.resign == nil:
		return fmt.Errorf("%w: %w", location.ErrUnavailable, ErrDeposed)
	case s.fence == nil:
		return errFull
	}
	for _, r := range records {
		if len(r.Data) > bytesPerTxn {
			return fmt.Errorf("record %q of %s has %d bytes, and etcd takes %d", r.Name, r.Kind, len(r.Data), bytesPerTxn)
		}
	}
	txns := transactions(records)
	switch len(txns) {
	case 0:
		return nil
	case 1:
		return s.decide(s.commitOrCheck(txns[0]...))
	}
	if err := s.stage(records); err != nil {
		return s.decide(err)
	}
	if err := s.decide(s.commitOrCheck(clientv3.OpPut(sealKey, ""))); err != nil {
		return err
	}
	if err := s.apply(txns); err != nil {
		s.resign(err) // the write stands, and the next leader finishes it
	}
	return nil
}

// decide ends the term after any failure but a plain refusal.
func (s *store) decide(err error) error {
	switch {
	case err == nil:
		return nil
	case full(err):
		return errFull
	}
	s.resign(err)
	return fmt.Errorf("%w, so the write may or may not have been stored: %w", location.ErrUnavailable, err)
}

func (s *store) stage(records []location.Record) error {
	var whole bytes.Buffer
	if err := gob.NewEncoder(&whole).Encode(records); err != nil {
		return err
	}
	if err := s.commit(clientv3.OpDelete(journalKey, clientv3.WithPrefix())); err != nil {
		return err
	}
	for i, piece := range slices.Collect(slices.Chunk(whole.Bytes(), bytesPerTxn)) {
		if err := s.commit(clientv3.OpPut(fmt.Sprintf("%s%08d", piecesKey, i), string(piece))); err != nil {
			return err
		}
	}
	return nil
}

// apply copies the journal to the records, and then removes it.
func (s *store) apply(txns [][]clientv3.Op) error {
	if err := s.fence.raise(s.ctx); err != nil {
		return err
	}
	var copying errgroup.Group
	copying.SetLimit(parallelTxns)
	for _, ops := range txns {
		copying.Go(func() error { return s.fence.send(s.ctx, ops) })
	}
	if err := copying.Wait(); err != nil {
		return err
	}
	return s.commit(clientv3.OpDelete(journalKey, clientv3.WithPrefix()))
}

// takeOver finishes what the last leader left, and returns this term's generation id.
func (s *store) takeOver() (generation uint64, err error) {
	pending, _, err := s.journal()
	if err != nil {
		return 0, err
	}
	if err := s.apply(transactions(pending)); err != nil {
		return 0, err
	}
	if generation, err = s.generation(); err != nil {
		return 0, err
	}
	// Switches remember the highest id. The clock keeps it rising when the directory moves to a new etcd.
	generation = max(generation+1, uint64(time.Now().UnixMilli()))
	return generation, s.commit(
		clientv3.OpPut(generationKey, strconv.FormatUint(generation, 10)),
		clientv3.OpPut(formatKey, strconv.Itoa(location.FormatVersion)))
}

func (s *store) generation() (uint64, error) {
	reply, err := s.get(generationKey)
	if err != nil || len(reply.Kvs) == 0 {
		return 0, err
	}
	return strconv.ParseUint(string(reply.Kvs[0].Value), 10, 64)
}
