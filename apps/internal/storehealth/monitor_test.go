package storehealth

import (
	"context"
	"errors"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

// scripted is a store and its medium.
type scripted struct {
	location.Store
	write func() error
}

func (s scripted) Write([]location.Record) error { return s.write() }
func (scripted) Probe(bool) error                { return nil }

func (scripted) Examine(_ context.Context, failure error) []api.Finding {
	if failure == nil {
		return nil
	}
	return []api.Finding{NoWrites(failure, "")}
}

func monitor(write func() error) *Monitor {
	log := logrus.New()
	log.SetOutput(io.Discard)
	return New(scripted{write: write}, "", log)
}

func TestABadRecordIsNotTheStoresFault(t *testing.T) {
	tooLarge := errors.New("too large")
	m := monitor(func() error { return tooLarge })
	if err := m.Write(nil); !errors.Is(err, tooLarge) || m.Ready() != nil || m.Failures() != 1 {
		t.Errorf("the write gave %v, readiness %v, and there were %d failures", err, m.Ready(), m.Failures())
	}
}

func TestAWriteThatHangs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := monitor(func() error { time.Sleep(time.Hour); return nil })
		written := make(chan error)
		go func() { written <- m.Write(nil) }()
		synctest.Wait()
		if findings := m.Examine(t.Context()); len(findings) != 1 || !m.Stalled() || m.Ready() == nil {
			t.Errorf("while it hangs, the findings are %v and readiness is %v", findings, m.Ready())
		}
		if err := errors.Join(<-written, m.Ready()); err != nil {
			t.Errorf("afterwards: %v", err)
		}
	})
}
