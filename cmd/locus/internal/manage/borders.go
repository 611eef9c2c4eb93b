package manage

import (
	"context"
	"net/url"
	"strconv"

	"github.com/locus-sdn/locus/apps/rest/api"
)

// BorderCache prints the entries of a border that pass a filter.
func (s Session) BorderCache(ctx context.Context, name string, filter url.Values) error {
	entries, err := s.Client.BorderCache(ctx, name, filter)
	if err != nil {
		return err
	}
	return printList(s, entries, []string{"VLAN", "ADDRESS", "KIND", "MAC", "SITE", "EXPIRES-IN"}, func(e api.CacheEntry) []string {
		return []string{strconv.Itoa(e.VLAN), e.Address, e.Kind, e.MAC, e.Site, number(e.Expires)}
	})
}

// BorderVLANs prints who carries each of a border's VLANs.
func (s Session) BorderVLANs(ctx context.Context, name string) error {
	vlans, err := s.Client.BorderVLANs(ctx, name)
	if err != nil {
		return err
	}
	return printList(s, vlans, []string{"VLAN", "MAC", "MASTER", "CARRIER", "HOSTS"}, func(v api.BorderVLAN) []string {
		return []string{strconv.Itoa(v.VLAN), v.MAC, v.Master, v.Carrier, strconv.Itoa(v.Hosts)}
	})
}
