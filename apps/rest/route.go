package rest

import (
	"context"
	"net/http"
	"reflect"
	"strconv"

	"github.com/danielgtaylor/huma/v2"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/request"
	"github.com/locus-sdn/locus/apps/internal/tenancy"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

const jsonType = "application/json"

// switchesPath is where the reports on one switch are, under its name.
const switchesPath = "/v1/switches"

type reply[T any] struct {
	Status int
	Body   T
}

func written[T any](body T, created bool) *reply[T] {
	if created {
		return &reply[T]{http.StatusCreated, body}
	}
	return &reply[T]{http.StatusOK, body}
}

// route adds an operation whose errors become problem documents, and returns its description.
func route[I, O any](s *server, method, path, id, summary string, handle func(context.Context, *I) (*O, error)) *huma.Operation {
	op := huma.Operation{Method: method, Path: path, OperationID: id, Summary: summary}
	huma.Register(s.api, op, func(ctx context.Context, in *I) (*O, error) {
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
	item := s.api.OpenAPI().Paths[path]
	return map[string]*huma.Operation{
		http.MethodGet: item.Get, http.MethodPut: item.Put, http.MethodPost: item.Post, http.MethodDelete: item.Delete,
	}[method]
}

func get[I, T any](s *server, path, id, summary string, read func(context.Context, *I) (T, error)) {
	route(s, http.MethodGet, path, id, summary, func(ctx context.Context, in *I) (*reply[T], error) {
		body, err := read(ctx, in)
		return &reply[T]{http.StatusOK, body}, err
	})
}

func schemaOf[T any](s *server) *huma.Schema {
	return s.api.OpenAPI().Components.Schemas.Schema(reflect.TypeFor[T](), true, "")
}

// describeBody documents a body that the handler decodes itself.
func describeBody(op *huma.Operation, schema *huma.Schema, required bool) {
	op.RequestBody = &huma.RequestBody{Required: required, Content: map[string]*huma.MediaType{jsonType: {Schema: schema}}}
}

// describeCreated documents that an operation replies 201 as it does 200.
func describeCreated(op *huma.Operation) {
	created := *op.Responses[strconv.Itoa(http.StatusOK)]
	created.Description = http.StatusText(http.StatusCreated)
	op.Responses[strconv.Itoa(http.StatusCreated)] = &created
}

// kind is one kind of named object: R in the directory, and T on the wire.
type kind[R, T any] struct {
	path, id, noun string
	// needsBody says that some field of T is required.
	needsBody bool
	find      func(*location.Directory, string) *R
	show      func(engine.State, *R) T
	put       func(tx *location.Tx, name string, body T) error
	delete    func(tx *location.Tx, name string) error
	// prepare, if set, sees a body before its transaction.
	prepare func(state engine.State, name string, body *T)
	// inScope and admit are for the kinds that tenants have. admit checks a body within its transaction.
	inScope func(tenancy.Scope, *location.Directory, *R) bool
	admit   func(scope tenancy.Scope, d *location.Directory, name string, body *T) error
}

// visible is find, for what is in scope.
func (k kind[R, T]) visible(scope tenancy.Scope, d *location.Directory, name string) *R {
	if record := k.find(d, name); record != nil && (scope == tenancy.All || k.inScope != nil && k.inScope(scope, d, record)) {
		return record
	}
	return nil
}

// routes adds GET, PUT and DELETE of one object.
func (k kind[R, T]) routes(s *server) {
	path := k.path + "/{name}"
	get(s, path, "get-"+k.id, "Show a "+k.noun, func(ctx context.Context, in *request.Name) (object T, err error) {
		s.engine.Read(func(state engine.State) {
			if record := k.visible(tenancy.Of(ctx), state.Directory, in.Name); record != nil {
				object = k.show(state, record)
			} else {
				err = notFound(k.noun, in.Name)
			}
		})
		return object, err
	})

	put := route(s, http.MethodPut, path, "put-"+k.id, "Create or replace a "+k.noun,
		func(ctx context.Context, in *request.NamedWrite) (*reply[T], error) {
			body, err := request.Decode[T](&in.Write)
			if err != nil {
				return nil, err
			}
			return k.replace(ctx, s, &in.Write, in.Name, body)
		})
	describeBody(put, schemaOf[T](s), k.needsBody)
	describeCreated(put)

	route(s, http.MethodDelete, path, "delete-"+k.id, "Delete a "+k.noun,
		func(ctx context.Context, in *request.NamedWrite) (*struct{}, error) {
			return nil, s.write(ctx, &in.Write, func(tx *location.Tx) error {
				if scope := tenancy.Of(ctx); scope != tenancy.All && k.visible(scope, tx.Directory, in.Name) == nil {
					return notFound(k.noun, in.Name)
				}
				return k.delete(tx, in.Name)
			})
		})
}

func (k kind[R, T]) replace(ctx context.Context, s *server, in *request.Write, name string, body T) (*reply[T], error) {
	if k.prepare != nil {
		s.engine.Read(func(state engine.State) { k.prepare(state, name, &body) })
	}
	return k.change(ctx, s, in, name, func(tx *location.Tx) error {
		if k.admit != nil {
			if err := k.admit(tenancy.Of(ctx), tx.Directory, name, &body); err != nil {
				return err
			}
		}
		return k.put(tx, name, body)
	})
}

// change runs a transaction that leaves an object of that name, and replies with the object.
func (k kind[R, T]) change(ctx context.Context, s *server, in *request.Write, name string, edit func(*location.Tx) error) (*reply[T], error) {
	var before, after *R
	err := s.write(ctx, in, func(tx *location.Tx) error {
		before = k.find(tx.Directory, name)
		err := edit(tx)
		after = k.find(tx.Directory, name)
		return err
	})
	if err != nil {
		return nil, err
	}
	var object T
	s.engine.Read(func(state engine.State) { object = k.show(state, after) })
	return written(object, before == nil), nil
}

// write runs a transaction, and then waits for the switches if the client asked for that.
func (s *server) write(ctx context.Context, in *request.Write, edit func(*location.Tx) error) error {
	scope := tenancy.Of(ctx)
	ticket, err := s.engine.Write(func(tx *location.Tx) error {
		if err := edit(tx); err != nil {
			return err
		}
		return scope.Confine(tx, s.engine.Displaced)
	})
	if err != nil || !in.Wait {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, in.Patience())
	defer cancel()
	if unconfirmed := ticket.Wait(ctx); len(unconfirmed) > 0 {
		return notConfirmed(scope, unconfirmed, in.Patience())
	}
	return nil
}

func pageOf[R, T any](records []R, next string, show func(R) T) api.Page[T] {
	page := api.Page[T]{Items: make([]T, len(records)), Next: next}
	for i, record := range records {
		page.Items[i] = show(record)
	}
	return page
}

// is reports whether a filter is unset or equals the value.
func is[T ~string](filter string, value T) bool { return filter == "" || filter == string(value) }

func isBool(filter string, value bool) bool { return is(filter, strconv.FormatBool(value)) }

// list returns a copy that encodes as an array even when it is empty.
func list(items []string) []string { return append([]string{}, items...) }
