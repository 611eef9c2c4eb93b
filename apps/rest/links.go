package rest

import (
	"context"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/pathmtu"
	"github.com/locus-sdn/locus/apps/internal/request"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/controller"
)

func (s *server) linkRoutes() {
	get(s, "/v1/links", "list-links", "List the links between switches, each once", s.listLinks)
}

type linkFilter struct {
	request.List
	Switch string `query:"switch" doc:"Keep the links with an end on this switch"`
	Up     string `query:"up" enum:"true,false"`
}

func (s *server) listLinks(_ context.Context, f *linkFilter) (api.Page[api.Link], error) {
	var links []api.Link
	s.engine.Read(func(state engine.State) {
		for _, l := range state.Topology.Links() {
			links = append(links, showLink(state, l))
		}
	})
	found, next := request.Select(&f.List, slices.Values(links),
		func(l api.Link) string { return l.A.Switch + "\x00" + l.A.Port },
		func(l api.Link) bool {
			return (is(f.Switch, l.A.Switch) || is(f.Switch, l.B.Switch)) && isBool(f.Up, l.Up) &&
				f.Finds(l.A.Switch, l.A.Port, l.B.Switch, l.B.Port)
		})
	return pageOf(found, next, func(l api.Link) api.Link { return l }), nil
}

func showLink(state engine.State, l controller.Link) api.Link {
	return api.Link{A: api.LinkEnd(l.A), B: api.LinkEnd(l.B), Up: l.Up, Narrow: pathmtu.Narrow(state, l), MTU: l.MTU}
}
