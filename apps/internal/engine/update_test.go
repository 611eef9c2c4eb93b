package engine

import (
	"slices"
	"testing"

	"github.com/locus-sdn/locus/apps/location"
)

func newEngine(t *testing.T, config Config) *Engine {
	if config.Store == nil {
		config.Store = newStore(t)
	}
	e, err := New(config)
	check(t, err)
	return e
}

func newStore(t *testing.T) location.Store {
	store, err := location.OpenBolt(t.TempDir())
	check(t, err)
	t.Cleanup(func() { check(t, store.Close()) })
	return store
}

func TestEveryAppSeesWritesInOrder(t *testing.T) {
	follows := map[string][]string{"a": {"b", "c"}, "b": {"d"}}
	writer := App{Name: "writer", Setup: func(r *Registry) {
		r.Observe(func(u *Update, changes location.Changes) {
			for _, name := range follows[changes.Networks[0].New.Name] {
				check(t, u.Write(setMode(name, "mat")))
			}
		})
	}}
	var seen []string
	reader := App{Name: "reader", Setup: func(r *Registry) {
		r.Observe(func(u *Update, changes location.Changes) {
			if seen = append(seen, changes.Networks[0].New.Name); len(slices.Collect(u.Networks())) != len(seen) {
				t.Errorf("after %v the directory already has a later write", seen)
			}
		})
	}}
	_, err := newEngine(t, Config{Apps: []App{writer, reader}}).Write(setMode("a", "mat"))
	check(t, err)
	if want := []string{"a", "b", "c", "d"}; !slices.Equal(seen, want) {
		t.Errorf("saw %v, want %v", seen, want)
	}
}
