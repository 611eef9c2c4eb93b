package resource

import (
	"context"
	"net/http"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/endpoint"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/request"
	"github.com/locus-sdn/locus/apps/internal/tenancy"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/internal/catalog"
)

const mergePatchType = "application/merge-patch+json"

// Reply is one object.
type Reply[T any] struct {
	Status int
	ETag   string `header:"ETag" doc:"Changes with the object's settings and labels, and not with its status"`
	Body   T
}

// Path returns the route that lists the kind.
func (k *Kind[R, S, T]) Path() string { return "/v1/" + k.Plural }

func (k *Kind[R, S, T]) routes(s *endpoint.Server) {
	path := k.Path() + "/{name}"
	k.describeShown(s)
	if k.forTenants() {
		s.TenantPaths = append(s.TenantPaths, k.Path(), path)
	}
	endpoint.Route(s, http.MethodGet, path, "get-"+k.Name, "Show a "+k.noun(), func(ctx context.Context, in *request.Name) (reply *Reply[T], err error) {
		s.Engine.Read(func(state engine.State) {
			if record := k.Visible(tenancy.Of(ctx), state.Directory, in.Name); record != nil {
				reply = k.reply(http.StatusOK, k.showNow(state, record))
			} else {
				err = endpoint.NotFound(k.noun(), in.Name)
			}
		})
		return reply, err
	})
	k.listRoute(s)
	if k.PartOf == "" {
		k.writeRoutes(s, path)
	}
	if k.Routes != nil {
		k.Routes(s, k)
	}
}

func (k *Kind[R, S, T]) reply(status int, shown T) *Reply[T] {
	return &Reply[T]{status, k.etag(shown), shown}
}

func (k *Kind[R, S, T]) writeRoutes(s *endpoint.Server, path string) {
	put := endpoint.Route(s, http.MethodPut, path, "put-"+k.Name, "Create a "+k.noun()+", or replace all its settings",
		func(ctx context.Context, in *request.ConditionalWrite) (*Reply[T], error) {
			body, err := request.Decode[T](&in.Write)
			if err != nil {
				return nil, err
			}
			return k.Put(ctx, s, &in.Write, in.Name, body)
		})
	schema, required := k.WriteSchema(s)
	endpoint.DescribeBody(put, schema, required)
	endpoint.DescribeCreated(put)

	patch := endpoint.Route(s, http.MethodPatch, path, "patch-"+k.Name, "Change some settings of a "+k.noun(),
		func(ctx context.Context, in *request.ConditionalWrite) (*Reply[T], error) {
			patch, err := request.DecodePatch[T](&in.Write)
			if err != nil {
				return nil, err
			}
			return k.Change(ctx, s, &in.Write, in.Name, func(tx endpoint.Tx, old *R) error { return k.patch(tx, old, patch) })
		})
	endpoint.DescribeBody(patch, k.patchSchema(s), true)
	patch.RequestBody.Content[mergePatchType] = patch.RequestBody.Content[endpoint.JSON]

	endpoint.Route(s, http.MethodDelete, path, "delete-"+k.Name, "Delete a "+k.noun(),
		func(ctx context.Context, in *request.ConditionalWrite) (*struct{}, error) {
			return nil, s.Write(ctx, &in.Write, func(tx endpoint.Tx) error {
				// The directory tells the operator why a hidden record stays.
				if k.Find(tx.Directory, in.Name) == nil || tx.Scope != tenancy.All && !k.Has(tx.Scope, tx.Directory, in.Name) {
					return endpoint.NotFound(k.noun(), in.Name)
				}
				if err := k.checkConditions(tx, &in.Write, in.Name); err != nil {
					return err
				}
				tx.Deletes()
				return k.delete(tx.Tx, in.Name)
			})
		})
}

func (k *Kind[R, S, T]) checkConditions(tx endpoint.Tx, in *request.Write, name string) error {
	if !in.Conditional() {
		return nil
	}
	var etag string
	if record := k.Visible(tx.Scope, tx.Directory, name); record != nil {
		etag = k.etag(k.showNow(tx.State, record))
	}
	return in.CheckConditions(k.noun(), name, etag)
}

