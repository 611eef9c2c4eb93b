package rest

import (
	"context"

	"github.com/danielgtaylor/huma/v2"

	"github.com/locus-sdn/locus/apps/internal/endpoint"
	"github.com/locus-sdn/locus/apps/rest/api"
)

// switchesPath is where the reports on one switch are, under its name.
const switchesPath = "/v1/switches"

// These are short for what package endpoint has.

func route[I, O any](s *server, method, path, id, summary string, handle func(context.Context, *I) (*O, error)) *huma.Operation {
	return endpoint.Route(s.Server, method, path, id, summary, handle)
}

func get[I, T any](s *server, path, id, summary string, read func(context.Context, *I) (T, error)) *huma.Operation {
	return endpoint.Get(s.Server, path, id, summary, read)
}

func pageOf[R, T any](records []R, next string, show func(R) T) api.Page[T] {
	return endpoint.PageOf(records, next, show)
}

func is[T ~string](filter string, value T) bool { return endpoint.Is(filter, value) }

var (
	isBool   = endpoint.IsBool
	list     = endpoint.Array
	notFound = endpoint.NotFound
)
