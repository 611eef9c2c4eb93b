package ovsdb

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"sync/atomic"
)

// Replica is a live copy of a server's Open_vSwitch tables.
type Replica struct {
	tables  atomic.Pointer[Tables]
	changed chan struct{}
}

// Replicate returns once it has the server's full state.
func (c *Client) Replicate(ctx context.Context) (*Replica, error) {
	r := &Replica{changed: make(chan struct{}, 1)}
	r.tables.Store(&Tables{})
	columns := map[string][]string{
		SystemTable: columnsOf[System](), BridgeTable: columnsOf[Bridge](), ControllerTable: columnsOf[Controller](),
		PortTable: columnsOf[Port](), InterfaceTable: columnsOf[Interface](), MirrorTable: columnsOf[Mirror](),
	}
	if err := c.Monitor(ctx, Database, columns, r.apply); err != nil {
		return nil, err
	}
	return r, nil
}

func columnsOf[T any]() (columns []string) {
	for field := range reflect.TypeFor[T]().Fields() {
		columns = append(columns, field.Tag.Get("json"))
	}
	return columns
}

// Tables returns the latest state, which later changes leave as it is.
// ovsdb-server sends a transaction's changes before its reply, so they are in it.
func (r *Replica) Tables() *Tables { return r.tables.Load() }

// Changed has a value when the state has changed since the last one was taken.
func (r *Replica) Changed() <-chan struct{} { return r.changed }

func (r *Replica) apply(updates TableUpdates) error {
	next := *r.Tables()
	err := errors.Join(
		patch(&next.Systems, SystemTable, updates), patch(&next.Bridges, BridgeTable, updates),
		patch(&next.Controllers, ControllerTable, updates), patch(&next.Ports, PortTable, updates),
		patch(&next.Interfaces, InterfaceTable, updates), patch(&next.Mirrors, MirrorTable, updates))
	if err != nil {
		return err
	}
	r.tables.Store(&next)
	select {
	case r.changed <- struct{}{}:
	default:
	}
	return nil
}

// maxRows bounds a table. A bridge has fewer than 65,280 ports.
const maxRows = 1 << 17

// patch replaces a table by a copy with its updates.
func patch[T any](table *map[UUID]*T, name string, updates TableUpdates) error {
	if len(updates[name]) == 0 {
		return nil
	}
	rows := make(map[UUID]*T, len(*table))
	maps.Copy(rows, *table)
	for id, update := range updates[name] {
		if update.New == nil {
			delete(rows, UUID(id))
			continue
		}
		rows[UUID(id)] = new(T)
		if err := decode(update.New, rows[UUID(id)]); err != nil {
			return fmt.Errorf("table %s: %w", name, err)
		}
	}
	if len(rows) > maxRows {
		return fmt.Errorf("%w: table %s has more than %d rows", ErrProtocol, name, maxRows)
	}
	*table = rows
	return nil
}
