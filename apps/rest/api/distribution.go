package api

import (
	"context"
	"net/http"
)

// Distribution is the policy, and what it has cost.
type Distribution struct {
	Policy string `json:"policy"`
	Total  Usage  `json:"total" doc:"The sum over the switches"`
	// Switches has each switch that is not a core, in order of name.
	Switches []SwitchUsage `json:"switches"`
}

// Usage is remote entries, and what has happened to them since the controller started.
type Usage struct {
	Entries     int    `json:"entries" doc:"Remote VMs held now"`
	Messages    uint64 `json:"messages" doc:"Messages about entries, both ways"`
	Hits        uint64 `json:"hits" doc:"Questions answered and frames sent to a remote VM with no word from the controller. From flow counters"`
	Misses      uint64 `json:"misses" doc:"Entries that had to be asked for"`
	Evictions   uint64 `json:"evictions" doc:"Entries that made room for another"`
	Corrections uint64 `json:"corrections" doc:"Stale entries that were put right"`
}

// SwitchUsage is the Usage of one switch.
type SwitchUsage struct {
	Switch   string `json:"switch"`
	Capacity int    `json:"capacity" doc:"0 is no limit"`
	Usage
	Answered bool `json:"answered" doc:"False if the switch did not give its flow counters. Its hits are then 0"`
}

// Distribution returns the policy and the usage of every switch.
func (c *Client) Distribution(ctx context.Context) (d Distribution, err error) {
	_, err = c.Do(ctx, http.MethodGet, "/v1/distribution", nil, nil, &d)
	return d, err
}

// SwitchUsage returns the usage of one switch.
func (c *Client) SwitchUsage(ctx context.Context, name string) (u SwitchUsage, err error) {
	_, err = c.Switches().call(ctx, http.MethodGet, name, "/distribution", nil, &u)
	return u, err
}
