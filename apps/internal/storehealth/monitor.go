// Package storehealth knows whether the store takes writes, and what to do if it does not.
//
// It may import the engine, location and the API's types.
package storehealth

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"syscall"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

const (
	// How often a store is probed while it works, and while it does not.
	probeInterval = 5 * time.Second
	retryInterval = time.Second
	// A store counts as hung when a write takes longer than this, and a little more for each record.
	stallLimit     = 15 * time.Second
	stallPerRecord = time.Millisecond
)

// ErrStalled means that a write has not returned. It may hold the engine's lock.
var ErrStalled = fmt.Errorf("a write has not returned for %v or more", stallLimit)

// Medium is what a store is kept on.
type Medium interface {
	// Probe fails as a write would, and changes no record. When recovering, it passes only with some room to spare.
	Probe(recovering bool) error
	// Examine returns what is wrong. failure is why writes fail, or nil.
	Examine(ctx context.Context, failure error) []api.Finding
}

// NoWrites is the finding for a store whose writes fail.
func NoWrites(failure error, fix string) api.Finding {
	return api.Finding{Severity: api.SeverityError, Subject: "store", Problem: fmt.Sprintf("it takes no writes, so nothing can be changed or learned: %v", failure), Fix: fix}
}

// Monitor is a store that notes how its writes fare. A nil Monitor finds nothing wrong.
type Monitor struct {
	location.Store
	medium Medium
	log    logrus.FieldLogger

	// writing is a lock. It keeps a probe's outcome from replacing that of a later write.
	writing chan struct{}

	mu       sync.Mutex
	failure  error
	failures uint64
	overdue  time.Time // when the write under way counts as hung
}

// New monitors a store. Unless it is a Medium itself, it is the one in the data directory.
func New(store location.Store, dataDir string, log logrus.FieldLogger) *Monitor {
	medium, ok := store.(Medium)
	if !ok {
		medium = newDisk(store, dataDir)
	}
	return &Monitor{Store: store, medium: medium, log: log, writing: make(chan struct{}, 1)}
}

// Of returns the monitor of an engine's store, or nil.
func Of(e *engine.Engine) *Monitor {
	m, _ := e.Storage().(*Monitor)
	return m
}

func noRoom(err error) bool { return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) }

func (m *Monitor) Write(records []location.Record) (err error) {
	m.try(len(records), func(failure error) error {
		if err = m.Store.Write(records); err == nil {
			return failure // A small write may fit where others do not, so only a probe ends a failure.
		}
		m.mu.Lock()
		m.failures++
		m.mu.Unlock()
		if noRoom(err) {
			return err
		}
		return m.medium.Probe(true) // The records may be at fault, and not the store.
	})
	return err
}

// try runs a write or a probe, which gets the failure so far and returns the one from now on.
func (m *Monitor) try(records int, write func(failure error) error) {
	m.writing <- struct{}{}
	defer func() { <-m.writing }()
	m.mu.Lock()
	before := m.failure
	m.overdue = time.Now().Add(stallLimit + time.Duration(records)*stallPerRecord)
	m.mu.Unlock()

	after := write(before)

	m.mu.Lock()
	m.failure, m.overdue = after, time.Time{}
	m.mu.Unlock()
	switch {
	case before == nil && after != nil:
		m.log.WithError(after).Error("the store takes no writes")
	case before != nil && after == nil:
		m.log.Info("the store takes writes again")
	}
}

// Run probes the store until ctx ends, so that a failure and its end show without anyone's write.
func (m *Monitor) Run(ctx context.Context) {
	for {
		pause := probeInterval
		if m.Err() != nil {
			pause = retryInterval
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
			m.Probe()
		}
	}
}

// Probe finds out now whether the store takes writes.
func (m *Monitor) Probe() {
	m.try(0, func(failure error) error { return m.medium.Probe(failure != nil) })
}

// Err returns why the store takes no writes, or nil. It never waits for the store.
func (m *Monitor) Err() error {
	if m == nil {
		return nil
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.overdue.IsZero() && time.Now().After(m.overdue) {
		return ErrStalled
	}
	return m.failure
}

// Ready is Err for anyone who asks: it names no file and no address.
func (m *Monitor) Ready() error {
	switch err := m.Err(); {
	case err == nil:
		return nil
	case noRoom(err):
		return errors.New("the store is full; run locus doctor")
	}
	return errors.New("the store takes no writes; run locus doctor")
}

// Stalled reports whether a write hangs, so that whatever needs the engine's lock may hang too.
func (m *Monitor) Stalled() bool { return errors.Is(m.Err(), ErrStalled) }

// Failures returns how many writes have failed, probes aside.
func (m *Monitor) Failures() uint64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.failures
}

// FreeBytes returns the room on the store's disk, if it has one.
func (m *Monitor) FreeBytes() (free uint64, known bool) {
	d, ok := m.medium.(*disk)
	if !ok {
		return 0, false
	}
	free, err := freeBytes(d.dir)
	return free, err == nil
}

// Examine probes the store, and returns the doctor's findings about it.
func (m *Monitor) Examine(ctx context.Context) []api.Finding {
	if m == nil {
		return nil
	}
	probing, done := context.WithCancel(ctx)
	defer done()
	if !m.Stalled() {
		go func() { m.Probe(); done() }()
	}
	for probing.Err() == nil && !m.Stalled() {
		select {
		case <-probing.Done():
		case <-time.After(retryInterval):
		}
	}
	return m.medium.Examine(ctx, cmp.Or(m.Err(), ctx.Err()))
}
