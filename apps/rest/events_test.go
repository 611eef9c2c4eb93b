package rest_test

import (
	"bufio"
	"context"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest"
)

func startWithFeed(t *testing.T) *fixture {
	feed := new(rest.Feed)
	f := start(t, feed.App())
	f.handler = rest.New(f.engine, rest.Options{Feed: feed})
	return f
}

// gatedStream is a client that accepts each write only when the test reads it.
type gatedStream struct {
	*httptest.ResponseRecorder
	ctx    context.Context
	writes chan string
}

func (g gatedStream) Write(text []byte) (int, error) {
	select {
	case g.writes <- string(text):
		return len(text), nil
	case <-g.ctx.Done():
		return 0, g.ctx.Err()
	}
}

func (f *fixture) watch() gatedStream {
	g := gatedStream{httptest.NewRecorder(), f.t.Context(), make(chan string)}
	go f.handler.ServeHTTP(g, httptest.NewRequestWithContext(g.ctx, http.MethodGet, "/v1/events", nil))
	if first := <-g.writes; first != "event: ready\ndata: {\"type\":\"ready\"}\n\n" {
		f.t.Fatalf("the stream starts with %q", first)
	}
	return g
}

// until returns all that is sent up to the write that has the text.
func (g gatedStream) until(t *testing.T, text string) (all string) {
	t.Helper()
	deadline := time.After(time.Minute)
	for !strings.Contains(all, text) {
		select {
		case write := <-g.writes:
			all += write
		case <-deadline:
			t.Fatalf("no %s in %.2000s", text, all)
		}
	}
	return all
}

func TestEventsCarryWhatGetReturns(t *testing.T) {
	f := startWithFeed(t)
	server := httptest.NewServer(f.handler)
	defer server.Close()
	response, err := (&http.Client{Timeout: time.Minute}).Get(server.URL + "/v1/events")
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if got := response.Header.Get("Content-Type"); got != "text/event-stream" {
		t.Fatalf("the type is %q", got)
	}
	lines := bufio.NewScanner(response.Body)
	expect := func(kind, name, object string) {
		t.Helper()
		var message [3]string
		for i := range message {
			lines.Scan()
			message[i] = lines.Text()
		}
		var data struct {
			Type, Name string
			Deleted    bool
			Object     json.RawMessage
		}
		err := json.Unmarshal([]byte(strings.TrimPrefix(message[1], "data: ")), &data)
		if err != nil || message[0] != "event: "+kind || data.Type != kind || data.Name != name ||
			string(data.Object) != object || data.Deleted != (name != "" && object == "") {
			t.Fatalf("got %q, want %s %q %s", message, kind, name, object)
		}
	}
	expect("ready", "", "")
	expect("switch", "tor1", f.want(http.StatusCreated, "PUT /v1/switches/tor1", ""))
	expect("network", "blue", f.want(http.StatusCreated, "PUT /v1/networks/blue", ""))
	expect("vm", `data: "x"`, f.want(http.StatusCreated, "PUT /v1/vms/data:%20%22x%22", `{"network":"blue","mac":"02:00:00:00:00:01"}`))
	f.want(http.StatusUnprocessableEntity, "PUT /v1/vms/refused", `{"network":"blue","mac":"none"}`)
	f.want(http.StatusNoContent, "DELETE /v1/vms/data:%20%22x%22", "")
	expect("vm", `data: "x"`, "")
}

func TestAStalledClientDelaysNoWriteAndIsToldToResync(t *testing.T) {
	f := startWithFeed(t)
	stalled := f.watch()
	f.want(http.StatusCreated, "PUT /v1/networks/blue", "")
	all := manyVMs(3000)
	for i := 0; i < len(all); i += 500 {
		f.write(func(tx *location.Tx) error { return tx.PutVMs(all[i : i+500]) })
	}
	if got := stalled.until(t, `{"type":"resync","kind":"vm"}`); strings.Count(got, "event: vm") > 1000 {
		t.Errorf("%d VMs were kept for the client", strings.Count(got, "event: vm"))
	}
	f.want(http.StatusNoContent, "DELETE /v1/vms/vm7", "")
	stalled.until(t, `{"type":"vm","name":"vm7","deleted":true}`)

	if got := f.want(http.StatusOK, "GET /v1/summary", ""); got != `{"networks":1,"vms":{"active":0,"pending":2999,"down":0}}` {
		t.Errorf("the summary is %s", got)
	}
}

func TestStreamsAreLimited(t *testing.T) {
	f := startWithFeed(t)
	for range 256 {
		f.watch()
	}
	if got := f.want(http.StatusServiceUnavailable, "GET /v1/events", ""); !strings.Contains(got, "256 event streams") {
		t.Errorf("got %s", got)
	}
}
