package manage

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/cmd/locus/internal/document"
	"github.com/locus-sdn/locus/cmd/locus/internal/manifest"
	"github.com/locus-sdn/locus/cmd/locus/internal/progress"
	"github.com/locus-sdn/locus/cmd/locus/internal/table"
	"github.com/locus-sdn/locus/internal/catalog"
)

// Apply makes the directory agree with some files, and prints the differences.
func (s Session) Apply(ctx context.Context, kinds []catalog.Kind, source table.Source, paths []string, query url.Values) error {
	files, err := manifest.Read(kinds, source, paths)
	if err != nil {
		return err
	}
	result, err := s.apply(ctx, files, query)
	if err != nil {
		return files.Locate(err)
	}
	return s.printApplied(result)
}

// Import registers the VMs of a file. Only a dry run prints each difference.
func (s Session) Import(ctx context.Context, kinds []catalog.Kind, source table.Source, path string, dryRun bool, bar *progress.Bar) error {
	defer bar.Clear()
	files, err := manifest.ReadVMs(kinds, source, path, func(done, total int) { bar.Show("reading", done, total) })
	if err != nil {
		return err
	}
	s.Client.HTTP.Transport = progress.Upload{
		Bar: bar, Next: s.Client.HTTP.Transport, Sending: "sending", Sent: fmt.Sprintf("sent; registering %d VMs", files.Len()),
	}
	result, err := s.apply(ctx, files, url.Values{"dry_run": {strconv.FormatBool(dryRun)}, "brief": {strconv.FormatBool(!dryRun)}})
	if bar.Clear(); err != nil {
		return files.Locate(err)
	}
	return s.printApplied(result)
}

func (s Session) apply(ctx context.Context, files *manifest.Files, query url.Values) (result api.Applied, err error) {
	if s.Client.Wait {
		query.Set("wait", "true")
	}
	if s.Client.Wait && s.Client.Timeout != 0 {
		query.Set("timeout", s.Client.Timeout.String())
	}
	_, err = s.Client.Do(ctx, http.MethodPost, "/v1/apply", query, files.Manifest, &result)
	return result, err
}

var signs = map[string]string{api.ActionCreate: "+", api.ActionUpdate: "~", api.ActionDelete: "-"}

func (s Session) printApplied(result api.Applied) error {
	return s.Out.Result(result, func() {
		for _, d := range result.Differences {
			s.Out.Linef("%s %s %s", signs[d.Action], d.Kind, d.Name)
			for _, f := range d.Fields {
				if d.Action == api.ActionUpdate {
					s.Out.Linef("    %s: %s -> %s", f.Field, setting(f.Old), setting(f.New))
				} else if result.DryRun {
					s.Out.Linef("    %s: %s", f.Field, setting(f.New))
				}
			}
		}
		format := "%d created, %d updated, %d deleted, %d unchanged"
		if result.DryRun {
			format = "dry run: %d to create, %d to update, %d to delete, %d unchanged"
		}
		s.Out.Linef(format, result.Created, result.Updated, result.Deleted, result.Unchanged)
	})
}

// setting spells a value that was decoded from JSON.
func setting(value any) string {
	switch value := value.(type) {
	case nil:
		return "(none)"
	case string:
		return value
	case []any:
		var items []string
		for _, item := range value {
			items = append(items, setting(item))
		}
		return "[" + strings.Join(items, ", ") + "]"
	}
	encoded, _ := json.Marshal(value) // It came from JSON.
	return string(encoded)
}

// export returns the server's own text, so that it holds the kinds and fields that this program does not know.
func export(ctx context.Context, client *api.Client) (json.RawMessage, error) {
	var text jsontext.Value
	_, err := client.Do(ctx, http.MethodGet, "/v1/export", nil, nil, &text)
	return json.RawMessage(text), err
}

// ExportJSON prints all that was declared. The session must print JSON.
func (s Session) ExportJSON(ctx context.Context) error {
	m, err := export(ctx, s.Client)
	if err != nil {
		return err
	}
	return s.Out.Result(m, func() {})
}

// ExportYAML writes all that was declared.
func ExportYAML(ctx context.Context, client *api.Client, w io.Writer) error {
	m, err := export(ctx, client)
	if err != nil {
		return err
	}
	return document.WriteYAML(w, string(m))
}
