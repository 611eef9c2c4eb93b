package api

import (
	"context"
	"net/http"
	"net/url"
)

// CacheEntry is what a border knows of one address, or of a prefix.
type CacheEntry struct {
	VLAN    int    `json:"vlan" doc:"0 is untagged"`
	Address string `json:"address" doc:"An IP, or the prefix of a summary"`
	Kind    string `json:"kind" enum:"local,remote,summary"`
	MAC     string `json:"mac" doc:"A local host's own, and otherwise its border's"`
	Router  bool   `json:"router,omitempty"`
	Site    string `json:"site,omitempty" doc:"Where it is, if that site is under this controller"`
	Expires int    `json:"expires_in,omitempty" doc:"Seconds until an entry for another controller's host ends"`
}

// BorderVLAN is how one VLAN crosses at a border's site.
type BorderVLAN struct {
	VLAN    int    `json:"vlan" doc:"0 is untagged"`
	MAC     string `json:"mac" doc:"The address that stands for the site in this VLAN"`
	Master  string `json:"master"`
	Carrier string `json:"carrier" doc:"The border that forwards it now. Empty during a handover"`
	Hosts   int    `json:"hosts" doc:"How many local addresses are known in it"`
}

// BorderCache reads every entry of a border that passes the filter.
func (c *Client) BorderCache(ctx context.Context, name string, filter url.Values) ([]CacheEntry, error) {
	path, err := c.Switches().path(name)
	if err != nil {
		return nil, err
	}
	return listAll[CacheEntry](ctx, c, path+"/cache", filter)
}

// BorderVLANs reads who carries each of a border's VLANs.
func (c *Client) BorderVLANs(ctx context.Context, name string) ([]BorderVLAN, error) {
	var page Page[BorderVLAN]
	_, err := c.Switches().call(ctx, http.MethodGet, name, "/vlans", nil, &page)
	return page.Items, err
}
