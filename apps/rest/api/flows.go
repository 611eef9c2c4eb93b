package api

import (
	"context"
	"net/http"
	"net/url"
)

// Group is a group that a flow calls.
type Group struct {
	ID      uint32 `json:"id"`
	Depth   int    `json:"depth" doc:"How many groups lie between the flow and this one"`
	Text    string `json:"text" doc:"In ovs-ofctl syntax"`
	Meaning string `json:"meaning" doc:"What it does, in words. The wording may change"`
}

// CalledGroups returns the flow's Groups, or none.
func (f Flow) CalledGroups() []Group {
	if f.Groups == nil {
		return nil
	}
	return *f.Groups
}

// FindFlows is Flows with a filter, which may have vm, network, ip, mac and table.
func (c *Client) FindFlows(ctx context.Context, name string, filter url.Values) ([]Flow, error) {
	path, err := c.Switches().path(name)
	if err != nil {
		return nil, err
	}
	var page Page[Flow]
	_, err = c.Do(ctx, http.MethodGet, path+"/flows", filter, nil, &page)
	return page.Items, err
}
