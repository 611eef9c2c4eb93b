package rest

import (
	"net/http"
	"sync"

	"github.com/locus-sdn/locus/apps/internal/endpoint"
	"github.com/locus-sdn/locus/apps/internal/tenancy"
	"github.com/locus-sdn/locus/apps/rest/api"
)

// tally counts what each tenant has under way. The zero value is ready.
type tally struct {
	mu   sync.Mutex
	held map[tenancy.Scope]int
}

// serve runs a tenant's request unless the tenant is at its quota. The operator has none.
func (t *tally) serve(w http.ResponseWriter, scope tenancy.Scope, quota string, most int, run func()) {
	if scope == tenancy.All {
		run()
		return
	}
	defer t.add(scope, -1)
	if t.add(scope, 1) <= most {
		run()
		return
	}
	w.Header().Set("Retry-After", "1")
	writeProblem(w, api.NewProblem(http.StatusTooManyRequests,
		"the token is for tenant %q, and its quota is %d %s at a time; the operator can raise it: locus serve --quota %[3]s=N", scope, most, quota))
}

func (t *tally) add(scope tenancy.Scope, n int) int {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.held == nil {
		t.held = map[tenancy.Scope]int{}
	}
	t.held[scope] += n
	return t.held[scope]
}

func (s *server) limitRequests(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.requests.serve(w, tenancy.Of(r.Context()), "requests", s.Quotas.Requests, func() { next.ServeHTTP(w, r) })
	})
}

// check is the last step of each transaction.
func (s *server) check(tx endpoint.Tx) error {
	if err := s.kinds.Check(tx); err != nil {
		return err
	}
	return tx.Scope.CheckQuotas(tx.Tx, s.Quotas)
}
