package api

import (
	"context"
	"net/http"
	"net/url"
)

// The severities of a Finding, gravest first.
const (
	SeverityError   = "error"
	SeverityWarning = "warning"
	SeverityNotice  = "notice"
)

// Finding is one thing that is wrong.
type Finding struct {
	Severity string `json:"severity" enum:"error,warning,notice" doc:"An error breaks traffic or control, a warning may, and a notice is for information"`
	Subject  string `json:"subject" doc:"The switch, link or VM"`
	Problem  string `json:"problem"`
	Fix      string `json:"fix" doc:"What to do, ending in the command"`
}

// Doctor returns all that is wrong with the fabric, gravest first.
func (c *Client) Doctor(ctx context.Context) ([]Finding, error) {
	var page Page[Finding]
	_, err := c.Do(ctx, http.MethodGet, "/v1/doctor", nil, nil, &page)
	return page.Items, err
}

// Repair has a switch read back now, and what differs put right.
func (c *Client) Repair(ctx context.Context, name string) error {
	_, err := c.Do(ctx, http.MethodPost, "/v1/switches/"+url.PathEscape(name)+"/repair", nil, nil, nil)
	return err
}
