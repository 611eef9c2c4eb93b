package api

import (
	"context"
	"net/http"
	"time"
)

// Leftover is a switch or a VM that a prune looked at.
type Leftover struct {
	Kind string `json:"kind" enum:"switch,vm"`
	Name string `json:"name"`
	Why  string `json:"why"`
}

// Pruned is the result of a prune.
type Pruned struct {
	Removed []Leftover `json:"removed" doc:"After a dry run, what would be removed"`
	Kept    []Leftover `json:"kept" doc:"What is away or silent, but may come back"`
}

// Prune removes what an earlier topology left. away, if not 0, is how long a switch must have been gone.
func (c *Client) Prune(ctx context.Context, away time.Duration, dryRun bool) (result Pruned, err error) {
	query := c.writeQuery()
	if away != 0 {
		query.Set("away", away.String())
	}
	if dryRun {
		query.Set("dry_run", "true")
	}
	_, err = c.Do(ctx, http.MethodPost, "/v1/prune", query, nil, &result)
	return result, err
}
