package apps

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/sirupsen/logrus/hooks/test"

	"github.com/locus-sdn/locus/apps/access"
	"github.com/locus-sdn/locus/apps/internal/core"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest"
	"github.com/locus-sdn/locus/apps/testdata/mirror"
	"github.com/locus-sdn/locus/internal/catalog"
)

// The tokens of the operator, of the tenant that the examples name, and of another.
const operatorToken, acmeToken, rivalToken = "operator-0123456789", "acme-0123456789abcd", "rival-0123456789abc"

// site is a server with every app and the mirror app, as one token has it.
type site struct {
	t          *testing.T
	url, token string
	store      location.Store
	kinds      []catalog.Kind
	// mirrors is what the mirror app has been told of.
	mirrors map[string]bool
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func emptyStore(t *testing.T) location.Store {
	store, err := location.OpenBolt(t.TempDir())
	check(t, err)
	t.Cleanup(func() { store.Close() })
	return store
}

func openSite(t *testing.T, store location.Store) site {
	log, _ := test.NewNullLogger()
	s, feed := site{t: t, token: operatorToken, store: store, mirrors: map[string]bool{}}, new(rest.Feed)
	all := append(Config{Log: log}.all(), feed.App(), mirror.App(func(name string, exists bool) { s.mirrors[name] = exists }))
	e, err := engine.New(engine.Config{Store: store, Apps: all, Log: log})
	check(t, err)
	kinds, err := core.Kinds(e.Kinds())
	check(t, err)
	tokens := filepath.Join(t.TempDir(), "tokens")
	check(t, os.WriteFile(tokens, []byte(operatorToken+" read-write\n"+acmeToken+" read-write acme\n"+rivalToken+" read-write rival\n"), 0o600))
	guard, err := access.New(access.Config{Tokens: tokens}, log)
	check(t, err)
	server := httptest.NewServer(guard.Server(rest.New(e, rest.Options{Feed: feed, Store: store})).Handler)
	t.Cleanup(server.Close)
	s.url, s.kinds = server.URL, kinds.Describe()
	return s
}

func (s site) as(token string) site {
	s.token = token
	return s
}

func (s site) open(ctx context.Context, line, body string, headers ...string) *http.Response {
	s.t.Helper()
	method, path, _ := strings.Cut(line, " ")
	request, err := http.NewRequestWithContext(ctx, method, s.url+path, strings.NewReader(body))
	check(s.t, err)
	request.Header.Set("Authorization", "Bearer "+s.token)
	for i := 0; i < len(headers); i += 2 {
		request.Header.Add(headers[i], headers[i+1])
	}
	response, err := http.DefaultClient.Do(request)
	check(s.t, err)
	return response
}

// send makes a request such as "GET /v1/vms". Headers are pairs of name and value.
func (s site) send(line, body string, headers ...string) (status int, text, etag string) {
	s.t.Helper()
	response := s.open(s.t.Context(), line, body, headers...)
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	check(s.t, err)
	return response.StatusCode, strings.TrimSpace(string(reply)), response.Header.Get("ETag")
}

// want returns the body of a reply that has some status, and some text in it.
func (s site) want(status int, part, line, body string, headers ...string) string {
	s.t.Helper()
	got, text, _ := s.send(line, body, headers...)
	if got != status || !strings.Contains(text, part) {
		s.t.Fatalf("%s %s %q\n got %d %s\nwant %d with %s", line, body, headers, got, text, status, part)
	}
	return text
}

func (s site) get(path string) string {
	s.t.Helper()
	return s.want(http.StatusOK, "", "GET "+path, "")
}

// watch opens the event stream. Its result reads on until an event has some text, and returns all that came.
func (s site) watch() (until func(text string) string) {
	ctx, cancel := context.WithTimeout(s.t.Context(), time.Minute)
	response := s.open(ctx, "GET /v1/events", "")
	s.t.Cleanup(func() { cancel(); response.Body.Close() })
	lines := bufio.NewScanner(response.Body)
	until = func(text string) (all string) {
		s.t.Helper()
		for !strings.Contains(all, text) {
			if !lines.Scan() {
				s.t.Fatalf("no event has %s:\n%s", text, all)
			}
			all += lines.Text() + "\n"
		}
		return all
	}
	until(`{"type":"ready"}`)
	return until
}

// example is the object that a kind's declaration gives.
type example struct {
	name string
	// list is the manifest's list that declares it, written its route for writes, and path the one of its own kind.
	list, written, path string
}

func exampleOf(t *testing.T, kind catalog.Kind) example {
	var item struct{ Name string }
	check(t, json.Unmarshal([]byte(kind.Example), &item))
	e := example{name: item.Name, list: kind.Plural, path: kind.Path() + "/" + item.Name}
	if kind.PartOf != "" {
		e.list = kind.PartOf
	}
	e.written = "/v1/" + e.list + "/" + e.name
	return e
}

// manifestOf returns the examples of some kinds. It has a list for each of all, even if that is empty.
func manifestOf(t *testing.T, all, some []catalog.Kind) string {
	lists := map[string][]json.RawMessage{}
	for _, kind := range all {
		lists[exampleOf(t, kind).list] = []json.RawMessage{}
	}
	for _, kind := range some {
		list := exampleOf(t, kind).list
		lists[list] = append(lists[list], json.RawMessage(kind.Example))
	}
	text, err := json.Marshal(lists)
	check(t, err)
	return string(text)
}
