package rest

import (
	"encoding/json"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/locus-sdn/locus/apps/internal/request"
	"github.com/locus-sdn/locus/apps/internal/tenancy"
	"github.com/locus-sdn/locus/apps/rest/api"
)

func writeProblem(w http.ResponseWriter, problem *api.Problem) {
	w.Header().Set("Content-Type", api.ProblemType)
	w.WriteHeader(problem.Status)
	_ = json.NewEncoder(w).Encode(problem) // It fails only when the client has left.
}

// refuseUnknownParameters keeps a misspelled filter or wait from being ignored.
func (s *server) refuseUnknownParameters(ctx huma.Context, next func(huma.Context)) {
	query, err := url.ParseQuery(ctx.URL().RawQuery)
	if err != nil {
		_ = huma.WriteErr(s.API, ctx, http.StatusBadRequest, "the query is not valid: "+err.Error())
		return
	}
	var known []string
	for _, parameter := range ctx.Operation().Parameters {
		if parameter.In == "query" {
			known = append(known, parameter.Name)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(query)) {
		if !slices.Contains(known, name) {
			_ = huma.WriteErr(s.API, ctx, http.StatusUnprocessableEntity, "", request.Unknown(name, "parameter", name, known))
			return
		}
	}
	next(ctx)
}

func (s *server) refuseTenants(mux *http.ServeMux, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if scope := tenancy.Of(r.Context()); scope != tenancy.All {
			_, pattern := mux.Handler(r)
			if _, path, _ := strings.Cut(pattern, " "); pattern != "" && !slices.Contains(s.TenantPaths, path) {
				writeProblem(w, api.NewProblem(http.StatusForbidden, "the token is for tenant %q, and %s is about the whole fabric", scope, pattern))
				return
			}
		}
		next.ServeHTTP(w, r)
	})
}

// explainUnrouted replaces the plain text of the mux's 404 and 405 with problem documents.
func explainUnrouted(mux *http.ServeMux) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		handler, pattern := mux.Handler(r)
		if pattern != "" {
			mux.ServeHTTP(w, r)
			return
		}
		handler.ServeHTTP(headersOnly{w}, r)
		if allowed := w.Header().Get("Allow"); allowed != "" {
			writeProblem(w, api.NewProblem(http.StatusMethodNotAllowed, "%s takes %s, not %s", r.URL.EscapedPath(), allowed, r.Method))
			return
		}
		writeProblem(w, api.NewProblem(http.StatusNotFound, "there is no route %s; /openapi.json lists them", r.URL.EscapedPath()))
	})
}

type headersOnly struct{ http.ResponseWriter }

func (headersOnly) WriteHeader(int)             {}
func (headersOnly) Write(b []byte) (int, error) { return len(b), nil }
