package manage

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"reflect"
	"strconv"
	"strings"

	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/cmd/locus/internal/manifest"
	"github.com/locus-sdn/locus/cmd/locus/internal/render"
	"github.com/locus-sdn/locus/cmd/locus/internal/settings"
	"github.com/locus-sdn/locus/internal/catalog"
)

// pathOf puts a name in the place of {name}.
func pathOf(pattern, name string) (string, error) {
	if name == "" {
		return "", errors.New("name: must not be empty")
	}
	segment := url.PathEscape(name)
	if name == "." || name == ".." {
		segment = strings.ReplaceAll(name, ".", "%2E")
	}
	return strings.Replace(pattern, "{name}", segment, 1), nil
}

// call makes a request about one object, and returns a pointer to the object of the reply.
func (s Session) call(ctx context.Context, method string, kind catalog.Kind, name string, body any) (object any, status int, err error) {
	path, err := pathOf(kind.Path()+"/{name}", name)
	if method != http.MethodDelete {
		object = reflect.New(kind.Shown).Interface()
	}
	if err == nil && method == http.MethodGet {
		status, err = s.Client.Do(ctx, method, path, nil, nil, object)
	} else if err == nil {
		status, err = s.Client.Write(ctx, method, path, body, object)
	}
	return object, status, err
}

// write changes an object, and returns how its settings differ since. A new one has no differences.
func (s Session) write(ctx context.Context, method string, kind catalog.Kind, name string, body settings.Body) (object any, created bool, _ []catalog.Difference, _ error) {
	before, status, err := s.call(ctx, http.MethodGet, kind, name, nil)
	if err != nil && status == 0 {
		return nil, false, nil, err
	}
	existed := err == nil
	if object, status, err = s.call(ctx, method, kind, name, body); err != nil || !existed {
		return object, status == http.StatusCreated, nil, err
	}
	declaration := func(shown any) any {
		item := reflect.New(kind.Item).Elem()
		catalog.Copy(item, reflect.ValueOf(shown).Elem())
		return item.Interface()
	}
	differences, err := catalog.Compare(declaration(before), declaration(object))
	return object, status == http.StatusCreated, differences, err
}

// Add creates an object, or replaces its declaration. It names each setting that was
// left out and is now different, on notes if the result is printed as JSON.
func (s Session) Add(ctx context.Context, kind catalog.Kind, name string, body settings.Body, notes io.Writer) error {
	if _, fillsIn := kind.Item.FieldByName("Automatic"); fillsIn {
		body["automatic"] = []string{} // What a flag gives is pinned.
	}
	object, created, differences, err := s.write(ctx, http.MethodPut, kind, name, body)
	if err != nil {
		return err
	}
	var reset []string
	for _, d := range differences {
		if !body.Has(d.Field) && d.Old != nil {
			reset = append(reset, fmt.Sprintf("    reset %s: %s -> %s", d.Field, setting(d.Old), setting(d.New)))
		}
	}
	if len(reset) > 0 {
		reset = append(reset, fmt.Sprintf("\"locus %s set\" changes only the settings that it is given", kind.Name))
	}
	verb := "replaced"
	if created {
		verb = "created"
	}
	err = s.Out.Result(object, func() {
		s.Out.Linef("%s %s %s", verb, kind.Noun, name)
		for ; len(reset) > 0; reset = reset[1:] {
			s.Out.Linef("%s", reset[0])
		}
	})
	for _, line := range reset {
		fmt.Fprintln(notes, "locus:", render.Text(strings.TrimSpace(line)))
	}
	return err
}

// Set changes some settings of an object, and prints what is different.
func (s Session) Set(ctx context.Context, kind catalog.Kind, name string, patch settings.Body) error {
	object, _, differences, err := s.write(ctx, http.MethodPatch, kind, name, patch)
	if err != nil {
		return err
	}
	return s.Out.Result(object, func() {
		verb := "changed"
		if len(differences) == 0 {
			verb = "unchanged"
		}
		s.Out.Linef("%s %s %s", verb, kind.Noun, name)
		for _, d := range differences {
			s.Out.Linef("    %s: %s -> %s", d.Field, setting(d.Old), setting(d.New))
		}
	})
}

// List prints the objects that pass a filter.
func (s Session) List(ctx context.Context, kind catalog.Kind, filter url.Values) error {
	if s.Out.IsCSV() && kind.Shown == reflect.TypeFor[api.VM]() {
		kind.Table = catalog.Columns(strings.Join(manifest.Header(), " "), manifest.Row) // as vm import reads them
	}
	filter.Set("limit", strconv.Itoa(api.MaxPageSize))
	return s.printPages(ctx, kind.Path(), filter, kind.Table)
}

// Report prints a report on one object.
func (s Session) Report(ctx context.Context, report catalog.Report, name string, filter url.Values) error {
	path, err := pathOf(report.Path, name)
	if err != nil {
		return err
	}
	if report.Query != nil {
		filter.Set("limit", strconv.Itoa(api.MaxPageSize))
	}
	return s.printPages(ctx, path, filter, report.Table)
}

func (s Session) printPages(ctx context.Context, path string, query url.Values, table catalog.Table) error {
	pageType := reflect.StructOf([]reflect.StructField{
		{Name: "Items", Type: reflect.SliceOf(table.Item), Tag: `json:"items"`}, {Name: "Next", Type: reflect.TypeFor[string](), Tag: `json:"next"`},
	})
	items := []any{}
	for {
		page := reflect.New(pageType).Elem()
		if _, err := s.Client.Do(ctx, http.MethodGet, path, query, nil, page.Addr().Interface()); err != nil {
			return err
		}
		for _, item := range page.Field(0).Seq2() {
			items = append(items, item.Addr().Interface())
		}
		if page.Field(1).IsZero() {
			return printList(s, items, table.Header, table.Row)
		}
		query.Set("next", page.Field(1).String())
	}
}

// Show prints every field of one object.
func (s Session) Show(ctx context.Context, kind catalog.Kind, name string) error {
	object, _, err := s.call(ctx, http.MethodGet, kind, name, nil)
	if err != nil {
		return err
	}
	if basis := catalog.Field(reflect.ValueOf(object).Elem(), "basis"); basis.IsValid() && !s.Out.IsJSON() {
		basis.SetZero() // It means something only to a program that writes the object back.
	}
	return s.Out.Object(object)
}

// Remove deletes objects one by one. It goes on after a refusal, and reports them all.
func (s Session) Remove(ctx context.Context, kind catalog.Kind, names []string) error {
	deleted := []string{}
	var failures []error
	for _, name := range names {
		_, _, err := s.call(ctx, http.MethodDelete, kind, name, nil)
		problem, answered := errors.AsType[*api.Problem](err)
		if err == nil || answered && problem.Stored {
			deleted = append(deleted, name)
		}
		if err != nil && len(names) > 1 {
			err = fmt.Errorf("%s %q: %w", kind.Noun, name, err)
		}
		if failures = append(failures, err); err != nil && !answered {
			break
		}
	}
	return errors.Join(append(failures, s.Out.Result(map[string][]string{"deleted": deleted}, func() {
		for _, name := range deleted {
			s.Out.Linef("deleted %s %s", kind.Noun, name)
		}
	}))...)
}
