package cluster

import (
	"context"
	"encoding/json"
	"net/http"
	"net/http/httputil"
	"net/url"
	"time"

	"github.com/locus-sdn/locus/apps/rest/api"
)

// forwardedHeader keeps two processes that each take the other for the leader from passing a request to and fro.
const forwardedHeader = "Locus-Forwarded"

// Forwarder returns the API of a process that does not lead. It passes each request on to the leader.
func (c *Cluster) Forwarder(self string, transport http.RoundTripper) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/healthz" {
			w.Header().Set("Content-Type", "application/json")
			_ = json.NewEncoder(w).Encode(api.Health{Status: "ok"}) // a client that has gone needs no reply
			return
		}
		ctx, cancel := context.WithCancel(r.Context())
		defer cancel()
		address, err := c.leaderSoon(ctx)
		leader, badURL := url.Parse(address)
		switch {
		case err != nil:
			unavailable(w, "this process cannot reach etcd: %v", err)
			return
		case address == "" || address == self || badURL != nil || r.Header.Get(forwardedHeader) != "":
			unavailable(w, "the cluster is electing a leader")
			return
		}
		go c.cancelIfDeposed(ctx, address, cancel)
		proxy := httputil.ReverseProxy{
			Transport: transport,
			Rewrite: func(p *httputil.ProxyRequest) {
				p.SetURL(leader)
				p.Out.Header.Set(forwardedHeader, "true")
				// This process has checked the origin against the name that the client used.
				p.Out.Header.Del("Origin")
				p.Out.Header.Del("Sec-Fetch-Site")
			},
			ErrorHandler: func(w http.ResponseWriter, _ *http.Request, err error) {
				unavailable(w, "the leader at %s did not reply, so a write may or may not have been stored: %v", address, err)
			},
		}
		proxy.ServeHTTP(w, r.WithContext(ctx))
	})
}

func (c *Cluster) leaderSoon(ctx context.Context) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, c.lease)
	defer cancel()
	return c.leaderOrStandIn(ctx)
}

// cancelIfDeposed ends a request to a leader that has vanished without a word.
func (c *Cluster) cancelIfDeposed(ctx context.Context, address string, cancel func()) {
	const interval = 250 * time.Millisecond
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(interval):
		}
		if now, err := c.leaderOrStandIn(ctx); err == nil && now != address {
			cancel()
		}
	}
}

func unavailable(w http.ResponseWriter, format string, args ...any) {
	w.Header().Set("Content-Type", "application/problem+json")
	w.Header().Set("Retry-After", "1")
	w.WriteHeader(http.StatusServiceUnavailable)
	_ = json.NewEncoder(w).Encode(api.NewProblem(http.StatusServiceUnavailable, format, args...)) // as above
}
