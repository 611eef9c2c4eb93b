// Package manage is the client commands: each calls the REST API and prints the
// result. It may import the API's client and its sibling packages, and knows nothing of flags.
package manage

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"net/url"
	"syscall"

	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/cmd/locus/internal/render"
)

// Session is what a command works with.
type Session struct {
	Client *api.Client
	Out    *render.Printer
}

// Advise adds the fix to an error that has a usual one.
func Advise(err error) error {
	if errors.Is(err, syscall.ECONNREFUSED) {
		return fmt.Errorf("%w\nstart it with \"locus serve\", or name its address with --api or LOCUS_API", err)
	}
	if _, unknown := errors.AsType[x509.UnknownAuthorityError](err); unknown {
		return fmt.Errorf("%w\nname the authority's certificate with --ca or LOCUS_CA", err)
	}
	return err
}

// Kind is one kind of object, and how it is listed.
type Kind[T, Spec any] struct {
	Noun       string
	collection func(*api.Client) api.Collection[T, Spec]
	header     []string
	row        func(T) []string
	// csvHeader and csvRow, if set, take their place in CSV.
	csvHeader []string
	csvRow    func(T) []string
}

// Add creates an object, or replaces its declaration.
func (k Kind[T, Spec]) Add(ctx context.Context, s Session, name string, spec Spec) error {
	object, created, err := k.collection(s.Client).Put(ctx, name, spec)
	if err != nil {
		return err
	}
	verb := "replaced"
	if created {
		verb = "created"
	}
	return s.Out.Result(object, func() { s.Out.Linef("%s %s %s", verb, k.Noun, name) })
}

// List prints the objects that pass a filter.
func (k Kind[T, Spec]) List(ctx context.Context, s Session, filter url.Values) error {
	objects, err := k.collection(s.Client).List(ctx, filter)
	if err != nil {
		return err
	}
	if s.Out.IsCSV() && k.csvRow != nil {
		return printList(s, objects, k.csvHeader, k.csvRow)
	}
	return printList(s, objects, k.header, k.row)
}

func printList[T any](s Session, items []T, header []string, row func(T) []string) error {
	return s.Out.Result(api.Page[T]{Items: items}, func() {
		rows := [][]string{header}
		for _, item := range items {
			rows = append(rows, row(item))
		}
		s.Out.Table(rows)
	})
}

// Show prints every field of one object.
func (k Kind[T, Spec]) Show(ctx context.Context, s Session, name string) error {
	object, err := k.collection(s.Client).Get(ctx, name)
	if err != nil {
		return err
	}
	return s.Out.Object(object)
}

// Remove deletes objects one by one. It goes on after a refusal, and reports them all.
func (k Kind[T, Spec]) Remove(ctx context.Context, s Session, names []string) error {
	deleted := []string{}
	var failures []error
	for _, name := range names {
		err := k.collection(s.Client).Delete(ctx, name)
		problem, answered := errors.AsType[*api.Problem](err)
		if err == nil || answered && problem.Stored {
			deleted = append(deleted, name)
		}
		if err != nil && len(names) > 1 {
			err = fmt.Errorf("%s %q: %w", k.Noun, name, err)
		}
		if failures = append(failures, err); err != nil && !answered {
			break
		}
	}
	return errors.Join(append(failures, s.Out.Result(map[string][]string{"deleted": deleted}, func() {
		for _, name := range deleted {
			s.Out.Linef("deleted %s %s", k.Noun, name)
		}
	}))...)
}
