package access

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"sync"
	"time"

	"github.com/locus-sdn/locus/apps/rest/api"
)

const (
	// A body up to smallBody is always taken. The larger ones under way share maxBodiesBytes.
	smallBody             = 64 << 10
	maxBodiesBytes        = 256 << 20
	maxTenantsBodiesBytes = 192 << 20
	// leastShare is what a large body counts as at least, for the memory that it takes once decoded.
	leastShare = 8 << 20
	// largestBody is the most that any route reads, and what a large body of unstated length counts as.
	largestBody = 128 << 20

	bodyPause = 20 * time.Second
	bodyTime  = 2 * time.Minute
)

// pace is how long a body may pause, and how long it may take in all.
type pace struct{ pause, total time.Duration }

// pacedBody fails when the client is too slow.
type pacedBody struct {
	io.ReadCloser
	pace
	control *http.ResponseController
	began   time.Time
	err     error
}

// watch starts the clock at once, because the server itself reads a body that no handler wants.
func (p pace) watch(w http.ResponseWriter, r *http.Request) io.ReadCloser {
	if r.ContentLength == 0 {
		return r.Body
	}
	body := &pacedBody{ReadCloser: r.Body, pace: p, control: http.NewResponseController(w), began: time.Now()}
	body.extend()
	return body
}

func (b *pacedBody) extend() {
	_ = b.control.SetReadDeadline(time.Now().Add(min(b.pause, b.total-time.Since(b.began)))) // Read reports a closed socket better.
}

func (b *pacedBody) Read(buffer []byte) (n int, _ error) {
	// A deadline that is set after the end would cancel a request that waits for the switches.
	if b.err == nil {
		b.extend()
		if n, b.err = b.ReadCloser.Read(buffer); errors.Is(b.err, os.ErrDeadlineExceeded) {
			b.err = fmt.Errorf("it came too slowly; it may pause for %v and take %v in all", b.pause, b.total)
		}
	}
	return n, b.err
}

// bodies counts the large ones that are under way.
type bodies struct {
	mu sync.Mutex
	// all includes tenants, which is the sum of byTenant.
	all, tenants int64
	byTenant     map[string]int64
}

// add counts a body, or with a negative size ends it. A tenant's must fit its quota, and leave the operator some room.
func (b *bodies) add(tenant string, size, quota int64) *api.Problem {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch {
	case size < 0:
	case tenant != "" && b.byTenant[tenant] > 0 && b.byTenant[tenant]+size > quota:
		return overQuota(http.StatusTooManyRequests, tenant, quota)
	case b.all+size > maxBodiesBytes || tenant != "" && b.tenants+size > maxTenantsBodiesBytes:
		return api.NewProblem(http.StatusServiceUnavailable,
			"the large requests under way have reached the limit of %d MiB together, of which tenants may have %d; try again", maxBodiesBytes>>20, maxTenantsBodiesBytes>>20)
	}
	if b.all += size; tenant != "" {
		b.tenants, b.byTenant[tenant] = b.tenants+size, b.byTenant[tenant]+size
	}
	return nil
}

func overQuota(status int, tenant string, quota int64) *api.Problem {
	return api.NewProblem(status,
		"the token is for tenant %q, and its quota is %d MiB of large bodies at a time; the operator can raise it: locus serve --quota body-mib=N", tenant, quota>>20)
}

// withinQuota ends a body of unstated length where a tenant's quota does.
type withinQuota struct {
	io.ReadCloser
	left    int64
	refusal *api.Problem
}

func (b *withinQuota) Read(buffer []byte) (int, error) {
	n, err := b.ReadCloser.Read(buffer)
	if b.left -= int64(n); b.left < 0 {
		return 0, b.refusal
	}
	return n, err
}

// reserve gives r its body, and holds room for it until release.
func (g *Guard) reserve(r *http.Request, tenant string, body io.ReadCloser) (release func(), _ *api.Problem) {
	size, quota := r.ContentLength, int64(g.config.Quotas.BodyMiB)<<20
	if r.Body = body; size < 0 {
		start, err := io.ReadAll(io.LimitReader(body, smallBody+1))
		if err != nil {
			return nil, api.NewProblem(http.StatusBadRequest, "the body could not be read: %v", err)
		}
		r.Body = io.NopCloser(io.MultiReader(bytes.NewReader(start), body))
		if size = int64(len(start)); size > smallBody {
			size = largestBody
		}
		if tenant != "" && size > quota {
			size, r.Body = quota, &withinQuota{r.Body, quota, overQuota(http.StatusRequestEntityTooLarge, tenant, quota)}
		}
	}
	switch {
	case size <= smallBody:
		return func() {}, nil
	case size > largestBody:
		return nil, api.NewProblem(http.StatusRequestEntityTooLarge, "the body is larger than the limit of %d MiB", largestBody>>20)
	case tenant != "" && size > quota:
		return nil, overQuota(http.StatusRequestEntityTooLarge, tenant, quota)
	}
	size = max(size, leastShare)
	return func() { _ = g.bodies.add(tenant, -size, quota) }, g.bodies.add(tenant, size, quota) // Ending one never fails.
}
