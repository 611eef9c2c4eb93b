package ovsdb

import (
	"context"
	"encoding/json"
	"fmt"
)

// TableUpdates is changed rows, by table and then by UUID.
type TableUpdates map[string]map[string]RowUpdate

// RowUpdate is one changed row.
type RowUpdate struct {
	// New has every monitored column. It is nil if the row was deleted.
	New json.RawMessage `json:"new"`
}

// Monitor follows columns, given by table, for as long as the connection lasts.
// apply gets every row before Monitor returns, and then each change in order.
// It must not call the client, and if it fails the connection ends.
func (c *Client) Monitor(ctx context.Context, database string, columns map[string][]string, apply func(TableUpdates) error) error {
	requests := map[string]any{}
	for table, names := range columns {
		requests[table] = map[string]any{"columns": names}
	}
	id := c.nextID()
	return c.call(ctx, "monitor", []any{database, id, requests}, func(rows json.RawMessage) error {
		c.mu.Lock()
		c.monitors[string(id)] = apply
		c.mu.Unlock()
		err := c.update([]json.RawMessage{id, rows})
		if err != nil {
			c.fail(err)
		}
		return err
	})
}

func (c *Client) update(params []json.RawMessage) error {
	if len(params) != 2 {
		return fmt.Errorf("%w: an update has %d parameters, not 2", ErrProtocol, len(params))
	}
	c.mu.Lock()
	apply := c.monitors[string(params[0])]
	c.mu.Unlock()
	if apply == nil {
		return nil
	}
	var updates TableUpdates
	if err := decode(params[1], &updates); err != nil {
		return err
	}
	return apply(updates)
}
