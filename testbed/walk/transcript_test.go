package walk

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/locus-sdn/locus/ofproto"
	"github.com/locus-sdn/locus/testbed/internal/emulator"
)

// transcript is each step of a walk with its reply, and what it changed in the switches, the store and the API's lists.
type transcript struct {
	*world
	text    bytes.Buffer
	last    map[string][]string
	changes map[*node]int
}

// record starts a transcript of a world.
func record(w *world) *transcript {
	t := &transcript{world: w, last: map[string][]string{}, changes: map[*node]int{}}
	w.note = func(format string, args ...any) { fmt.Fprintf(&t.text, format+"\n", args...) }
	return t
}

func (t *transcript) save(dir string) {
	t.check(os.MkdirAll(dir, 0o755))
	_, name, _ := strings.Cut(t.Name(), "/")
	t.check(os.WriteFile(filepath.Join(dir, strings.ReplaceAll(name, "/", "-")+".txt"), t.text.Bytes(), 0o644))
}

var lists = []string{"/v1/switches", "/v1/networks", "/v1/vms", "/v1/gateways", "/v1/links"}

func (t *transcript) observe() {
	for _, n := range t.switches {
		if changes := n.Changes(); changes != t.changes[n] {
			t.changes[n] = changes
			t.compare(n.Name, t.dump(n.Switch))
		}
	}
	t.compare("store", t.stored())
	for _, path := range lists {
		var items []string
		for _, item := range list[json.RawMessage](t.world, path) {
			items = append(items, string(item))
		}
		slices.Sort(items)
		t.compare(path, items)
	}
}

func (t *transcript) compare(part string, lines []string) {
	for _, line := range difference(t.last[part], lines) {
		t.note("  %s %s", part, line)
	}
	t.last[part] = lines
}

// difference returns the lines that went and came between two sorted lists.
func difference(before, after []string) (lines []string) {
	only := func(sign string, these, others []string) {
		for _, line := range these {
			if _, found := slices.BinarySearch(others, line); !found {
				lines = append(lines, sign+line)
			}
		}
	}
	only("- ", before, after)
	only("+ ", after, before)
	return lines
}

// dump returns a switch's flows, groups and meters as sorted text. It reads a copy, so the server sees nothing of it.
func (w *world) dump(s *emulator.Switch) (lines []string) {
	l := listen(openFlowAddress)
	defer l.Close()
	go func() {
		if socket, err := l.Accept(); err == nil {
			s.Copy().Serve(socket)
		}
	}()
	socket, err := l.Dial()
	w.check(err)
	conn, err := ofproto.Open(w.Context(), socket, ofproto.Handler{})
	w.check(err)
	defer conn.Close()

	w.check(conn.Flows(w.Context(), func(f ofproto.FlowStats) { lines = append(lines, f.String()) }))
	groups, err := conn.Groups(w.Context())
	w.check(err)
	for _, g := range groups {
		lines = append(lines, g.String())
	}
	meters, err := conn.Meters(w.Context())
	w.check(err)
	for _, m := range meters {
		lines = append(lines, m.String())
	}
	slices.Sort(lines)
	return lines
}

// deadline is a reading of the clock, which can differ by a millisecond with the order in which timers of one instant fire.
var deadline = regexp.MustCompile(`"until":\d+`)

// stored returns the store's records as sorted text.
func (w *world) stored() (lines []string) {
	status, backup := w.request(http.MethodGet, "/v1/backup", nil)
	if status != http.StatusOK {
		w.Fatalf("no backup: %s", backup)
	}
	for line := range bytes.Lines(backup) {
		var r struct {
			Kind, Name string
			Data       []byte
		}
		if w.check(json.Unmarshal(line, &r)); r.Kind != "" {
			lines = append(lines, fmt.Sprintf("%s %q %#q", r.Kind, r.Name, deadline.ReplaceAll(r.Data, []byte(`"until":TIME`))))
		}
	}
	slices.Sort(lines)
	return lines
}
