package location_test

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/apps/location"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// contents opens a store, and returns its records.
func contents(dir string) (map[string]string, error) {
	store, err := location.OpenBolt(dir)
	if err != nil {
		return nil, err
	}
	defer store.Close()
	all := map[string]string{}
	return all, store.Load(func(r location.Record) error {
		all[r.Kind+"/"+r.Name] = string(r.Data)
		return nil
	})
}

// usedStore returns a file with branches, overflow, an inline bucket and free pages, and with these records written last.
func usedStore(t *testing.T, last ...location.Record) []byte {
	dir := t.TempDir()
	store := must(location.OpenBolt(dir))
	var added, deleted []location.Record
	for i := range 300 {
		added = append(added, location.Record{Kind: "many", Name: fmt.Sprint(i), Data: bytes.Repeat([]byte{byte(i)}, 30)})
		deleted = append(deleted, location.Record{Kind: "many", Name: fmt.Sprint(i * 7)})
	}
	large := location.Record{Kind: "large", Name: "a", Data: make([]byte, 9000)}
	small := location.Record{Kind: "small", Name: "a", Data: []byte{}}
	for _, records := range [][]location.Record{added, deleted, {large, large, small}, append(added[:3:3], last...)} {
		if err := store.Write(records); err != nil {
			t.Fatal(err)
		}
	}
	store.Close()
	return must(os.ReadFile(filepath.Join(dir, location.StoreFile)))
}

func TestADamagedStoreIsRefusedAndKept(t *testing.T) {
	good, dir, page := usedStore(t), t.TempDir(), os.Getpagesize()
	path := filepath.Join(dir, location.StoreFile)
	open := func(data []byte) (map[string]string, error) {
		if err := os.WriteFile(path, data, 0o600); err != nil {
			t.Fatal(err)
		}
		records, err := contents(dir)
		if err != nil && (!strings.Contains(err.Error(), path) || !bytes.Equal(must(os.ReadFile(path)), data)) {
			t.Fatalf("the refusal does not name the file, or changed it: %v", err)
		}
		return records, err
	}
	want := must(open(good))
	for name, data := range map[string][]byte{
		"empty": {}, "one byte": {1}, "one page": good[:page], "headers only": good[:2*page], "cut short": good[:5*page+7],
		"text": bytes.Repeat([]byte("not a store\n"), page), "zeros": make([]byte, len(good)),
		"a changed value": bytes.ReplaceAll(good, bytes.Repeat([]byte{5}, 30), bytes.Repeat([]byte{6}, 30)),
	} {
		if _, err := open(data); err == nil || !strings.Contains(err.Error(), "damaged") {
			t.Errorf("%s: got %v, want it called damaged", name, err)
		}
	}
	if _, err := open(usedStore(t, location.Record{Kind: "meta", Name: "format", Data: []byte("99")})); err == nil || !strings.Contains(err.Error(), "newer Locus: it has format 99") {
		t.Errorf("a newer format: got %v", err)
	}

	// Damage to bytes that are not in use is harmless. Any other must be refused.
	random, refused := rand.New(rand.NewPCG(1, 1)), 0
	used := len(bytes.TrimRight(good, "\x00"))/page + 1
	for round := range 600 {
		data, at := slices.Clone(good), random.IntN(used)*page
		switch round % 6 {
		case 0:
			clear(data[at : at+page])
		case 1:
			copy(data[at+8:at+page], good[random.IntN(used)*page+8:])
		case 2:
			data[at+random.IntN(page)] ^= 1 << random.IntN(8)
		default:
			data[at+random.IntN(96)] ^= 1 << random.IntN(8)
		}
		// One header page copied over the other is a valid store of an earlier time.
		if got, err := open(data); err != nil {
			refused++
		} else if !maps.Equal(got, want) && (round%6 != 1 || at >= 2*page) {
			t.Fatalf("round %d: damage to page %d changed the records unnoticed", round, at/page)
		}
	}
	if refused < 100 {
		t.Errorf("only %d damaged files were refused", refused)
	}
}

func TestAStoreHasOneUser(t *testing.T) {
	dir := t.TempDir()
	store := must(location.OpenBolt(dir))
	if _, err := contents(dir); err == nil || !strings.Contains(err.Error(), "in use by another locus process") {
		t.Errorf("got %v", err)
	}
	store.Close()
	must(contents(dir))
}