// Put creates an object or replaces it, if the request's preconditions hold.
func (k *Kind[R, S, T]) Put(ctx context.Context, s *endpoint.Server, in *request.Write, name string, body T) (*Reply[T], error) {
	return k.write(ctx, s, in, name, func(tx endpoint.Tx) error {
		if err := k.checkConditions(tx, in, name); err != nil {
			return err
		}
		return k.replace(tx, name, body)
	})
}

// Change edits an object that exists, if the request's preconditions hold.
func (k *Kind[R, S, T]) Change(ctx context.Context, s *endpoint.Server, in *request.Write, name string, edit func(endpoint.Tx, *R) error) (*Reply[T], error) {
	return k.write(ctx, s, in, name, func(tx endpoint.Tx) error {
		record := k.Visible(tx.Scope, tx.Directory, name)
		if record == nil {
			return endpoint.NotFound(k.noun(), name)
		}
		if err := k.checkConditions(tx, in, name); err != nil {
			return err
		}
		return edit(tx, record)
	})
}

// write runs a transaction that leaves an object of that name, and replies with the object.
func (k *Kind[R, S, T]) write(ctx context.Context, s *endpoint.Server, in *request.Write, name string, edit func(endpoint.Tx) error) (*Reply[T], error) {
	var before, after *R
	var labels map[string]string
	err := s.Write(ctx, in, func(tx endpoint.Tx) error {
		tx.About(k.ID(), name)
		before = k.Find(tx.Directory, name)
		err := edit(tx)
		after, labels = k.Find(tx.Directory, name), tx.Records.Labels(k.Plural, name).Map()
		return err
	})
	if err != nil {
		return nil, err
	}
	var shown T
	s.Engine.Read(func(state engine.State) { shown = k.show(state, after, labels) })
	return k.reply(endpoint.Written(before == nil), shown), nil
}

// Accept returns the declaration that a client means by a body, if it may make it.
func (k *Kind[R, S, T]) Accept(tx endpoint.Tx, name string, body T) (item Item[S], err error) {
	if old := k.Visible(tx.Scope, tx.Directory, name); old != nil && k.Keep != nil {
		if err := k.Keep(tx.State, old, &body); err != nil {
			return item, err
		}
	} else if automatic := valueOf(&body).FieldByName("Automatic"); automatic.IsValid() {
		automatic.SetZero() // Locus has filled nothing in yet.
	}
	item.read(valueOf(&body))
	item.Name = name
	return item, k.admit(tx, &item, nil)
}

// replace creates an object, or replaces its settings and labels.
func (k *Kind[R, S, T]) replace(tx endpoint.Tx, name string, body T) error {
	item, err := k.Accept(tx, name, body)
	if err == nil {
		err = k.put(tx.Tx, item)
	}
	if err != nil {
		return err
	}
	return k.Label(tx.Tx, name, item.Labels)
}

// patch changes some settings. One that it gives a value is no longer automatic, unless it gives that list too.
func (k *Kind[R, S, T]) patch(tx endpoint.Tx, record *R, patch request.Patch) error {
	name, shown := k.NameOf(record), k.showNow(tx.State, record)
	if field := catalog.Field(valueOf(&shown), "automatic"); field.IsValid() {
		names := append([]string{}, field.Interface().([]string)...)
		*field.Addr().Interface().(*[]string) = slices.DeleteFunc(names, func(name string) bool { return patch[name] != nil })
	}
	body, err := request.Merge(shown, patch)
	if err != nil {
		return err
	}
	if field := catalog.Field(valueOf(&body), "automatic"); field.IsValid() && field.IsNil() {
		*field.Addr().Interface().(*[]string) = []string{}
	}
	var item Item[S]
	if item.read(valueOf(&body)); item.Name != name {
		return location.Refuse(location.Invalid, "name", "a %s cannot be renamed", k.noun())
	}
	if delete(patch, "labels"); len(patch) > 0 {
		return k.replace(tx, name, body)
	}
	// Labels alone do not declare an object that the fabric found.
	return k.Label(tx.Tx, name, item.Labels)
}

// Visible is Find, for the objects that a scope has.
func (k *Kind[R, S, T]) Visible(scope tenancy.Scope, d *location.Directory, name string) *R {
	if record := k.Find(d, name); record != nil && k.inScope(scope, d, record) {
		return record
	}
	return nil
}
