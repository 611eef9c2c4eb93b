package resource

import (
	"context"
	"iter"
	"reflect"

	"github.com/danielgtaylor/huma/v2"

	"github.com/locus-sdn/locus/apps/internal/endpoint"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/request"
	"github.com/locus-sdn/locus/apps/internal/tenancy"
	"github.com/locus-sdn/locus/apps/rest/api"
)

// Query is the parameters of every kind's list. A kind with more embeds it. Each
// of those that has a usage tag is a flag of the list command too, and
// a word in capitals there is its placeholder.
type Query struct {
	request.List
	request.Labels
}

// Resolve implements huma.Resolver.
func (q *Query) Resolve(ctx huma.Context) []error {
	return append(q.List.Resolve(ctx), q.ReadSelector(ctx)...)
}

func (q *Query) common() *Query { return q }

// Selection is what a query asks for.
type Selection[R any] struct {
	// Among, if set, narrows the search by an index.
	Among iter.Seq[*R]
	Keep  func(*R) bool
}

// List is the filters of a kind's list. ListBy makes one.
type List[R any] struct {
	query reflect.Type
	route func(s *endpoint.Server, path, id, summary string, page pager[R]) *huma.Operation
}

type pager[R any] func(engine.State, tenancy.Scope, *Query, Selection[R]) any

// ListBy returns a List whose parameters are the struct Q.
func ListBy[R, Q any, P interface {
	*Q
	common() *Query
}](choose func(engine.State, P) (Selection[R], error)) List[R] {
	return List[R]{reflect.TypeFor[Q](), func(s *endpoint.Server, path, id, summary string, page pager[R]) *huma.Operation {
		return endpoint.Get(s, path, id, summary, func(ctx context.Context, query *Q) (body any, err error) {
			s.Engine.Read(func(state engine.State) {
				var selection Selection[R]
				if selection, err = choose(state, query); err == nil {
					body = page(state, tenancy.Of(ctx), P(query).common(), selection)
				}
			})
			return body, err
		})
	}}
}

func (k *Kind[R, S, T]) list() List[R] {
	if k.List.route != nil {
		return k.List
	}
	return ListBy(func(_ engine.State, q *Query) (Selection[R], error) {
		return Selection[R]{Keep: func(record *R) bool { return q.Finds(k.NameOf(record)) }}, nil
	})
}

func (k *Kind[R, S, T]) listRoute(s *endpoint.Server) {
	plural := k.Plural
	if k.Noun != "" && k.Plural == k.Name+"s" {
		plural = k.Noun + "s"
	}
	op := k.list().route(s, k.Path(), "list-"+k.Plural, "List "+plural, func(state engine.State, scope tenancy.Scope, q *Query, selection Selection[R]) any {
		if selection.Among == nil {
			selection.Among = k.All(state.Directory)
		}
		found, next := request.Select(&q.List, selection.Among, k.NameOf, func(record *R) bool {
			return k.inScope(scope, state.Directory, record) && k.selected(q.Selector(), state.Directory, record) && selection.Keep(record)
		})
		return endpoint.PageOf(found, next, func(record *R) T { return k.showNow(state, record) })
	})
	endpoint.DescribeReply(op, endpoint.SchemaOf[api.Page[T]](s))
}
