package api

import (
	"context"
	"net/http"
	"net/url"
)

// Trace is the way of one frame through the flows that the switches really hold.
type Trace struct {
	From      string     `json:"from" doc:"The sender's name"`
	To        string     `json:"to" doc:"The IP that the frame is for"`
	Kind      string     `json:"kind" doc:"What was sent: an echo request, a TCP SYN, or an ARP request or solicitation"`
	Delivered bool       `json:"delivered" doc:"The frame arrives, or the request is answered, on every path"`
	Verdict   string     `json:"verdict" doc:"The outcome, and for a drop its reason"`
	Notes     []string   `json:"notes" doc:"What else bears on it, such as a flow that was changed by hand"`
	Hops      []TraceHop `json:"hops"`
}

// TraceHop is a frame's way through one switch.
type TraceHop struct {
	Switch string      `json:"switch"`
	Port   string      `json:"port" doc:"Where the frame came in"`
	Steps  []TraceStep `json:"steps"`
	Exits  []TraceExit `json:"exits"`
	Drop   string      `json:"drop,omitempty" doc:"Why the frame goes no further"`
}

// TraceStep is a flow that the frame matched.
type TraceStep struct {
	Flow
	Depth  int  `json:"depth" doc:"How many resubmits deep the lookup is"`
	Edited bool `json:"edited,omitempty" doc:"Locus did not write the flow as it is"`
}

// TraceExit is a frame that leaves a switch.
type TraceExit struct {
	Port    string `json:"port"`
	Switch  string `json:"switch,omitempty" doc:"The switch that the port leads to"`
	VM      string `json:"vm,omitempty" doc:"The VM that the port leads to"`
	Headers string `json:"headers" doc:"The frame's headers on that link, outermost first"`
	Frame   string `json:"frame" doc:"The frame in hex. Its checksums are not updated"`
	Choice  bool   `json:"choice,omitempty" doc:"One of several equal paths"`
}

// Trace follows a frame. The query has from and to, and may have arp or tcp.
func (c *Client) Trace(ctx context.Context, query url.Values) (trace Trace, err error) {
	_, err = c.Do(ctx, http.MethodGet, "/v1/trace", query, nil, &trace)
	return trace, err
}
