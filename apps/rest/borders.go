package rest

import (
	"context"
	"fmt"
	"math"
	"net/http"
	"strconv"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/request"
	"github.com/locus-sdn/locus/apps/rest/api"
)

func (s *server) borderRoutes() {
	get(s, switches.path+"/{name}/cache", "list-border-cache", "List the hosts that a border knows", s.listCache)
	get(s, switches.path+"/{name}/vlans", "list-border-vlans", "List a border's VLANs, and who carries each", s.listBorderVLANs)
}

// readBorder calls read under the lock, if the switch is a border.
func (s *server) readBorder(name string, read func(engine.State, engine.BorderReport)) (err error) {
	s.engine.Read(func(state engine.State) {
		switch sw, report := state.Switch(name), s.engine.Borders(); {
		case sw == nil:
			err = notFound(switches.noun, name)
		case sw.Border == nil:
			err = api.NewProblem(http.StatusConflict, "switch %q is a %s, not a border", name, sw.Role)
		case report == nil:
			err = api.NewProblem(http.StatusNotImplemented, "this Locus was built without site borders")
		default:
			read(state, report)
		}
	})
	return err
}

type cacheFilter struct {
	request.List
	Name string `path:"name" doc:"Percent-encoded"`
	Kind string `query:"kind" enum:"local,remote,summary"`
	VLAN string `query:"vlan" pattern:"^(0|[1-9][0-9]{0,3})$" patternDescription:"a VLAN id, or 0 for untagged"`
}

func (s *server) listCache(_ context.Context, f *cacheFilter) (page api.Page[api.CacheEntry], _ error) {
	err := s.readBorder(f.Name, func(state engine.State, report engine.BorderReport) {
		found, next := request.Select(&f.List, report.Cache(state, f.Name),
			func(e engine.CacheEntry) string {
				return fmt.Sprintf("%04d %x %03d %s", e.VLAN, e.Prefix.Addr().As16(), e.Prefix.Bits(), e.Kind)
			},
			func(e engine.CacheEntry) bool {
				return is(f.Kind, e.Kind) && is(f.VLAN, strconv.Itoa(int(e.VLAN))) && f.Finds(e.Prefix.String(), e.MAC.String(), e.Site)
			})
		page = pageOf(found, next, showCacheEntry)
	})
	return page, err
}

func showCacheEntry(e engine.CacheEntry) api.CacheEntry {
	shown := api.CacheEntry{VLAN: int(e.VLAN), Address: e.Prefix.Addr().String(), Kind: e.Kind, MAC: e.MAC.String(), Router: e.Router, Site: e.Site}
	if e.Kind == engine.SummaryEntry {
		shown.Address = e.Prefix.String()
	}
	if !e.Expires.IsZero() {
		shown.Expires = max(1, int(math.Ceil(time.Until(e.Expires).Seconds())))
	}
	return shown
}

func (s *server) listBorderVLANs(_ context.Context, in *request.Name) (page api.Page[api.BorderVLAN], _ error) {
	err := s.readBorder(in.Name, func(state engine.State, report engine.BorderReport) {
		page = pageOf(report.VLANs(state, in.Name), "", func(v engine.BorderVLAN) api.BorderVLAN {
			return api.BorderVLAN{VLAN: int(v.VLAN), MAC: v.MAC.String(), Master: v.Master, Carrier: v.Carrier, Hosts: v.Hosts}
		})
	})
	return page, err
}
