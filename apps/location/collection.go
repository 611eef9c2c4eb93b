package location

import (
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"slices"
)

// Change is one record before and after a transaction. Nil stands for absent.
type Change[T any] struct{ Old, New *T }

// Versions returns those of Old and New that exist.
func (c Change[T]) Versions() []*T {
	return slices.DeleteFunc([]*T{c.Old, c.New}, func(v *T) bool { return v == nil })
}

// collection holds one kind of record by name, and what the open transaction replaced.
type collection[T any] struct {
	kind   string
	items  map[string]*T
	before map[string]*T
	index  func(item *T, add bool)
	encode func(*T) ([]byte, error)
	decode func(name string, data []byte) (*T, error)
}

// stored is a collection of any kind.
type stored interface {
	load(name string, data []byte) error
	records() ([]Record, error)
	finish(keep bool)
}

func newCollection[T any](d *Directory, kind string, index func(*T, bool)) *collection[T] {
	c := &collection[T]{
		kind:   kind,
		items:  map[string]*T{},
		index:  index,
		encode: func(item *T) ([]byte, error) { return json.Marshal(item) },
		decode: func(_ string, data []byte) (*T, error) {
			item := new(T)
			return item, json.Unmarshal(data, item)
		},
	}
	d.collections[kind] = c
	return c
}

// set replaces a record, or deletes it if next is nil.
func (c *collection[T]) set(name string, next *T) {
	old := c.items[name]
	if reflect.DeepEqual(old, next) {
		return
	}
	if c.before == nil {
		c.before = map[string]*T{}
	}
	if _, seen := c.before[name]; !seen {
		c.before[name] = old
	}
	c.drop(name)
	c.add(name, next)
}

func (c *collection[T]) drop(name string) {
	if item := c.items[name]; item != nil {
		c.index(item, false)
		delete(c.items, name)
	}
}

func (c *collection[T]) add(name string, item *T) {
	if item != nil {
		c.items[name] = item
		c.index(item, true)
	}
}

func (c *collection[T]) load(name string, data []byte) error {
	item, err := c.decode(name, data)
	if err != nil {
		return fmt.Errorf("record %q of %s is damaged: %w", name, c.kind, err)
	}
	c.add(name, item)
	return nil
}

func (c *collection[T]) touched() []string { return slices.Sorted(maps.Keys(c.before)) }

func (c *collection[T]) changes() []Change[T] {
	var changes []Change[T]
	for _, name := range c.touched() {
		if change := (Change[T]{c.before[name], c.items[name]}); change.Old != change.New {
			changes = append(changes, change)
		}
	}
	return changes
}

func (c *collection[T]) records() ([]Record, error) {
	records := make([]Record, 0, len(c.before))
	for _, name := range c.touched() {
		record := Record{Kind: c.kind, Name: name}
		if item := c.items[name]; item != nil {
			var err error
			if record.Data, err = c.encode(item); err != nil {
				return nil, err
			}
		}
		records = append(records, record)
	}
	return records, nil
}

func (c *collection[T]) finish(keep bool) {
	if !keep {
		for name := range c.before {
			c.drop(name)
		}
		for name, old := range c.before {
			c.add(name, old)
		}
	}
	c.before = nil
}
