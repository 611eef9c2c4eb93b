package rest

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/resource"
	"github.com/locus-sdn/locus/apps/internal/tenancy"
	"github.com/locus-sdn/locus/apps/rest/api"
)

const (
	eventStreamType = "text/event-stream"
	// gathering is the least time between two batches for one client.
	gathering = 100 * time.Millisecond
	heartbeat = 15 * time.Second
	// sendTimeout is how long a client may take to accept one batch.
	sendTimeout = 30 * time.Second
)

// event is one message of the stream. Its type is also in its data, for clients that read only that.
type event struct {
	Type    string `json:"type"`
	Name    string `json:"name,omitempty"`
	Kind    string `json:"kind,omitempty"`
	Deleted bool   `json:"deleted,omitempty"`
	Object  any    `json:"object,omitempty"`
}

func (s *server) eventRoutes() {
	if s.Feed == nil {
		return
	}
	op := route(s, http.MethodGet, "/v1/events", "watch-events", "Follow changes as server-sent events",
		func(context.Context, *struct{}) (*huma.StreamResponse, error) {
			return &huma.StreamResponse{Body: func(ctx huma.Context) {
				r, w := humago.Unwrap(ctx)
				s.streams.serve(w, tenancy.Of(r.Context()), "streams", s.Quotas.Streams, func() { s.streamEvents(w, r) })
			}}, nil
		})
	var names []string
	for _, kind := range s.kinds.Describe() {
		names = append(names, kind.Name)
	}
	op.Description = "The events are ready, " + strings.Join(names, ", ") + ", link and resync. The data of each is one JSON object."
	op.Responses["200"].Content = map[string]*huma.MediaType{eventStreamType: {Schema: &huma.Schema{Type: huma.TypeString}}}
}

func (s *server) streamEvents(w http.ResponseWriter, r *http.Request) {
	var watcher *watcher
	s.engine.Read(func(state engine.State) { watcher = s.Feed.join(state, tenancy.Of(r.Context()), s.kinds) })
	if watcher == nil {
		writeProblem(w, api.NewProblem(http.StatusServiceUnavailable,
			"no more streams are taken: the most is %d event streams, of which tenants may have %d", mostWatchers, mostTenantWatchers))
		return
	}
	defer s.Feed.leave(watcher)
	w.Header().Set("Content-Type", eventStreamType)
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Accel-Buffering", "no") // for nginx
	if r.Method == http.MethodHead {
		return
	}

	err := send(w, encodeEvents([]event{{Type: "ready"}}))
	idle := time.NewTicker(heartbeat)
	defer idle.Stop()
	for err == nil {
		select {
		case <-r.Context().Done():
			return
		case <-idle.C:
			err = send(w, []byte(":\n\n"))
		case <-watcher.wake:
			err = send(w, encodeEvents(s.eventsOf(watcher.scope, s.Feed.take(watcher))))
			time.Sleep(gathering)
		}
	}
}

func send(w http.ResponseWriter, text []byte) error {
	control := http.NewResponseController(w)
	// A writer without deadlines still streams. In HTTP/2 one that passes while idle would end the stream.
	_ = control.SetWriteDeadline(time.Now().Add(sendTimeout))
	defer func() { _ = control.SetWriteDeadline(time.Time{}) }()
	if _, err := w.Write(text); err != nil {
		return err
	}
	return control.Flush()
}

func encodeEvents(events []event) []byte {
	var text bytes.Buffer
	for _, e := range events {
		fmt.Fprintf(&text, "event: %s\ndata: ", e.Type)
		_ = json.NewEncoder(&text).Encode(e) // The wire types always encode, and on one line.
		text.WriteByte('\n')
	}
	return text.Bytes()
}

func (s *server) eventsOf(scope tenancy.Scope, b backlog) (events []event) {
	s.engine.Read(func(state engine.State) {
		for i, kind := range s.kinds {
			// Links follow the first kind, which is the switches at their ends.
			if events = append(events, objectEvents(kind, scope, state, b.objects[i])...); i == 0 {
				events = append(events, linkEvents(state, b.links)...)
			}
		}
	})
	return events
}

func resync(kind string) []event { return []event{{Type: "resync", Kind: kind}} }

func objectEvents(kind resource.Any, scope tenancy.Scope, state engine.State, o owed[string]) (events []event) {
	if o.overflowed {
		return resync(kind.ID())
	}
	for _, name := range slices.Sorted(maps.Keys(o.keys)) {
		object := kind.Object(scope, state, name)
		events = append(events, event{Type: kind.ID(), Name: name, Object: object, Deleted: object == nil})
	}
	return events
}

func linkEvents(state engine.State, o owed[cable]) []event {
	const kind = "link"
	if o.overflowed {
		return resync(kind)
	}
	if len(o.keys) == 0 {
		return nil
	}
	var present, gone []event
	for _, l := range state.Topology.Links() {
		if _, changed := o.keys[cable{l.A, l.B}]; changed {
			delete(o.keys, cable{l.A, l.B})
			present = append(present, event{Type: kind, Object: showLink(state, l)})
		}
	}
	for c := range o.keys {
		gone = append(gone, event{Type: kind, Deleted: true, Object: api.Link{A: api.LinkEnd(c.a), B: api.LinkEnd(c.b)}})
	}
	// A port that was plugged elsewhere loses its old link first.
	return append(gone, present...)
}
