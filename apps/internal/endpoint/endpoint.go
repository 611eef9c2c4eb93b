// Package endpoint is what every route of the REST API is made with: its entry in the
// OpenAPI document, errors as problem documents, and writes that may wait for the switches.
//
// It may import the engine, request, tenancy and what they import.
package endpoint

import (
	"context"
	"net/http"
	"reflect"
	"strconv"

	"github.com/danielgtaylor/huma/v2"
	"github.com/sirupsen/logrus"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/request"
	"github.com/locus-sdn/locus/apps/internal/tenancy"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/controller"
)

// JSON is the media type of bodies.
const JSON = "application/json"

// huma takes these settings only as package variables.
func init() {
	huma.DefaultArrayNullable = false
	huma.NewError = newHumaError
}

// Server is the API of an engine.
type Server struct {
	Engine *engine.Engine
	API    huma.API
	// Log receives the failures that are not the client's fault.
	Log logrus.FieldLogger
	// Check may refuse each transaction, as its last step.
	Check func(Tx) error
	// TenantPaths are the routes that keep to a tenant's scope. Every other is the operator's.
	TenantPaths []string

	inFlight inFlight
}

// Tx is a transaction that a client asked for.
type Tx struct {
	*location.Tx
	Engine *engine.Engine
	State  engine.State
	Scope  tenancy.Scope

	subjects *[]subject
}

// Reply is a body and its status.
type Reply[T any] struct {
	Status int
	Body   T
}

// Written returns the status of a write's reply.
func Written(created bool) int {
	if created {
		return http.StatusCreated
	}
	return http.StatusOK
}

// Route adds an operation whose errors become problem documents, and returns its description.
func Route[I, O any](s *Server, method, path, id, summary string, handle func(context.Context, *I) (*O, error)) *huma.Operation {
	op := huma.Operation{Method: method, Path: path, OperationID: id, Summary: summary}
	huma.Register(s.API, op, func(ctx context.Context, in *I) (*O, error) {
		out, err := handle(ctx, in)
		if err == nil {
			return out, nil
		}
		problem := problemOf(err)
		if problem.Status == http.StatusInternalServerError || problem.Status == http.StatusInsufficientStorage {
			s.Log.WithError(err).WithField("operation", id).Error("a request failed")
		}
		return nil, problem
	})
	item := s.API.OpenAPI().Paths[path]
	return map[string]*huma.Operation{
		http.MethodGet: item.Get, http.MethodPut: item.Put, http.MethodPatch: item.Patch, http.MethodPost: item.Post, http.MethodDelete: item.Delete,
	}[method]
}

// Get adds a route that reads.
func Get[I, T any](s *Server, path, id, summary string, read func(context.Context, *I) (T, error)) *huma.Operation {
	return Route(s, http.MethodGet, path, id, summary, func(ctx context.Context, in *I) (*Reply[T], error) {
		body, err := read(ctx, in)
		return &Reply[T]{http.StatusOK, body}, err
	})
}

// Write runs a transaction, and then waits for the switches if the client asked for that.
func (s *Server) Write(ctx context.Context, in *request.Write, edit func(Tx) error) error {
	scope, subjects := tenancy.Of(ctx), new([]subject)
	ticket, err := s.inFlight.transact(s.Engine, subjects, func(state engine.State, tx *location.Tx) error {
		if err := edit(Tx{tx, s.Engine, state, scope, subjects}); err != nil {
			return err
		}
		return s.Check(Tx{tx, s.Engine, state, scope, subjects})
	})
	if request.EndTurn(ctx); err != nil {
		return err
	}
	return Await(ctx, in, ticket)
}

// Await waits for the switches to confirm a write, if the client asked for that.
func Await(ctx context.Context, in *request.Write, ticket *controller.Ticket) error {
	if !in.Wait {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, in.Patience())
	defer cancel()
	if unconfirmed := ticket.Wait(ctx); len(unconfirmed) > 0 {
		return notConfirmed(tenancy.Of(ctx), unconfirmed, in.Patience())
	}
	return nil
}

// SchemaOf returns a reference to the schema of a type.
func SchemaOf[T any](s *Server) *huma.Schema {
	return s.API.OpenAPI().Components.Schemas.Schema(reflect.TypeFor[T](), true, "")
}

// DescribeBody documents a body that the handler decodes itself.
func DescribeBody(op *huma.Operation, schema *huma.Schema, required bool) {
	op.RequestBody = &huma.RequestBody{Required: required, Content: map[string]*huma.MediaType{JSON: {Schema: schema}}}
}

// DescribeReply documents a reply whose Go type does not tell its schema.
func DescribeReply(op *huma.Operation, schema *huma.Schema) {
	op.Responses[strconv.Itoa(http.StatusOK)].Content = map[string]*huma.MediaType{JSON: {Schema: schema}}
}

// DescribeCreated documents that an operation replies 201 as it does 200.
func DescribeCreated(op *huma.Operation) {
	created := *op.Responses[strconv.Itoa(http.StatusOK)]
	created.Description = http.StatusText(http.StatusCreated)
	op.Responses[strconv.Itoa(http.StatusCreated)] = &created
}

// PageOf returns a page of a list.
func PageOf[R, T any](records []R, next string, show func(R) T) api.Page[T] {
	page := api.Page[T]{Items: make([]T, len(records)), Next: next}
	for i, record := range records {
		page.Items[i] = show(record)
	}
	return page
}

// Is reports whether a filter is unset or equals the value.
func Is[T ~string](filter string, value T) bool { return filter == "" || filter == string(value) }

// IsBool is Is for a filter that is true or false.
func IsBool(filter string, value bool) bool { return Is(filter, strconv.FormatBool(value)) }

// Array returns a copy that encodes as an array even when it is empty.
func Array(items []string) []string { return append([]string{}, items...) }
