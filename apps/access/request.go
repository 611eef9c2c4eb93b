package access

import (
	"context"
	"encoding/json"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"slices"
	"strings"

	"github.com/locus-sdn/locus/apps/rest/api"
)

// public are the routes that hold no data, and so need no token.
var public = []string{"GET /{$}", "GET /web/", "GET /favicon.ico", "GET /healthz", "GET /readyz", "GET /openapi.json"}

type tenantKey struct{}

// Tenant returns the tenant that a request's token is tied to, or "" if it may see all.
func Tenant(ctx context.Context) string {
	tenant, _ := ctx.Value(tenantKey{}).(string)
	return tenant
}

func (g *Guard) protect(next http.Handler) http.Handler {
	open := http.NewServeMux()
	for _, pattern := range public {
		open.Handle(pattern, next)
	}
	machine, _ := os.Hostname() // without one, only the other names are known
	names := append([]string{"localhost", machine}, g.config.Hosts...)
	origins, logged := http.NewCrossOriginProtection(), sometimes()

	admit := func(r *http.Request) (tenant string, _ *api.Problem) {
		// A page can point a name of its own at this address, but it cannot know a token.
		if g.tokens == nil && !knownHost(names, r.Host) {
			return "", api.NewProblem(http.StatusForbidden, "the Host %.80q is not a name of this server; use its IP, or serve with --allow-host", r.Host)
		}
		if _, pattern := open.Handler(r); pattern != "" && r.ContentLength == 0 {
			return "", nil
		}
		// Reads are judged as writes are, since some make the switches work.
		if origins.Check(&http.Request{Method: http.MethodPost, Host: r.Host, Header: r.Header, URL: r.URL}) != nil {
			return "", api.NewProblem(http.StatusForbidden, "a web page of another origin may not use this API")
		}
		return g.authorize(r)
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body := g.pace.watch(w, r)
		tenant, problem := admit(r)
		if problem == nil {
			r = r.WithContext(context.WithValue(r.Context(), tenantKey{}, tenant))
			var release func()
			if release, problem = g.reserve(r, tenant, body); problem == nil {
				reply := &spool{ResponseWriter: w, held: heldReply{tenant: tenant, hangUp: clientOf(r.Context()).hangUp}}
				func() {
					defer release()
					next.ServeHTTP(reply, r)
				}()
				g.finish(reply)
				return
			}
		}
		// The URL stays out of the log, since a client may have put its token there.
		logged.Do(func() { g.log.WithField("from", r.RemoteAddr).Warn("request refused: ", problem.Detail) })
		if r.ContentLength != 0 {
			w.Header().Set("Connection", "close") // or the reply would wait for the body
		}
		text := describe(w.Header(), problem)
		w.WriteHeader(problem.Status)
		_, _ = w.Write(text) // It fails only when the client has left.
	})
}

func knownHost(names []string, header string) bool {
	bare := func(host string) string {
		return strings.ToLower(strings.TrimSuffix((&url.URL{Host: host}).Hostname(), "."))
	}
	host := bare(header)
	_, err := netip.ParseAddr(host)
	return err == nil || host == "" || slices.ContainsFunc(names, func(name string) bool { return bare(name) == host })
}

func (g *Guard) authorize(r *http.Request) (tenant string, _ *api.Problem) {
	if g.tokens == nil {
		return "", nil
	}
	scheme, secret := cutWord(r.Header.Get("Authorization"))
	if !strings.EqualFold(scheme, "Bearer") {
		return "", api.NewProblem(http.StatusUnauthorized, "this API needs a token: send Authorization: Bearer TOKEN, or give locus LOCUS_TOKEN or --token-file")
	}
	switch t := g.find(secret); {
	case t == nil:
		return "", api.NewProblem(http.StatusUnauthorized, "the token is not one of this server's")
	case !t.writes && r.Method != http.MethodGet && r.Method != http.MethodHead:
		return "", api.NewProblem(http.StatusForbidden, "the token is read-only")
	default:
		return t.tenant, nil
	}
}

// describe sets the headers of a refusal, and returns its body.
func describe(header http.Header, problem *api.Problem) []byte {
	header.Set("Content-Type", api.ProblemType)
	header.Set("X-Content-Type-Options", "nosniff")
	switch problem.Status {
	case http.StatusUnauthorized:
		header.Set("WWW-Authenticate", `Bearer realm="locus"`)
	case http.StatusServiceUnavailable, http.StatusTooManyRequests:
		header.Set("Retry-After", "1")
	}
	body, _ := json.Marshal(problem) // no value of this type fails
	return append(body, '\n')
}
