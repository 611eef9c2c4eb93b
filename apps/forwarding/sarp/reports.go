package sarp

import (
	"context"
	"fmt"
	"math"
	"net/http"
	"reflect"
	"strconv"
	"time"

	"github.com/locus-sdn/locus/apps/internal/endpoint"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/request"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/internal/catalog"
)

const (
	cachePath = "/v1/switches/{name}/cache"
	vlansPath = "/v1/switches/{name}/vlans"
)

var reports = []catalog.Report{
	{
		Name: "cache", Usage: "list the hosts that a border knows", Argument: "SWITCH", Path: cachePath,
		Query: reflect.TypeFor[cacheQuery](), Search: "an address or a site's name",
		Table: catalog.Columns("VLAN ADDRESS KIND MAC SITE EXPIRES-IN", func(e api.CacheEntry) []string {
			return []string{strconv.Itoa(e.VLAN), e.Address, e.Kind, e.MAC, e.Site, catalog.Number(e.Expires)}
		}),
	},
	{
		Name: "vlans", Usage: "list a border's VLANs, and who carries each", Argument: "SWITCH", Path: vlansPath,
		Table: catalog.Columns("VLAN MAC MASTER CARRIER HOSTS", func(v api.BorderVLAN) []string {
			return []string{strconv.Itoa(v.VLAN), v.MAC, v.Master, v.Carrier, strconv.Itoa(v.Hosts)}
		}),
	},
}

type cacheQuery struct {
	request.List
	Name string `path:"name" doc:"Percent-encoded"`
	Kind string `query:"kind" enum:"local,remote,summary" usage:"only those of this KIND: local, remote or summary"`
	VLAN string `query:"vlan" pattern:"^(0|[1-9][0-9]{0,3})$" patternDescription:"a VLAN id, or 0 for untagged" usage:"only those in VLAN"`
}

func (a *app) routes(s *endpoint.Server, _ *borders) {
	endpoint.Get(s, cachePath, "list-border-cache", "List the hosts that a border knows",
		func(_ context.Context, q *cacheQuery) (page api.Page[api.CacheEntry], err error) {
			err = readBorder(s.Engine, q.Name, func(state engine.State, self *location.BorderSettings) {
				found, next := request.Select(&q.List, a.allEntries(state, self), cacheKey, func(e cacheEntry) bool {
					return endpoint.Is(q.Kind, e.Kind) && endpoint.Is(q.VLAN, strconv.Itoa(int(e.VLAN))) && q.Finds(e.Prefix.String(), e.MAC.String(), e.Site)
				})
				page = endpoint.PageOf(found, next, showCacheEntry)
			})
			return page, err
		})
	endpoint.Get(s, vlansPath, "list-border-vlans", "List a border's VLANs, and who carries each",
		func(_ context.Context, in *request.Name) (page api.Page[api.BorderVLAN], err error) {
			err = readBorder(s.Engine, in.Name, func(state engine.State, self *location.BorderSettings) { page.Items = a.vlans(state, self) })
			return page, err
		})
}

// readBorder calls read under the lock, if the switch is a border.
func readBorder(e *engine.Engine, name string, read func(engine.State, *location.BorderSettings)) (err error) {
	e.Read(func(state engine.State) {
		switch sw := state.Switch(name); {
		case sw == nil:
			err = endpoint.NotFound("switch", name)
		case sw.Border == nil:
			err = api.NewProblem(http.StatusConflict, "switch %q is a %s, not a border", name, sw.Role)
		default:
			read(state, sw.Border)
		}
	})
	return err
}

func cacheKey(e cacheEntry) string {
	return fmt.Sprintf("%04d %x %03d %s", e.VLAN, e.Prefix.Addr().As16(), e.Prefix.Bits(), e.Kind)
}

func showCacheEntry(e cacheEntry) api.CacheEntry {
	shown := api.CacheEntry{VLAN: int(e.VLAN), Address: e.Prefix.Addr().String(), Kind: e.Kind, MAC: e.MAC.String(), Router: e.Router, Site: e.Site}
	if e.Kind == summaryEntry {
		shown.Address = e.Prefix.String()
	}
	if !e.Expires.IsZero() {
		shown.Expires = max(1, int(math.Ceil(time.Until(e.Expires).Seconds())))
	}
	return shown
}

func (a *app) vlans(state engine.State, self *location.BorderSettings) (vlans []api.BorderVLAN) {
	for _, vlan := range self.VLANs {
		first := state.BordersOf(self.Site, vlan)[0]
		shown := api.BorderVLAN{VLAN: int(vlan), MAC: first.Border.MAC.String(), Master: first.Name}
		if s := a.sites[self.Site]; s != nil {
			shown.Carrier, shown.Hosts = s.Duties[vlan].Carrier, s.active[vlan]
		}
		vlans = append(vlans, shown)
	}
	return vlans
}
