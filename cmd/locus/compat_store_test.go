package main

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/apps/location"
)

// TestCompatibleStore opens a store of each format there has been. Only that of the present format is ever made again.
func TestCompatibleStore(t *testing.T) {
	for version := 1; version <= location.FormatVersion; version++ {
		t.Run(fmt.Sprint("format ", version), func(t *testing.T) {
			file, view := compatFile(fmt.Sprintf("store-%d.db.gz", version)), fmt.Sprintf("store-%d.json", version)
			remake := *update && version == location.FormatVersion
			if _, err := os.Stat(file); !errors.Is(err, os.ErrNotExist) {
				keeps(t, view, viewOf(t, file), valueFacts)
			} else if !remake {
				t.Fatalf("format %d has no store file; make it with: make compat", version)
			}
			if remake {
				pack(t, sampleStore(t), file)
				must(t, os.WriteFile(compatFile(view), viewOf(t, file), 0o644))
			}
		})
	}
}

func pack(t *testing.T, dir, file string) {
	store, err := os.ReadFile(filepath.Join(dir, location.StoreFile))
	must(t, err)
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, err = w.Write(store)
	must(t, errors.Join(err, w.Close()))
	must(t, os.WriteFile(file, packed.Bytes(), 0o644))
}

func unpack(t *testing.T, file string) (dir string) {
	packed, err := os.ReadFile(file)
	must(t, err)
	r, err := gzip.NewReader(bytes.NewReader(packed))
	must(t, err)
	store, err := io.ReadAll(r)
	must(t, err)
	dir = t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, location.StoreFile), store, 0o600))
	return dir
}

// viewOf is what a server shows of a store. It also has the directory's records, for the allocations that the API does not show.
func viewOf(t *testing.T, file string) []byte {
	view := map[string]any{}
	address := serveData(t, unpack(t, file))
	for _, path := range samplePaths {
		view["GET "+path] = json.RawMessage(uplinkStatus.ReplaceAll(fetch(t, address, path), nil))
	}

	store, err := location.OpenBolt(unpack(t, file))
	must(t, err)
	defer store.Close()
	d, err := location.Open(store, func(location.Record) error { return nil })
	must(t, err)
	view["records"] = recordsOf(d)
	// The ids that come next show the cursors.
	_, err = d.Update(func(tx *location.Tx) error {
		return errors.Join(tx.PutSwitch("next", location.SwitchSpec{}), tx.PutNetwork("next", location.NetworkSpec{}))
	})
	must(t, err)
	view["next"] = map[string]any{"switch": d.Switch("next").ID, "prefix": d.Switch("next").Prefix, "network": d.Network("next").ID}
	return indented(t, view)
}

// records has the fields of location.Changes.
type records struct {
	Switches  map[string]*location.Switch
	Networks  map[string]*location.Network
	VMs       map[string]*location.VM
	Vacancies map[string]*location.Vacancy
	Gateways  map[string]*location.Gateway
	// Records has the labels of VMs.
	Records map[string]map[string]string
}

func recordsOf(d *location.Directory) records {
	r := records{
		map[string]*location.Switch{}, map[string]*location.Network{}, map[string]*location.VM{},
		map[string]*location.Vacancy{}, map[string]*location.Gateway{}, map[string]map[string]string{},
	}
	for s := range d.Switches() {
		r.Switches[s.Name] = s
	}
	for n := range d.Networks() {
		r.Networks[n.Name] = n
		for _, seat := range d.Seats(n.Name) {
			r.VMs[seat.VM.Name] = seat.VM
			if labels := d.Records.Labels("vms", seat.VM.Name).Map(); labels != nil {
				r.Records[seat.VM.Name] = labels
			}
		}
	}
	for v := range d.Vacancies() {
		r.Vacancies[fmt.Sprint(v.VM, " ", v.Location)] = v
	}
	for g := range d.Gateways() {
		r.Gateways[g.Name] = g
	}
	return r
}

// valueFacts gives each value with its path. Advice to the operator may be reworded, and countdowns run.
func valueFacts(t *testing.T, text []byte) (facts []string) {
	var describe func(at string, value any)
	describe = func(at string, value any) {
		switch value := value.(type) {
		case map[string]any:
			for name, field := range value {
				if !slices.Contains([]string{"warnings", "reason", "expires"}, name) {
					describe(at+"."+name, field)
				}
			}
		case []any:
			for i, item := range value {
				describe(fmt.Sprintf("%s[%d]", at, i), item)
			}
		default:
			facts = append(facts, fmt.Sprintf("%s = %v", at, value))
		}
	}
	var view any
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	must(t, decoder.Decode(&view))
	describe("", view)
	slices.Sort(facts)
	return facts
}

// requireComplete fails if the directory has a kind of record, or a record has a field, that the sample leaves empty.
func requireComplete(t *testing.T, r records) {
	for kind := range reflect.TypeFor[location.Changes]().Fields() {
		if _, ok := reflect.TypeOf(r).FieldByName(kind.Name); !ok {
			t.Fatalf("add %s to records, and to the sample", kind.Name)
		}
	}
	filled := map[string]bool{}
	var visit func(reflect.Value)
	visit = func(v reflect.Value) {
		switch v.Kind() {
		case reflect.Pointer:
			visit(v.Elem())
		case reflect.Slice, reflect.Map:
			for _, item := range v.Seq2() {
				visit(item)
			}
		case reflect.Struct:
			for field, value := range v.Fields() {
				if name := v.Type().Name() + "." + field.Name; field.IsExported() {
					filled[name] = filled[name] || !value.IsZero()
					visit(value)
				}
			}
		}
	}
	visit(reflect.ValueOf(r))
	if maps.DeleteFunc(filled, func(_ string, set bool) bool { return set }); len(filled) > 0 {
		t.Fatal("fill these in compat_sample_test.go: ", strings.Join(slices.Sorted(maps.Keys(filled)), ", "))
	}
}

// uplinkStatus is what a server finds anew soon after its start. The records show what was stored.
var uplinkStatus = regexp.MustCompile(`,"uplink_(state|mtu)":("\w+"|\d+)`)
