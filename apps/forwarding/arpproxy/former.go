package arpproxy

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
)

// generation is how many given-up addresses are remembered at least. At most it is twice as many.
const generation = 1 << 15

// recordKind has an answer as JSON for each given-up address, named "IP NETWORK".
const recordKind = "given-up"

type address struct {
	network string
	ip      netip.Addr
}

// answer is all that decides which MAC a VM's neighbors hold for one of its addresses.
type answer struct {
	MAC      location.MAC `json:"mac"`
	Routed   bool         `json:"routed,omitempty"`
	Forwards bool         `json:"forwards,omitempty"`
}

// formerAnswers is what neighbors may still hold for the addresses that were given up last.
// With it only a reused address is announced, and not each VM of an import to all the others.
type formerAnswers struct {
	mu            sync.Mutex
	recent, older map[address]answer
	// stored has the addresses that may have a record, and unsaved those whose record is out of date.
	stored, unsaved map[address]bool
}

func newFormerAnswers() *formerAnswers {
	return &formerAnswers{recent: map[address]answer{}, older: map[address]answer{}, stored: map[address]bool{}, unsaved: map[address]bool{}}
}

func (f *formerAnswers) add(a address, was answer) {
	if len(f.recent) >= generation {
		for dropped := range f.older {
			f.noteGone(dropped)
		}
		f.older, f.recent = f.recent, map[address]answer{}
	}
	delete(f.older, a)
	f.recent[a], f.unsaved[a] = was, true
}

func (f *formerAnswers) get(a address) (was answer, found bool) {
	if was, found = f.recent[a]; !found {
		was, found = f.older[a]
	}
	return was, found
}

func (f *formerAnswers) take(a address) (was answer, found bool) {
	if was, found = f.get(a); found {
		delete(f.recent, a)
		delete(f.older, a)
		f.noteGone(a)
	}
	return was, found
}

func (f *formerAnswers) noteGone(a address) {
	if f.stored[a] {
		f.unsaved[a] = true
	} else {
		delete(f.unsaved, a)
	}
}

func (f *formerAnswers) recall(name string, data []byte) error {
	text, network, _ := strings.Cut(name, " ")
	var was answer
	ip, err := netip.ParseAddr(text)
	if err == nil {
		err = json.Unmarshal(data, &was)
	}
	if err != nil {
		return fmt.Errorf("record %q of %s is damaged: %w", name, recordKind, err)
	}
	a := address{network, ip}
	f.add(a, was)
	f.stored[a] = true
	delete(f.unsaved, a)
	return nil
}

// keepSaved stores the changes each second, and at the end. So they cost a write that deletes a VM nothing.
func (f *formerAnswers) keepSaved(ctx context.Context, e *engine.Engine) {
	var failing bool
	save := func() {
		err := f.save(e.Store)
		if err != nil && !failing && ctx.Err() == nil {
			e.Log.WithError(err).Warn("the addresses that were given up are not stored; after a restart their reuse would not be announced")
		}
		failing = err != nil
	}
	engine.Every(ctx, time.Second, save)
	save()
}

func (f *formerAnswers) save(store func([]location.Record) error) error {
	f.mu.Lock()
	saving := f.unsaved
	if len(saving) == 0 {
		f.mu.Unlock()
		return nil
	}
	f.unsaved = map[address]bool{}
	var records []location.Record
	for a := range saving {
		record := location.Record{Kind: recordKind, Name: a.ip.String() + " " + a.network}
		if was, found := f.get(a); found {
			record.Data, _ = json.Marshal(was) // an answer has nothing that cannot be encoded
			f.stored[a] = true
		} else {
			delete(f.stored, a)
		}
		records = append(records, record)
	}
	f.mu.Unlock()

	slices.SortFunc(records, func(a, b location.Record) int { return strings.Compare(a.Name, b.Name) })
	err := store(records)
	if err != nil {
		f.mu.Lock()
		defer f.mu.Unlock()
		maps.Copy(f.unsaved, saving)
		maps.Copy(f.stored, saving)
	}
	return err
}
